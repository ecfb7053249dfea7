package shardlru_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/cpu/xxh"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// onCores gives cfg the default shards of a machine with so many cores.
func onCores[K comparable, V any](cores int, cfg shardlru.Config[K, V]) shardlru.Config[K, V] {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
	cfg.Shards = shardlru.ShardCount(cfg)
	return cfg
}

// machines runs body under three policies, with the default shards of a small and
// a large machine.
func machines(t *testing.T, cfg cachetest.Config, body func(*testing.T, cachetest.Config)) {
	for _, cfg.Policy = range []shardlru.Policy{shardlru.LRU(), shardlru.TwoQueue(), shardlru.Adaptive()} {
		for _, cores := range []int{2, 32} {
			t.Run(fmt.Sprintf("%v/cores=%d", cfg.Policy, cores), func(t *testing.T) { body(t, onCores(cores, cfg)) })
		}
	}
}

// readThrough reads n keys, adds those that miss with the given value, and returns
// how many missed.
func readThrough(c *cachetest.Cache, n, value int, key func(i int) int) (misses int) {
	for i := range n {
		k := key(i)
		if _, ok := c.Get(k); !ok {
			misses++
			c.Add(k, value)
		}
	}
	return misses
}

func TestHeavyEntryThatIsReadOutlastsOldLightOnes(t *testing.T) {
	machines(t, cachetest.Config{Capacity: 10_000, Weigher: cachetest.WeighByValue}, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 10_000)
		c.Add(-1, 2000)
		c.Get(-1)
		neighbour := 10_000
		for shardlru.ShardOf(c, neighbour) != shardlru.ShardOf(c, -1) {
			neighbour++
		}
		c.Add(neighbour, 1)
		require.True(t, c.Contains(-1))
	})
}

func TestFewHeavyEntriesReplaceDeadOnesInAnyShard(t *testing.T) {
	machines(t, cachetest.Config{Capacity: 256 << 20, Weigher: cachetest.WeighByValue}, func(t *testing.T, cfg cachetest.Config) {
		c, r := cachetest.Build(t, cfg), rand.New(rand.NewPCG(1, 1))
		readThrough(c, 128, 2<<20, func(i int) int { return -1 - i })
		pick := func(int) int { return r.IntN(64) }
		readThrough(c, 2000, 2<<20, pick)
		require.Zero(t, readThrough(c, 1000, 2<<20, pick))
	})
}

func TestLoopOfHeavyEntriesDisplacesDeadLightOnes(t *testing.T) {
	n := max(rounds(100_000), 10_000)
	machines(t, cachetest.Config{Capacity: int64(n), Weigher: cachetest.WeighByValue}, func(t *testing.T, cfg cachetest.Config) {
		if cfg.Policy == shardlru.TwoQueue() {
			t.Skip("the loop is larger than the history queue")
		}
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 50, 50+n)
		loop := func(i int) int { return i % 50 }
		readThrough(c, 20*50, n/100, loop)
		require.LessOrEqual(t, readThrough(c, 50, n/100, loop), 2)
	})
}

func TestTenantTakesTheRoomOfOneThatHasLeft(t *testing.T) {
	n := max(rounds(100_000), 10_000)
	byTenant := func(key int) uint64 { return uint64(key >> 20) }
	machines(t, cachetest.Config{Capacity: int64(n), Hasher: byTenant}, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		require.NotSame(t, shardlru.ShardOf(c, 0), shardlru.ShardOf(c, 1<<20))
		cachetest.AddRange(c, 0, n)
		loop := func(i int) int { return 1<<20 + i%(n/20) }
		readThrough(c, 4*n/20, 1, loop)
		require.Zero(t, readThrough(c, n/20, 1, loop))
	})
}

func TestScanDoesNotFlushTheMainQueueOfAnyShard(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 4000, Policy: shardlru.TwoQueue(), Shards: 16})
	hot := func(i int) int { return i % 2800 }
	readThrough(c, 2*2800, 1, hot)
	cachetest.AddRange(c, 10_000, 40_000)
	require.Zero(t, readThrough(c, 2800, 1, hot))
}

