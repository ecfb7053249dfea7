package shardlru_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/test/cachetest"
	"github.com/shardlru/shardlru/internal/test/modeltest"
)

func TestMain(m *testing.M) {
	modeltest.FixSeed()
	goleak.VerifyTestMain(m)
}

// rounds returns n, or a 32nd of it under -short or the race detector.
func rounds(n int) int {
	if testing.Short() || cachetest.UnderRace() {
		return n / 32
	}
	return n
}

// costlyBubbles is [cachetest.Bubbles], with the smaller matrix under -short.
func costlyBubbles(t *testing.T, body func(*testing.T, cachetest.Config)) {
	if !testing.Short() {
		cachetest.Bubbles(t, body)
		return
	}
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		synctest.Test(t, func(t *testing.T) { body(t, cfg) })
	})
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
