package shardlru

import (
	"math"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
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

// eventually waits for what another goroutine does just before it blocks on a
// mutex, as synctest cannot wait for that.
func eventually(t *testing.T, done func() bool) bool {
	t.Helper()
	return assert.Eventually(t, done, 10*time.Second, time.Millisecond)
}

// A write that holds a shard's lock may have seen the old capacity. Resize must
// first set the new one and then wait for that lock, or a write could slip between.
func TestResizeSetsTheCapacityAndThenWaitsForWrites(t *testing.T) {
	c := build(t, intConfig{Capacity: 100, Shards: 1})
	s := c.shards[0]
	s.mu.Lock()
	together(2, func(id int) {
		if id == 0 {
			assert.NoError(t, c.Resize(1))
			assert.Equal(t, 1, c.Len())
			return
		}
		defer s.mu.Unlock()
		eventually(t, func() bool { return c.Capacity() == 1 })
		for key := range 2 { // as a write that took its room under the old capacity
			c.quota.Give(-1)
			s.entries.Insert(key, uint32(c.hash(key)), 1, 1, nil)
			s.announceNewcomer()
		}
	})
}

// interruptWrite runs write, which must store the value 50 under key 1 in an empty
// cache of 100 that weighs by value. It stops the write when that has reserved a
// part of its room and let go of its lock, and runs meanwhile with 10 to spare. The
// rest of the room comes from evicting the value 60.
func interruptWrite(t *testing.T, c *Cache[int, int], write, meanwhile func()) {
	other := 2
	for c.shardOf(c.hash(other)) == c.shardOf(c.hash(1)) {
		other++
	}
	c.Add(other, 60)
	spare, giver := c.quota.Take(10), c.shardOf(c.hash(other))
	giver.mu.Lock()
	together(2, func(id int) {
		if id == 0 {
			write()
			return
		}
		defer giver.mu.Unlock()
		if eventually(t, func() bool { return c.Weight() == 100 }) {
			own := c.shardOf(c.hash(1))
			own.mu.Lock() // the write has let go of it, so it cannot take the spare room
			c.quota.Give(spare)
			own.mu.Unlock()
			meanwhile()
		}
	})
}

func TestRemovalBeatsALoadThatIsMakingRoom(t *testing.T) {
	bothReadPaths(t, func(t *testing.T, cfg intConfig) {
		cfg.Weigher = weighByValue
		c := build(t, cfg)
		interruptWrite(t, c, func() {
			got, err := c.GetOrLoad(t.Context(), 1, returning(50, nil))
			assert.NoError(t, err)
			assert.Equal(t, 50, got)
		}, func() { c.Remove(1) })
		require.False(t, c.Contains(1))
	})
}

func TestWriteWhoseConditionFailsGivesBackItsRoom(t *testing.T) {
	bothReadPaths(t, func(t *testing.T, cfg intConfig) {
		cfg.Weigher = weighByValue
		c := build(t, cfg)
		interruptWrite(t, c, func() { c.GetOrAdd(1, 50) }, func() { c.Add(1, 5) })
		requireHolds(t, c, 1, 5)
		require.EqualValues(t, 5, c.Weight())
	})
}

// The cache has no deadline when GetOrAdd starts, so that has not read the clock.
func TestGetOrAddReturnsNoValueThatExpiredWhileItMadeRoom(t *testing.T) {
	bothReadPaths(t, func(t *testing.T, cfg intConfig) {
		cfg.Weigher = weighByValue
		c := build(t, cfg)
		defer c.Close()
		interruptWrite(t, c, func() {
			got, found := c.GetOrAdd(1, 50)
			assert.False(t, found)
			assert.Equal(t, 50, got)
		}, func() {
			c.AddWithTTL(1, 5, time.Nanosecond)
			for added := c.clock.Now(); c.clock.Now() == added; {
				runtime.Gosched()
			}
		})
		requireHolds(t, c, 1, 50)
	})
}

// The Resize is held up in its first event, so only the writes can evict.
func TestWritesHelpAResizeInBoundedBatches(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		const n = 20_000
		var resizing atomic.Bool
		resume := make(chan struct{})
		cfg.Capacity, cfg.OnEvict = n, func(int, int, Reason) {
			if resizing.CompareAndSwap(true, false) {
				<-resume
			}
		}
		c := build(t, cfg)
		addRange(c, 0, 2*n)
		resizing.Store(true)
		go func() { assert.NoError(t, c.Resize(10)) }()
		synctest.Wait()
		before := c.Len()
		addRange(c, -20, 0)
		require.InDelta(t, 20*(20+sweepBatch)/2, before-c.Len(), 20*(sweepBatch-20)/2)
		close(resume)
	})
}
