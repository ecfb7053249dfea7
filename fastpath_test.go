package shardlru_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestFullCacheHoldsExactlyItsCapacityAndTheLatestKey(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Shards = min(cfg.Shards*cfg.Shards, 64)
		for _, capacity := range []int{1, 2, 3, 100} {
			cfg.Capacity = int64(capacity)
			c := cachetest.Build(t, cfg)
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

func TestEveryKindOfWriteMayBringTheSweepForward(t *testing.T) {
	writes := map[string]func(*cachetest.Cache){
		"Add":        func(c *cachetest.Cache) { c.Add(1, 2) },
		"new key":    func(c *cachetest.Cache) { c.Add(2, 2) },
		"AddWithTTL": func(c *cachetest.Cache) { c.AddWithTTL(1, 2, time.Second) },
		"SetTTL":     func(c *cachetest.Cache) { c.SetTTL(1, time.Second) },
		"Compute": func(c *cachetest.Cache) {
			c.Compute(1, func(int, bool) (int, shardlru.Op) { return 2, shardlru.Store })
		},
		"GetOrLoad": func(c *cachetest.Cache) { _, _ = c.GetOrLoad(context.Background(), 2, cachetest.Returning(2, nil)) },
	}
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.TTL = time.Second
		for name, write := range writes {
			for _, before := range []time.Duration{year, shardlru.Forever} {
				c, events := cachetest.Journaled(t, cfg)
				c.AddWithTTL(1, 1, before)
				write(c)
				events.Take()
				cachetest.Elapse(time.Second + sweepGrace)
				require.Len(t, events.Take(), 1, name)
				c.Close()
			}
		}
	})
}

// The evicting Add puts its entry in the very slot that Compute is watching.
func TestComputeRunsAgainIfItsEntryWasEvicted(t *testing.T) {
	for _, policy := range []shardlru.Policy{shardlru.LRU(), shardlru.TwoQueue()} { // which are sure to evict it
		c := cachetest.Build(t, cachetest.Config{Capacity: 64, Shards: 1, Policy: policy})
		cachetest.AddRange(c, 0, 200)
		c.Compute(199, func(old int, found bool) (int, shardlru.Op) {
			for key := 200; key < 5000 && found && c.Contains(199); key++ {
				c.Add(key, 1)
			}
			return old + 10, shardlru.Store
		})
		for key, value := range c.All() {
			require.Equal(t, map[bool]int{true: 10, false: 1}[key == 199], value, key)
		}
		require.True(t, c.Contains(199))
	}
}

func TestVictimThatWasSeenExpiredLeavesAsExpiredAfterAStepBack(t *testing.T) {
	clock := clockAt(time.Unix(0, 0))
	c, events := cachetest.Journaled(t, cachetest.Config{Capacity: 100, Shards: 1, TTL: time.Minute, Now: clock.now})
	defer c.Close()
	cachetest.AddRange(c, 0, 101)
	clock.move(2 * time.Minute)
	require.False(t, c.Contains(1))
	clock.move(-2 * time.Minute)
	events.Take()
	require.False(t, c.Add(500, 1))
	require.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Expired)}, events.Take())
}

func TestOverwriteDuringAResizeIsRejectedIfItIsTooHeavy(t *testing.T) {
	var c *cachetest.Cache
	c, events := cachetest.Journaled(t, cachetest.Config{Capacity: 200, Shards: 1, Weigher: cachetest.WeighByValue, OnEvict: func(key, _ int, _ shardlru.Reason) {
		if key == 0 {
			c.Add(3, 80)
		}
	}})
	cachetest.AddRange(c, 0, 3)
	c.Add(3, 100)
	require.NoError(t, c.Resize(50))
	require.Contains(t, events.Take(), cachetest.Left(3, 80, shardlru.Rejected))
	require.Equal(t, 2, c.Len())
}

// The entry is passed over while it is held, and must be found again once it is not.
func TestOverwrittenEntryIsAVictimAmongHeldOnes(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Shards = 1
		c := cachetest.Build(t, cfg)
		for key := range 99 {
			defer acquire(t, c, key, 1)()
		}
		cachetest.AddRange(c, 100, 110)
		defer acquire(t, c, 109, 1)()
		c.Add(50, 2)
		c.Add(200, 1)
		require.False(t, c.Contains(50))
	})
}
