package shardlru

import (
	"math"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func weighByLength(key, value string) int64 { return int64(len(key) + len(value)) }

func TestOverwriteChangesTheWeight(t *testing.T) {
	matrix(t, func(t *testing.T, base intConfig) {
		cfg := retyped[string, string](base)
		cfg.Capacity, cfg.Weigher = Unbounded, weighByLength
		c := build(t, cfg)
		c.Add("key", "1")
		c.Add("key", "111")
		require.EqualValues(t, 6, c.Weight())
		require.Equal(t, 1, c.Len())
	})
}

func TestWeightedLRUEvictsOldestFirst(t *testing.T) {
	c, events := journaled(t, Config[string, string]{Capacity: 10, Shards: 1, Weigher: weighByLength})
	c.Add("key1", "123456")
	for _, key := range []string{"k2", "k3", "k4"} {
		c.Add(key, key)
	}
	require.Equal(t, []departure[string, string]{{"key1", "123456", Evicted}, {"k2", "k2", Evicted}}, events.take())
}

func TestHeavyOverwriteEvictsOthersUntilItFits(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Weigher = weighByValue
		c := build(t, cfg)
		addRange(c, 0, 100)
		for _, weight := range []int{40, 100} {
			require.True(t, c.Add(0, weight))
			requireHolds(t, c, 0, weight)
			require.Equal(t, 101-weight, c.Len())
			require.EqualValues(t, 100, c.Weight())
		}
	})
}

func TestClearFreesAllTheCapacity(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Weigher = func(int, int) int64 { return 2 }
		c, events := journaled(t, cfg)
		for round := range 3 {
			addRange(c, round*50, round*50+50)
			require.Empty(t, events.take())
			require.Equal(t, 50, c.Len())
			require.EqualValues(t, 100, c.Weight())
			c.Clear()
			require.Len(t, events.take(), 50)
			require.Zero(t, c.Len())
			require.Zero(t, c.Weight())
		}
	})
}

func TestTooHeavyAValueDisturbsNoOtherKey(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Weigher = weighByValue
		c, events := journaled(t, cfg)
		addRange(c, 0, 100)
		require.False(t, c.Add(100, 101))
		require.Equal(t, departures{{100, 101, Rejected}}, events.take())
		require.False(t, c.Add(5, 101))
		require.Equal(t, departures{{5, 1, Replaced}, {5, 101, Rejected}}, events.take())
		require.Equal(t, 99, c.Len())
	})
}

func TestEntryMayOutweighItsShardsShare(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Capacity, cfg.Shards, cfg.Weigher = 1000, min(cfg.Shards*cfg.Shards, 64), weighByValue
		c := build(t, cfg)
		require.False(t, c.Add(-1, 900))
		requireHolds(t, c, -1, 900)
		addRange(c, 0, 1000)
		require.True(t, c.Add(-2, 1000))
		require.Equal(t, []int{-2}, slices.Collect(c.Keys()))
	})
}

func TestHugeWeightsDoNotOverflow(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Capacity = math.MaxInt64 - 1
		cfg.Weigher = func(_, value int) int64 { return math.MaxInt64 / int64(value) }
		c := build(t, cfg)
		for key := range 10 {
			require.Equal(t, key >= 2, c.Add(key, 2))
		}
		require.False(t, c.Add(10, 1))
		require.Equal(t, 2, c.Len())
		require.Equal(t, cfg.Capacity, c.Weight())
	})
}

func TestNothingLeavesUntilTheWholeCacheIsFull(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Capacity = 1000
		c, events := journaled(t, cfg)
		addRange(c, 0, 1000)
		require.Empty(t, events.take())
		require.Len(t, slices.Collect(c.Keys()), 1000)
	})
}

func TestFullCacheHoldsExactlyItsCapacityAndTheLatestKey(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Shards = min(cfg.Shards*cfg.Shards, 64)
		for _, capacity := range []int{1, 2, 3, 100} {
			cfg.Capacity = int64(capacity)
			c := build(t, cfg)
			for key := range 500 {
				require.Equal(t, key >= capacity, c.Add(key, key))
				got, ok := c.Get(key)
				require.True(t, ok && got == key, "key %d was its own victim", key)
			}
			require.Equal(t, capacity, c.Len())
			require.Len(t, slices.Collect(c.Keys()), capacity)
		}
	})
}

func TestResizeBindsAtOnceAndGrowsAgain(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		c, events := journaled(t, cfg)
		addRange(c, 0, 100)
		require.NoError(t, c.Resize(7))
		require.Len(t, events.take(), 93)
		require.ErrorContains(t, c.Resize(0), "Capacity")
		require.EqualValues(t, 7, c.Capacity())
		require.NoError(t, c.Resize(507))
		addRange(c, 100, 600)
		require.Empty(t, events.take())
		require.Equal(t, 507, c.Len())
	})
}

func TestShardThatIsShortRegainsItsRoom(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Capacity, cfg.Hasher = 1600, func(key int) uint64 { return uint64(key >> 20) }
		c := build(t, cfg)
		addRange(c, 0, 1600)
		for range 20 {
			for key := 1 << 20; key < 1<<20+50; key++ {
				c.GetOrAdd(key, 1)
			}
		}
		for key := 1 << 20; key < 1<<20+50; key++ {
			requireHolds(t, c, key, 1)
		}
	})
}

func TestTwoQueueKeepsAReusedKeyThroughAScan(t *testing.T) {
	c := build(t, intConfig{Capacity: 6, Shards: 1, Policy: LRUK(2).WithHistory(0.5)})
	addRange(c, 0, 3)
	c.Get(1)
	addRange(c, 100, 200)
	require.Equal(t, []bool{false, true, false}, []bool{c.Contains(0), c.Contains(1), c.Contains(2)})
}

func TestClearHidesEntriesBeforeItFreesTheirRoom(t *testing.T) {
	c := build(t, intConfig{Capacity: 2000, Shards: 1, Policy: Adaptive(), RecordStats: true, TTL: time.Hour})
	defer c.Close()
	for range 50 {
		addRange(c, 0, 2000)
		together(2, func(id int) {
			if id == 0 {
				c.Clear()
				return
			}
			for c.Weight() != 0 {
				runtime.Gosched()
			}
			assert.False(t, c.Contains(0))
		})
	}
}
