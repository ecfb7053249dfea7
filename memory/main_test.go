package memory_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/test/modeltest"
)

func TestMain(m *testing.M) {
	modeltest.FixSeed()
	goleak.VerifyTestMain(m)
}
