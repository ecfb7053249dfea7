package shardlru_test

import (
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func weighByLength(key, value string) int64 { return int64(len(key) + len(value)) }

func TestOverwriteChangesTheWeight(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, base cachetest.Config) {
		cfg := cachetest.Retyped[string, string](base)
		cfg.Capacity, cfg.Weigher = shardlru.Unbounded, weighByLength
		c := cachetest.Build(t, cfg)
		c.Add("key", "1")
		c.Add("key", "111")
		require.EqualValues(t, 6, c.Weight())
		require.Equal(t, 1, c.Len())
	})
}

func TestTooHeavyAValueDisturbsNoOtherKey(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Weigher = cachetest.WeighByValue
		c, events := cachetest.Journaled(t, cfg)
		cachetest.AddRange(c, 0, 100)
		require.False(t, c.Add(100, 101))
		require.Equal(t, cachetest.Events{cachetest.Left(100, 101, shardlru.Rejected)}, events.Take())
		require.False(t, c.Add(5, 101))
		require.Equal(t, cachetest.Events{cachetest.Left(5, 1, shardlru.Replaced), cachetest.Left(5, 101, shardlru.Rejected)}, events.Take())
		require.Equal(t, 99, c.Len())
	})
}

// interruptWrite runs write, which must store the value 50 under key 1 in an empty
// cache of 100 that weighs by value. It stops the write when that has reserved a
// part of its room and let go of its lock, and runs meanwhile with 10 to spare. The
// rest of the room comes from evicting the value 60.
func interruptWrite(t *testing.T, c *cachetest.Cache, write, meanwhile func()) {
	other := 2
	for shardlru.ShardOf(c, other) == shardlru.ShardOf(c, 1) {
		other++
	}
	c.Add(other, 60)
	spare, giver := shardlru.Quota(c).Take(10), shardlru.ShardOf(c, other)
	giver.Lock()
	cachetest.Together(2, func(id int) {
		if id == 0 {
			write()
			return
		}
		defer giver.Unlock()
		if eventually(t, func() bool { return c.Weight() == 100 }) {
			own := shardlru.ShardOf(c, 1)
			own.Lock() // the write has let go of it, so it cannot take the spare room
			shardlru.Quota(c).Give(spare)
			own.Unlock()
			meanwhile()
		}
	})
}

func TestRemovalBeatsALoadThatIsMakingRoom(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Weigher = cachetest.WeighByValue
		c := cachetest.Build(t, cfg)
		interruptWrite(t, c, func() {
			got, err := c.GetOrLoad(t.Context(), 1, cachetest.Returning(50, nil))
			assert.NoError(t, err)
			assert.Equal(t, 50, got)
		}, func() { c.Remove(1) })
		require.False(t, c.Contains(1))
	})
}

func TestWriteWhoseConditionFailsGivesBackItsRoom(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Weigher = cachetest.WeighByValue
		c := cachetest.Build(t, cfg)
		interruptWrite(t, c, func() { c.GetOrAdd(1, 50) }, func() { c.Add(1, 5) })
		cachetest.RequireHolds(t, c, 1, 5)
		require.EqualValues(t, 5, c.Weight())
	})
}

// The cache has no deadline when GetOrAdd starts, so that has not read the clock.
func TestGetOrAddReturnsNoValueThatExpiredWhileItMadeRoom(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Weigher = cachetest.WeighByValue
		c := cachetest.Build(t, cfg)
		defer c.Close()
		interruptWrite(t, c, func() {
			got, found := c.GetOrAdd(1, 50)
			assert.False(t, found)
			assert.Equal(t, 50, got)
		}, func() {
			c.AddWithTTL(1, 5, time.Nanosecond)
			for added := shardlru.Now(c); shardlru.Now(c) == added; {
				runtime.Gosched()
			}
		})
		cachetest.RequireHolds(t, c, 1, 50)
	})
}

func TestEachOverwriteReportsTheOldValueAtOnce(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		c, events := cachetest.Journaled(t, cfg)
		c.Add(7, 0)
		for value := 1; value < 1000; value++ {
			require.False(t, c.Add(7, value))
			require.Equal(t, cachetest.Events{cachetest.Left(7, value-1, shardlru.Replaced)}, events.Take())
		}
	})
}

func TestEveryStoreSetsTheDeadlineAnew(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.TTL = time.Minute
		c := cachetest.Build(t, cfg)
		c.AddWithTTL(1, 1, shardlru.Forever)
		cachetest.RequireTTL(t, c, 1, shardlru.Forever)
		c.Add(1, 2)
		cachetest.Elapse(time.Second)
		c.GetOrAdd(1, 3)
		cachetest.RequireTTL(t, c, 1, 59*time.Second)
		c.Compute(1, func(int, bool) (int, shardlru.Op) { return 4, shardlru.Store })
		cachetest.RequireTTL(t, c, 1, time.Minute)
	})
}

func TestWritersOfOneKeyDoNotWaitForItsRoom(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity, cfg.Weigher = 10, cachetest.WeighByValue
		c := cachetest.Build(t, cfg)
		for key := range 300 {
			cachetest.Together(4, func(id int) { c.Add(key, 10-id) })
			require.True(t, c.Contains(key))
			require.Equal(t, 1, c.Len())
		}
	})
}

func TestHeavyWritersDoNotStarveEachOther(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Weigher = cachetest.WeighByValue
		c := cachetest.Build(t, cfg)
		cachetest.Together(4, func(id int) {
			for i := range 500 {
				c.Add(id<<20+i, []int{100, 60, 1, 1}[id])
			}
		})
		require.Equal(t, shardlru.StoredWeight(c), c.Weight())
		require.LessOrEqual(t, c.Weight(), cfg.Capacity)
	})
}
