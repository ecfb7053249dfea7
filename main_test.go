package shardlru

import (
	"context"
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/modeltest"
)

func TestMain(m *testing.M) {
	if modeltest.FixSeed(); underRace() {
		_ = flag.Set("rapid.checks", "25") // all 100 run without it
	}
	goleak.VerifyTestMain(m)
}

type intConfig = Config[int, int]

// matrix runs body under every policy, with one shard and with many. The
// Capacity is 100 unless body changes it.
func matrix(t *testing.T, body func(*testing.T, intConfig)) {
	for _, policy := range modeltest.Policies {
		for _, shards := range []int{1, 16} {
			t.Run(fmt.Sprintf("%v/shards=%d", policy, shards), func(t *testing.T) {
				body(t, intConfig{Capacity: 100, Policy: policy.Policy, Shards: shards})
			})
		}
	}
}

// bubbles is matrix in fake time.
func bubbles(t *testing.T, body func(*testing.T, intConfig)) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		synctest.Test(t, func(t *testing.T) { body(t, cfg) })
	})
}

// bothReadPaths is the matrix of the costly tests.
func bothReadPaths(t *testing.T, body func(*testing.T, intConfig)) {
	for _, policy := range []Policy{LRU(), Adaptive()} {
		t.Run(policy.String(), func(t *testing.T) { body(t, intConfig{Capacity: 100, Policy: policy, Shards: 16}) })
	}
}

// retyped carries a cell of the matrix over to other types.
func retyped[K comparable, V any](cfg intConfig) Config[K, V] {
	return Config[K, V]{Capacity: cfg.Capacity, Policy: cfg.Policy, Shards: cfg.Shards, TTL: cfg.TTL}
}

func build[K comparable, V any](t require.TestingT, cfg Config[K, V]) *Cache[K, V] {
	c, err := New(cfg)
	require.NoError(t, err)
	return c
}

// weighByValue is a Weigher.
func weighByValue(_, value int) int64 { return int64(value) }

// addRange adds the keys from lo up to hi, each with the value 1.
func addRange(c *Cache[int, int], lo, hi int) {
	for key := lo; key < hi; key++ {
		c.Add(key, 1)
	}
}

func requireHolds[K comparable, V any](t *testing.T, c *Cache[K, V], key K, want V) {
	t.Helper()
	got, ok := c.Peek(key)
	require.True(t, ok, "key %v is absent", key)
	require.Equal(t, want, got)
}

// A departure is one call of OnEvict.
type departure[K, V any] struct {
	key    K
	value  V
	reason Reason
}

type departures = []departure[int, int]

type journal[K, V any] struct {
	mu   sync.Mutex
	seen []departure[K, V]
}

// take returns the events since it was last called.
func (j *journal[K, V]) take() []departure[K, V] {
	j.mu.Lock()
	defer j.mu.Unlock()
	seen := j.seen
	j.seen = nil
	return seen
}

// journaled builds a cache that notes each event before cfg.OnEvict sees it.
func journaled[K comparable, V any](t *testing.T, cfg Config[K, V]) (*Cache[K, V], *journal[K, V]) {
	j, next := new(journal[K, V]), cfg.OnEvict
	cfg.OnEvict = func(key K, value V, reason Reason) {
		j.mu.Lock()
		j.seen = append(j.seen, departure[K, V]{key, value, reason})
		j.mu.Unlock()
		if next != nil {
			next(key, value, reason)
		}
	}
	c := build(t, cfg)
	t.Cleanup(func() { runtime.KeepAlive(c) }) // a collected cache raises no more events
	return c, j
}

// elapse lets fake time pass, and the background work that it brings finish.
func elapse(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// together runs f on n goroutines that start at once, and waits for them.
func together(n int, f func(id int)) {
	var wg sync.WaitGroup
	start := make(chan struct{})
	for id := range n {
		wg.Go(func() {
			<-start
			f(id)
		})
	}
	close(start)
	wg.Wait()
}

// returning is a loader with a fixed result.
func returning(value int, err error) func(context.Context, int) (int, error) {
	return func(context.Context, int) (int, error) { return value, err }
}

// liveHeap returns the bytes that are reachable.
func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // a sync.Pool lets go in two steps
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func underRace() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// skipUnderRace is for a long run on one goroutine. The race detector slows that
// about 30 times, and can find nothing in it. `make test` also runs without it.
func skipUnderRace(t *testing.T) {
	if underRace() {
		t.Skip("runs only without the race detector")
	}
}

var quick = flag.Bool("quick", false, "run the memory tests at a smaller scale")

// rounds returns n, or a 32nd of it under -quick or the race detector.
func rounds(n int) int {
	if *quick || underRace() {
		return n / 32
	}
	return n
}
