// Package cachetest has the helpers of the tests that use a cache through its
// exported API. Only tests import it.
package cachetest

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/modeltest"
)

// Most tests use these two types, as each further instance takes seconds to compile.
type (
	// Config is the configuration of a Cache.
	Config = shardlru.Config[int, int]

	// Cache is a cache of integers.
	Cache = shardlru.Cache[int, int]
)

// ErrBackend is a loader's failure.
var ErrBackend = errors.New("the back end failed")

// Matrix runs body under every policy, with one shard and with many. The
// Capacity is 100 unless body changes it.
func Matrix(t *testing.T, body func(*testing.T, Config)) {
	for _, policy := range modeltest.Policies {
		for _, shards := range []int{1, 16} {
			t.Run(fmt.Sprintf("%v/shards=%d", policy, shards), func(t *testing.T) {
				body(t, Config{Capacity: 100, Policy: policy.Policy, Shards: shards})
			})
		}
	}
}

// Bubbles is Matrix in fake time.
func Bubbles(t *testing.T, body func(*testing.T, Config)) {
	Matrix(t, func(t *testing.T, cfg Config) {
		synctest.Test(t, func(t *testing.T) { body(t, cfg) })
	})
}

// BothReadPaths is the smaller matrix of the costly tests: one policy whose hits take
// the lock, and one whose hits do not.
func BothReadPaths(t *testing.T, body func(*testing.T, Config)) {
	for _, policy := range []shardlru.Policy{shardlru.LRU(), shardlru.Adaptive()} {
		t.Run(policy.String(), func(t *testing.T) { body(t, Config{Capacity: 100, Policy: policy, Shards: 16}) })
	}
}

// Retyped carries a cell of the matrix over to other types.
func Retyped[K comparable, V any](cfg Config) shardlru.Config[K, V] {
	return shardlru.Config[K, V]{Capacity: cfg.Capacity, Policy: cfg.Policy, Shards: cfg.Shards, TTL: cfg.TTL}
}

// Build returns a new cache, or fails the test.
func Build[K comparable, V any](t require.TestingT, cfg shardlru.Config[K, V]) *shardlru.Cache[K, V] {
	c, err := shardlru.New(cfg)
	require.NoError(t, err)
	return c
}

// WeighByValue is a Weigher.
func WeighByValue(_, value int) int64 { return int64(value) }

// AddRange adds the keys from lo up to hi, each with the value 1.
func AddRange(c *Cache, lo, hi int) {
	for key := lo; key < hi; key++ {
		c.Add(key, 1)
	}
}

// RequireHolds checks the value of key, without using it.
func RequireHolds[K comparable, V any](t *testing.T, c *shardlru.Cache[K, V], key K, want V) {
	t.Helper()
	got, ok := c.Peek(key)
	require.True(t, ok, "key %v is absent", key)
	require.Equal(t, want, got)
}

// RequireTTL checks how long key has left, or for 0 that it is absent.
func RequireTTL(t *testing.T, c *Cache, key int, want time.Duration) {
	t.Helper()
	got, ok := c.TTL(key)
	require.Equal(t, want, got)
	require.Equal(t, want > 0, ok)
}

// Elapse lets fake time pass, and the background work that it brings finish.
func Elapse(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// Together runs f on n goroutines that start at once, and waits for them.
func Together(n int, f func(id int)) {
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

// Returning returns a loader with a fixed result.
func Returning(value int, err error) func(context.Context, int) (int, error) {
	return func(context.Context, int) (int, error) { return value, err }
}

// LiveHeap returns the bytes that are reachable.
func LiveHeap() int64 {
	runtime.GC()
	runtime.GC() // a sync.Pool lets go in two steps
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// Sized returns full, or short under -short, which is how `make test` runs. CI runs in full.
// The short size must still cross every threshold that the test is about.
func Sized(full, short int) int {
	if testing.Short() {
		return short
	}
	return full
}

// UnderRace reports whether the race detector is on.
func UnderRace() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// SkipUnderRace is for a long run on one goroutine. The race detector slows that about
// 30 times, and can find nothing in it. `make test-plain` must list the package.
func SkipUnderRace(t *testing.T) {
	if UnderRace() {
		t.Skip("runs only without the race detector")
	}
}
