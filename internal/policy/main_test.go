package policy_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/model"
)

func TestMain(m *testing.M) {
	model.FixSeed()
	goleak.VerifyTestMain(m)
}
