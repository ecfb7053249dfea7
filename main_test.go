package shardlru_test

import (
	"flag"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/cachetest"
	"github.com/shardlru/shardlru/internal/modeltest"
)

func TestMain(m *testing.M) {
	if modeltest.FixSeed(); cachetest.UnderRace() {
		_ = flag.Set("rapid.checks", "25") // all 100 run without it
	}
	goleak.VerifyTestMain(m)
}

// rounds returns n, or a 32nd of it under -short or the race detector.
func rounds(n int) int {
	if testing.Short() || cachetest.UnderRace() {
		return n / 32
	}
	return n
}

// eventually waits for what another goroutine does just before it blocks on a
// mutex, as synctest cannot wait for that.
func eventually(t *testing.T, done func() bool) bool {
	t.Helper()
	return assert.Eventually(t, done, 10*time.Second, time.Millisecond)
}

const (
	year       = 365 * 24 * time.Hour
	sweepGrace = 2 * time.Second // a due entry leaves by itself within this
)
