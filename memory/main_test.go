package memory_test

import (
	"runtime"
	"runtime/debug"
	"slices"
	"testing"

	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/modeltest"
)

func TestMain(m *testing.M) {
	modeltest.FixSeed()
	goleak.VerifyTestMain(m)
}

// liveHeap returns the bytes that are reachable.
func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // a sync.Pool lets go in two steps
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// underRace reports whether the race detector is on. Tiny objects then share no
// blocks, and a sync.Pool drops some of what it is given.
func underRace() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
