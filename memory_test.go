package shardlru_test

import (
	"context"
	"runtime"
	"strconv"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// heapSlack is far above the noise in LiveHeap, and far below any leak that
// these tests look for.
const heapSlack = 64 << 10

// growth returns how much the live heap grows while f works on c.
func growth[K comparable, V any](c *shardlru.Cache[K, V], f func()) int64 {
	before := cachetest.LiveHeap()
	f()
	defer runtime.KeepAlive(c)
	return cachetest.LiveHeap() - before
}

func requireNoAllocation[K comparable](t *testing.T, cfg shardlru.Config[K, K], key func(int) K) {
	keys := make([]K, 1000)
	c, next := cachetest.Build(t, cfg), 0
	for i := range cachetest.Sized(5, 2) * len(keys) {
		keys[i%len(keys)] = key(i % len(keys))
		c.Add(keys[i%len(keys)], keys[0])
	}
	present, ctx := keys[len(keys)-1], context.Background()
	loader := func(_ context.Context, key K) (K, error) { return key, nil }
	for name, call := range map[string]func(){
		"hit":       func() { c.Get(present) },
		"miss":      func() { c.Get(keys[next%len(keys)]); next++ },
		"overwrite": func() { c.Add(present, present) },
		"GetOrAdd":  func() { c.GetOrAdd(present, present) },
		"GetOrLoad": func() { _, _ = c.GetOrLoad(ctx, present, loader) },
		"eviction":  func() { c.Add(keys[next%len(keys)], present); next++ },
	} {
		c.Add(present, present)
		assert.Zero(t, testing.AllocsPerRun(200, call), name)
	}
}

func requireNoAllocationInAnyMode[K comparable](t *testing.T, base cachetest.Config, key func(int) K) {
	cfg := cachetest.Retyped[K, K](base)
	requireNoAllocation(t, cfg, key)
	cfg.OnEvict = func(K, K, shardlru.Reason) {}
	requireNoAllocation(t, cfg, key)
	cfg.TTL, cfg.RecordStats = time.Hour, true
	requireNoAllocation(t, cfg, key)
	cfg.Weigher, cfg.RefreshAfter = func(K, K) int64 { return 2 }, time.Hour
	requireNoAllocation(t, cfg, key)
}

func TestHotPathsAllocateNothing(t *testing.T) {
	if !testing.Short() {
		cachetest.SkipUnderRace(t)
	}
	costlyBubbles(t, func(t *testing.T, cfg cachetest.Config) {
		requireNoAllocationInAnyMode(t, cfg, func(i int) uint64 { return uint64(i) })
		requireNoAllocationInAnyMode(t, cfg, strconv.Itoa)
		requireNoAllocationInAnyMode(t, cfg, func(i int) [5]byte { return [5]byte{byte(i), byte(i >> 8)} })
		requireNoAllocationInAnyMode(t, cfg, func(i int) structKey { return structKey{"tenant", strconv.Itoa(i), int8(i)} })
	})
}

func TestBytesForEachOfAMillionEntries(t *testing.T) {
	// A shorter run has as many entries in each shard, and fewer shards.
	n, shards := rounds(1_000_000), rounds(len(shardlru.ShardLens(cachetest.Build(t, cachetest.Config{Capacity: 1_000_000}))))
	measure := func(policy shardlru.Policy, ttl time.Duration, adds int) float64 {
		before := cachetest.LiveHeap()
		c := cachetest.Build(t, shardlru.Config[uint64, uint64]{Capacity: int64(n), Shards: shards, Policy: policy, TTL: ttl})
		defer c.Close()
		for key := range uint64(adds) {
			c.Add(key, key)
		}
		require.Equal(t, n, c.Len())
		return float64(cachetest.LiveHeap()-before) / float64(n)
	}
	plain := measure(shardlru.LRU(), 0, n)
	timed, adaptive := measure(shardlru.LRU(), time.Hour, n), measure(shardlru.Adaptive(), 0, 3*n)
	t.Logf("LRU %.1f, with a TTL %.1f, Adaptive %.1f", plain, timed, adaptive)
	assert.LessOrEqual(t, plain, 45.0)
	assert.LessOrEqual(t, timed-plain, 20.0)
	assert.LessOrEqual(t, adaptive, 64.0)
}

func TestMemoryFollowsContents(t *testing.T) {
	n := cachetest.Sized(10_000, 4000)
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		var c *cachetest.Cache
		cfg.Capacity = 1 << 40
		require.Less(t, growth(c, func() { c = cachetest.Build(t, cfg); cachetest.AddRange(c, 0, 100) }), int64(heapSlack))
		require.Less(t, growth(c, func() { cachetest.AddRange(c, 0, n); c.Clear() }), int64(heapSlack), "after Clear")
		require.Less(t, growth(c, func() {
			for key := range n {
				c.AddWithTTL(key, 1, time.Minute)
			}
			cachetest.Elapse(time.Minute + sweepGrace)
		}), int64(heapSlack), "after expiry")
	})
}

func TestHeapStaysFlatOverDistinctKeys(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		n := 1_000_000
		if cachetest.UnderRace() {
			n /= 4
		} else if cfg.Policy == shardlru.Adaptive() && cfg.Shards > 1 {
			n *= 10 // the cell with the most bookkeeping
		}
		c := cachetest.Build(t, cfg)
		require.Less(t, growth(c, func() {
			for key := range rounds(n) {
				c.Add(key, 1)
				if c.Get(key); key%4 == 0 {
					c.Remove(key)
				}
			}
		}), int64(heapSlack))
	})
}