func TestWeightedLRUHitsAsOftenInManyShardsAsInOne(t *testing.T) {
	ratios := func(shards int) (objects, bytes float64) {
		weigh := func(key, _ int) int64 { return 1 << (xxh.Word(uint64(key)) % 14) }
		c := cachetest.Build(t, cachetest.Config{Capacity: 400_000, Shards: shards, Weigher: weigh})
		keys := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.01, 10, 5000)
		const n = 20_000
		var total float64
		for range n {
			key := int(keys.Uint64())
			weight := float64(weigh(key, 0))
			if total += weight; readThrough(c, 1, 1, func(int) int { return key }) == 0 {
				objects, bytes = objects+1, bytes+weight
			}
		}
		return objects / n, bytes / total
	}
	wantObjects, wantBytes := ratios(1)
	for _, shards := range []int{8, 128} {
		objects, bytes := ratios(shards)
		assert.InDelta(t, wantObjects, objects, 0.02)
		assert.InDelta(t, wantBytes, bytes, 0.02)
	}
}

func TestExpiredEntriesGiveTheirRoomFirst(t *testing.T) {
	machines(t, cachetest.Config{Capacity: 1000, RecordStats: true}, func(t *testing.T, cfg cachetest.Config) {
		synctest.Test(t, func(t *testing.T) {
			c := cachetest.Build(t, cfg)
			cachetest.AddRange(c, 0, 500)
			for key := 500; key < 2500; key++ {
				c.AddWithTTL(key, 1, 100*time.Millisecond)
				time.Sleep(time.Millisecond)
			}
			c.Close()
			time.Sleep(time.Second)
			require.NoError(t, c.Resize(550))
			cachetest.AddRange(c, -50, 0)
			require.Zero(t, c.Stats().Evictions)
		})
	})
}

func TestEntryThatWasUsedSinceItWasOfferedStays(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 1000, Shards: 64, Hasher: func(key int) uint64 { return uint64(key / 1000) }})
	const used, old, added = 0, 1000, 2000
	require.Len(t, map[*shardlru.Shard[int, int]]bool{shardlru.ShardOf(c, used): true, shardlru.ShardOf(c, old): true, shardlru.ShardOf(c, added): true}, 3)
	c.Add(used, 1)
	cachetest.AddRange(c, old, old+999)
	c.Get(used)
	c.Add(added, 1)
	require.True(t, c.Contains(used))
	require.False(t, c.Contains(old))
}

func TestHeldEntryIsNoVictimWhileAnyOtherCanBe(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		for _, held := range []int{3, 39} {
			cfg.Capacity = 40
			c := cachetest.Build(t, cfg)
			requireAllHeld := func() {
				for key := range held {
					require.True(t, c.Contains(key), key)
				}
			}
			for key := range held {
				defer acquire(t, c, key, 1)()
			}
			cachetest.AddRange(c, 100, 500)
			requireAllHeld()
			require.NoError(t, c.Resize(int64(held)))
			requireAllHeld()

			require.True(t, c.Add(1000, 1))
			require.True(t, c.Contains(1000))
			require.Equal(t, held, c.Len())
		}
	})
}

func TestOverwriteEvictsAHeldEntryAndNotItsOwn(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Weigher = cachetest.WeighByValue
		c, events := cachetest.Journaled(t, cfg)
		c.Add(1, 1)
		release := acquire(t, c, 2, 50)
		require.True(t, c.Add(1, 100))
		release()
		require.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Replaced), cachetest.Left(2, 50, shardlru.Evicted)}, events.Take())
	})
}

