package shardlru

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/xxh"
)

// onCores gives cfg the default shards of a machine with so many cores.
func onCores[K comparable, V any](cores int, cfg Config[K, V]) Config[K, V] {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
	cfg.Shards = cfg.shardCount()
	return cfg
}

// machines runs body under three policies, with the default shards of a small and
// a large machine.
func machines(t *testing.T, cfg intConfig, body func(*testing.T, intConfig)) {
	for _, cfg.Policy = range []Policy{LRU(), TwoQueue(), Adaptive()} {
		for _, cores := range []int{2, 32} {
			t.Run(fmt.Sprintf("%v/cores=%d", cfg.Policy, cores), func(t *testing.T) { body(t, onCores(cores, cfg)) })
		}
	}
}

// readThrough reads n keys, adds those that miss with the given value, and returns
// how many missed.
func readThrough(c *Cache[int, int], n, value int, key func(i int) int) (misses int) {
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
	machines(t, intConfig{Capacity: 10_000, Weigher: weighByValue}, func(t *testing.T, cfg intConfig) {
		c := build(t, cfg)
		addRange(c, 0, 10_000)
		c.Add(-1, 2000)
		c.Get(-1)
		neighbour := 10_000
		for c.shardOf(c.hash(neighbour)) != c.shardOf(c.hash(-1)) {
			neighbour++
		}
		c.Add(neighbour, 1)
		require.True(t, c.Contains(-1))
	})
}

func TestFewHeavyEntriesReplaceDeadOnesInAnyShard(t *testing.T) {
	machines(t, intConfig{Capacity: 256 << 20, Weigher: weighByValue}, func(t *testing.T, cfg intConfig) {
		c, r := build(t, cfg), rand.New(rand.NewPCG(1, 1))
		readThrough(c, 128, 2<<20, func(i int) int { return -1 - i })
		pick := func(int) int { return r.IntN(64) }
		readThrough(c, 2000, 2<<20, pick)
		require.Zero(t, readThrough(c, 1000, 2<<20, pick))
	})
}

func TestLoopOfHeavyEntriesDisplacesDeadLightOnes(t *testing.T) {
	n := max(rounds(100_000), 10_000)
	machines(t, intConfig{Capacity: int64(n), Weigher: weighByValue}, func(t *testing.T, cfg intConfig) {
		if cfg.Policy == TwoQueue() {
			t.Skip("the loop is larger than the history queue")
		}
		c := build(t, cfg)
		addRange(c, 50, 50+n)
		loop := func(i int) int { return i % 50 }
		readThrough(c, 20*50, n/100, loop)
		require.LessOrEqual(t, readThrough(c, 50, n/100, loop), 2)
	})
}

func TestTenantTakesTheRoomOfOneThatHasLeft(t *testing.T) {
	n := max(rounds(100_000), 10_000)
	byTenant := func(key int) uint64 { return uint64(key >> 20) }
	machines(t, intConfig{Capacity: int64(n), Hasher: byTenant}, func(t *testing.T, cfg intConfig) {
		c := build(t, cfg)
		require.NotSame(t, c.shardOf(c.hash(0)), c.shardOf(c.hash(1<<20)))
		addRange(c, 0, n)
		loop := func(i int) int { return 1<<20 + i%(n/20) }
		readThrough(c, 4*n/20, 1, loop)
		require.Zero(t, readThrough(c, n/20, 1, loop))
	})
}

func TestScanDoesNotFlushTheMainQueueOfAnyShard(t *testing.T) {
	c := build(t, intConfig{Capacity: 4000, Policy: TwoQueue(), Shards: 16})
	hot := func(i int) int { return i % 2800 }
	readThrough(c, 2*2800, 1, hot)
	addRange(c, 10_000, 40_000)
	require.Zero(t, readThrough(c, 2800, 1, hot))
}

func TestWeightedLRUHitsAsOftenInManyShardsAsInOne(t *testing.T) {
	ratios := func(shards int) (objects, bytes float64) {
		weigh := func(key, _ int) int64 { return 1 << (xxh.Word(uint64(key)) % 14) }
		c := build(t, intConfig{Capacity: 400_000, Shards: shards, Weigher: weigh})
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
	machines(t, intConfig{Capacity: 1000, RecordStats: true}, func(t *testing.T, cfg intConfig) {
		synctest.Test(t, func(t *testing.T) {
			c := build(t, cfg)
			addRange(c, 0, 500)
			for key := 500; key < 2500; key++ {
				c.AddWithTTL(key, 1, 100*time.Millisecond)
				time.Sleep(time.Millisecond)
			}
			c.Close()
			time.Sleep(time.Second)
			require.NoError(t, c.Resize(550))
			addRange(c, -50, 0)
			require.Zero(t, c.Stats().Evictions)
		})
	})
}

func TestResizeKeepsTheNewestOfAllShards(t *testing.T) {
	c := build(t, intConfig{Capacity: Unbounded, Shards: 8, Hasher: func(key int) uint64 { return uint64(key / 1000) }})
	addRange(c, 0, 8000)
	require.NoError(t, c.Resize(2000))
	require.Less(t, c.RemoveFunc(func(key, _ int) bool { return key < 5800 }), 20)
}

func TestEntryThatWasUsedSinceItWasOfferedStays(t *testing.T) {
	c := build(t, intConfig{Capacity: 1000, Shards: 64, Hasher: func(key int) uint64 { return uint64(key / 1000) }})
	const used, old, added = 0, 1000, 2000
	require.Len(t, map[*shard[int, int]]bool{c.shardOf(c.hash(used)): true, c.shardOf(c.hash(old)): true, c.shardOf(c.hash(added)): true}, 3)
	c.Add(used, 1)
	addRange(c, old, old+999)
	c.Get(used)
	c.Add(added, 1)
	require.True(t, c.Contains(used))
	require.False(t, c.Contains(old))
}

func TestResizeDeliversABoundedBatchAtATime(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		var c *Cache[int, int]
		delivered := 0
		cfg.Capacity, cfg.OnEvict = 5000, func(int, int, Reason) {
			delivered++
			assert.LessOrEqual(t, 5000-c.Len()-delivered, sweepBatch)
		}
		c = build(t, cfg)
		addRange(c, 0, 5000)
		require.NoError(t, c.Resize(10))
		require.Equal(t, 4990, delivered)
	})
}