func TestHeapStaysFlatOverOverwritesWithATTL(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		require.Less(t, growth(c, func() {
			for i := range rounds(1_000_000) {
				c.AddWithTTL(1, i, year+time.Duration(i%3)*time.Hour)
			}
		}), int64(heapSlack))
	})
}

func TestRememberedAbsencesAreBounded(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.NotFoundTTL = year
		c := cachetest.Build(t, cfg)
		loadRange := func(lo, hi int) {
			for key := lo; key < hi; key++ {
				_, _ = c.GetOrLoad(t.Context(), key, cachetest.Returning(0, shardlru.ErrNotFound))
			}
		}
		loadRange(0, 1000)
		require.Less(t, growth(c, func() { loadRange(1000, cachetest.Sized(11_000, 4000)) }), int64(heapSlack))
	})
}

func TestDepartedKeysAndValuesAreCollectable(t *testing.T) {
	type blob = [64]byte
	type blobs = shardlru.Cache[*blob, *blob]
	ways := map[string]func(c *blobs, key *blob){
		"Remove": func(c *blobs, key *blob) { c.Remove(key) },
		"Delete": func(c *blobs, key *blob) {
			c.Compute(key, func(*blob, bool) (*blob, shardlru.Op) { return nil, shardlru.Delete })
		},
		"RemoveFunc": func(c *blobs, key *blob) { c.RemoveFunc(func(k, _ *blob) bool { return k == key }) },
		"overwrite":  func(c *blobs, key *blob) { c.Add(key, nil); c.Remove(key) },
		"expiry":     func(c *blobs, key *blob) { c.SetTTL(key, 1); cachetest.Elapse(sweepGrace) },
		"Clear":      func(c *blobs, _ *blob) { c.Clear() },
		"Resize":     func(c *blobs, _ *blob) { _ = c.Resize(1); c.Add(nil, nil) },
	}
	cachetest.Bubbles(t, func(t *testing.T, base cachetest.Config) {
		cfg := cachetest.Retyped[*blob, *blob](base)
		cfg.OnEvict, cfg.Forecast = func(*blob, *blob, shardlru.Reason) {}, true
		var caches []*blobs
		departed := map[weak.Pointer[blob]]string{}
		for name, leave := range ways {
			c, key := cachetest.Build(t, cfg), new(blob)
			for range 20 {
				c.Add(new(blob), nil)
			}
			value, _ := c.GetOrLoad(t.Context(), key, func(context.Context, *blob) (*blob, error) { return new(blob), nil })
			departed[weak.Make(key)], departed[weak.Make(value)] = name, name
			leave(c, key)
			caches = append(caches, c)
		}
		cachetest.Elapse(0)
		runtime.GC()
		for p, name := range departed {
			assert.Nil(t, p.Value(), name)
		}
		runtime.KeepAlive(caches)
	})
}

func TestMemoryReturnsWhenEntriesLeave(t *testing.T) {
	n := max(rounds(200_000), 20_000)
	kept := n / 500
	ways := map[string]func(*cachetest.Cache){
		"Resize": func(c *cachetest.Cache) { _ = c.Resize(int64(kept)) },
		"expiry": func(*cachetest.Cache) { cachetest.Elapse(time.Minute + sweepGrace) },
		"Remove": func(c *cachetest.Cache) {
			for key := kept; key < n; key++ {
				c.Remove(key)
			}
		},
	}
	for name, leave := range ways {
		t.Run(name, func(t *testing.T) {
			cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
				synctest.Test(t, func(t *testing.T) {
					cfg.Capacity, cfg.Shards, cfg.TTL = int64(n), 4, time.Minute
					c := cachetest.Build(t, cfg)
					full := growth(c, func() {
						cachetest.AddRange(c, kept, n+n/2) // so that there are ghosts
						cachetest.AddRange(c, kept, n)
						c.RemoveFunc(func(key, _ int) bool { return key >= n })
						for key := range kept {
							c.AddWithTTL(key, 1, shardlru.Forever)
						}
					})
					require.Less(t, growth(c, func() { leave(c) }), -full*9/10)
					require.InDelta(t, kept, c.Len(), float64(kept)/2)
					c.Close()
				})
			})
		})
	}
}

func TestTablesDoNotThrashAtAnySize(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity, cfg.Shards = 1<<40, 1
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 600)
		for key := range 600 {
			c.Remove(key)
			require.Zero(t, testing.AllocsPerRun(10, func() { c.Add(key, 1); c.Remove(key) }), key)
		}
	})
}

func TestNearlyEmptyCacheIsSmall(t *testing.T) {
	cachetest.Build(t, cachetest.Config{Capacity: 1, Policy: shardlru.Adaptive()}) // the first makes what all of them share
	for _, policy := range []shardlru.Policy{shardlru.LRU(), shardlru.Adaptive()} {
		var c *cachetest.Cache
		cfg := onCores(16, cachetest.Config{Capacity: 100_000, Policy: policy, TTL: time.Hour})
		size := growth(c, func() {
			c = cachetest.Build(t, cfg)
			cachetest.AddRange(c, 0, 100)
		})
		t.Log(policy, size)
		assert.Less(t, size, int64(128_000), policy)
		c.Close()
	}
}