// 1. A write reserves the last room. 2. Another write looks for a victim, and finds
// only a held entry. 3. The first write stores its entry, which can be that victim.
func TestHeldEntryStaysWhileAnUnheldOneIsOnItsWayIn(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity = 2
		c, events := cachetest.Journaled(t, cfg)
		defer acquire(t, c, 1, 1)()
		first, second := shardlru.BeginWrite(c), shardlru.BeginWrite(c)
		require.True(t, first.Reserve())

		second.MakeRoom()
		cachetest.RequireHolds(t, c, 1, 1)

		first.Finish(2, 1)
		second.Finish(3, 1)
		require.Equal(t, cachetest.Events{cachetest.Left(2, 1, shardlru.Evicted)}, events.Take())
		cachetest.RequireHolds(t, c, 1, 1)
	})
}

// All entries have just been hit, so to pass over a held one raises its worth no
// further. A sort of the shard for each victim would show in the allocations.
func TestResizePassesOverHeldEntriesWithoutSorting(t *testing.T) {
	const n = 2000
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		for _, held := range []int{2, n / 4} {
			cfg.Capacity = n
			c := cachetest.Build(t, cfg)
			cachetest.AddRange(c, 0, n)
			for key := range n {
				c.Get(key)
			}
			for key := range held {
				acquire(t, c, key, 1)
			}
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			require.NoError(t, c.Resize(n/2))
			runtime.ReadMemStats(&after)
			require.Less(t, after.Mallocs-before.Mallocs, uint64(n/4)) // tables that shrink allocate too
			for key := range held {
				cachetest.RequireHolds(t, c, key, 1)
			}
		}
	})
}

// The held entry is all of the main queue, so its shard's offer is always the least.
func TestTableShrinksThatGaveRoomInPlaceOfAHeldEntry(t *testing.T) {
	const heavy, light = 100_000, 1000
	c := cachetest.Build(t, cachetest.Config{
		Capacity: heavy + light, Policy: shardlru.TwoQueue(), Shards: 2, Weigher: cachetest.WeighByValue,
		Hasher: func(key int) uint64 { return uint64(min(key, 0)) },
	})
	crowded, key := shardlru.ShardOf(c, 0), -1
	for shardlru.ShardOf(c, key) == crowded {
		key--
	}
	c.Add(key, heavy)
	acquire(t, c, key, heavy)
	cachetest.AddRange(c, 0, light)
	require.NoError(t, c.Resize(heavy+1))
	cachetest.RequireHolds(t, c, key, heavy)
	require.Less(t, crowded.Slots(), 16)
}

func TestWeightedLRUEvictsOldestFirst(t *testing.T) {
	c, events := cachetest.Journaled(t, shardlru.Config[string, string]{Capacity: 10, Shards: 1, Weigher: weighByLength})
	c.Add("key1", "123456")
	for _, key := range []string{"k2", "k3", "k4"} {
		c.Add(key, key)
	}
	require.Equal(t, []cachetest.Event[string, string]{cachetest.Left("key1", "123456", shardlru.Evicted), cachetest.Left("k2", "k2", shardlru.Evicted)}, events.Take())
}

func TestHeavyOverwriteEvictsOthersUntilItFits(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Weigher = cachetest.WeighByValue
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 100)
		for _, weight := range []int{40, 100} {
			require.True(t, c.Add(0, weight))
			cachetest.RequireHolds(t, c, 0, weight)
			require.Equal(t, 101-weight, c.Len())
			require.EqualValues(t, 100, c.Weight())
		}
	})
}

func TestShardThatIsShortRegainsItsRoom(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity, cfg.Hasher = 1600, func(key int) uint64 { return uint64(key >> 20) }
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 1600)
		for range 20 {
			for key := 1 << 20; key < 1<<20+50; key++ {
				c.GetOrAdd(key, 1)
			}
		}
		for key := 1 << 20; key < 1<<20+50; key++ {
			cachetest.RequireHolds(t, c, key, 1)
		}
	})
}

func TestTwoQueueKeepsAReusedKeyThroughAScan(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 6, Shards: 1, Policy: shardlru.LRUK(2).WithHistory(0.5)})
	cachetest.AddRange(c, 0, 3)
	c.Get(1)
	cachetest.AddRange(c, 100, 200)
	require.Equal(t, []bool{false, true, false}, []bool{c.Contains(0), c.Contains(1), c.Contains(2)})
}
