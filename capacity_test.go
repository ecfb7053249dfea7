package shardlru_test

import (
	"math"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestEntryMayOutweighItsShardsShare(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity, cfg.Shards, cfg.Weigher = 1000, min(cfg.Shards*cfg.Shards, 64), cachetest.WeighByValue
		c := cachetest.Build(t, cfg)
		require.False(t, c.Add(-1, 900))
		cachetest.RequireHolds(t, c, -1, 900)
		cachetest.AddRange(c, 0, 1000)
		require.True(t, c.Add(-2, 1000))
		require.Equal(t, []int{-2}, slices.Collect(c.Keys()))
	})
}

func TestHugeWeightsDoNotOverflow(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity = math.MaxInt64 - 1
		cfg.Weigher = func(_, value int) int64 { return math.MaxInt64 / int64(value) }
		c := cachetest.Build(t, cfg)
		for key := range 10 {
			require.Equal(t, key >= 2, c.Add(key, 2))
		}
		require.False(t, c.Add(10, 1))
		require.Equal(t, 2, c.Len())
		require.Equal(t, cfg.Capacity, c.Weight())
	})
}

func TestNothingLeavesUntilTheWholeCacheIsFull(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity = 1000
		c, events := cachetest.Journaled(t, cfg)
		cachetest.AddRange(c, 0, 1000)
		require.Empty(t, events.Take())
		require.Len(t, slices.Collect(c.Keys()), 1000)
	})
}

func TestResizeBindsAtOnceAndGrowsAgain(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		c, events := cachetest.Journaled(t, cfg)
		cachetest.AddRange(c, 0, 100)
		require.NoError(t, c.Resize(7))
		require.Len(t, events.Take(), 93)
		require.ErrorContains(t, c.Resize(0), "Capacity")
		require.EqualValues(t, 7, c.Capacity())
		require.NoError(t, c.Resize(507))
		cachetest.AddRange(c, 100, 600)
		require.Empty(t, events.Take())
		require.Equal(t, 507, c.Len())
	})
}

// A write that holds a shard's lock may have seen the old capacity. Resize must
// first set the new one and then wait for that lock, or a write could slip between.
func TestResizeSetsTheCapacityAndThenWaitsForWrites(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 100, Shards: 1})
	s := shardlru.Shards(c)[0]
	s.Lock()
	cachetest.Together(2, func(id int) {
		if id == 0 {
			assert.NoError(t, c.Resize(1))
			assert.Equal(t, 1, c.Len())
			return
		}
		defer s.Unlock()
		eventually(t, func() bool { return c.Capacity() == 1 })
		for key := range 2 { // as a write that took its room under the old capacity
			shardlru.Quota(c).Give(-1)
			s.Insert(key, shardlru.Hash(c, key), 1)
		}
	})
}

// The Resize is held up in its first event, so only the writes can evict.
func TestWritesHelpAResizeInBoundedBatches(t *testing.T) {
	costlyBubbles(t, func(t *testing.T, cfg cachetest.Config) {
		const n = 20_000
		var resizing atomic.Bool
		resume := make(chan struct{})
		cfg.Capacity, cfg.OnEvict = n, func(int, int, shardlru.Reason) {
			if resizing.CompareAndSwap(true, false) {
				<-resume
			}
		}
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 2*n)
		resizing.Store(true)
		go func() { assert.NoError(t, c.Resize(10)) }()
		synctest.Wait()
		before := c.Len()
		cachetest.AddRange(c, -20, 0)
		require.InDelta(t, 20*(20+shardlru.SweepBatch)/2, before-c.Len(), 20*(shardlru.SweepBatch-20)/2)
		close(resume)
	})
}

func TestConcurrentWritesEvictNothingWhileThereIsRoom(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		const workers, each = 4, 25
		c, events := cachetest.Journaled(t, cfg)
		cachetest.Together(workers, func(id int) {
			for i := range 1000 {
				c.Remove(id<<20 + i - each)
				c.Add(id<<20+i, 1)
			}
		})
		require.Equal(t, workers*each, c.Len())
		for _, e := range events.Take() {
			require.Equal(t, shardlru.Removed, e.Reason)
		}
	})
}

func TestResizeKeepsTheNewestOfAllShards(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: shardlru.Unbounded, Shards: 8, Hasher: func(key int) uint64 { return uint64(key / 1000) }})
	cachetest.AddRange(c, 0, 8000)
	require.NoError(t, c.Resize(2000))
	require.Less(t, c.RemoveFunc(func(key, _ int) bool { return key < 5800 }), 20)
}

func TestResizeDeliversABoundedBatchAtATime(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		var c *cachetest.Cache
		delivered := 0
		cfg.Capacity, cfg.OnEvict = 5000, func(int, int, shardlru.Reason) {
			delivered++
			assert.LessOrEqual(t, 5000-c.Len()-delivered, shardlru.SweepBatch)
		}
		c = cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 5000)
		require.NoError(t, c.Resize(10))
		require.Equal(t, 4990, delivered)
	})
}
