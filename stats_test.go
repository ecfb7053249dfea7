package shardlru_test

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestStatsAreExactUnderConcurrency(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		const workers = 6
		each := cachetest.Sized(2000, 500)
		var hits, evictions atomic.Uint64
		cfg.RecordStats = true
		c := cachetest.Build(t, cfg)
		cachetest.Together(workers, func(id int) {
			var last shardlru.Stats
			for i := range each {
				key := i * (id + 1) % 150
				if _, ok := c.Get(key); ok {
					hits.Add(1)
				}
				if c.Peek(key); i%2 == 0 && c.Add(key, 1) {
					evictions.Add(1)
				}
				if i%100 == 0 {
					now := c.Stats()
					assert.True(t, now.Hits >= last.Hits && now.Misses >= last.Misses, "a total fell")
					last = now
				}
			}
		})
		removals := uint64(c.Len())
		c.Clear()
		require.Equal(t, shardlru.Stats{Hits: hits.Load(), Misses: uint64(workers*each) - hits.Load(), Evictions: evictions.Load(), Removals: removals}, c.Stats())
	})
}

func TestStatsCountExpiredEntriesThatClearFinds(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RecordStats = true
		c := cachetest.Build(t, cfg)
		c.AddWithTTL(1, 1, 1)
		c.AddWithTTL(2, 1, 2)
		cachetest.Elapse(1)
		c.Clear()
		require.Equal(t, shardlru.Stats{Expirations: 1, Removals: 1}, c.Stats())
	})
}

func TestStatsAreZeroWhenOff(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Forecast = true
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 200)
		_, _ = c.GetOrLoad(t.Context(), -1, cachetest.Returning(1, nil))
		require.Zero(t, c.Stats())
	})
}

func TestHitRatio(t *testing.T) {
	require.Zero(t, shardlru.Stats{}.HitRatio())
	require.InDelta(t, 0.75, shardlru.Stats{Hits: 3, Misses: 1}.HitRatio(), 1e-12)
}

func TestStatsShowThatKeysWereRemoved(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RecordStats = true
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 50)
		c.Remove(0)
		c.Remove(0)
		c.Take(1)
		c.RemoveKeys(func(key int) bool { return key < 10 })
		require.Equal(t, shardlru.Stats{Removals: 10}, c.Stats())
		c.Clear()
		require.Equal(t, shardlru.Stats{Removals: 50}, c.Stats())
	})
}

func TestStatsShowThatRefreshesHaveHung(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RecordStats, cfg.RefreshAfter = true, time.Minute
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 10)
		c.Get(0)
		cachetest.Elapse(time.Hour)
		for i := range 20 {
			_, _ = c.GetOrLoad(t.Context(), i%10, func(ctx context.Context, _ int) (int, error) { <-ctx.Done(); return 0, ctx.Err() })
		}
		synctest.Wait()
		c.Get(0)
		c.Peek(0)
		require.Equal(t, shardlru.Stats{Hits: 22, StaleHits: 21, Loading: 10}, c.Stats())
		require.NoError(t, c.Shutdown(t.Context()))
		require.Equal(t, shardlru.Stats{Hits: 22, StaleHits: 21, Loads: 10, Refreshes: 10}, c.Stats())
	})
}

func TestStatsShowThatCallersGiveUp(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RecordStats = true
		for finishLoads, abandoned := range map[bool]uint64{false: 3, true: 0} {
			cfg.FinishLoads = finishLoads
			c := cachetest.Build(t, cfg)
			slow := func(context.Context, []int) (map[int]int, error) { time.Sleep(time.Minute); return nil, nil }
			cachetest.Together(6, func(id int) { // two callers for each of three batches
				ctx, cancel := context.WithTimeout(t.Context(), time.Duration(10+id)*time.Second)
				defer cancel()
				time.Sleep(time.Duration(id))
				_, _ = c.GetOrLoadMany(ctx, []int{id % 3, 10 + id%3}, slow)
			})
			require.Equal(t, shardlru.Stats{Misses: 12, LoadsAbandoned: abandoned, Loading: 3}, c.Stats())
			cachetest.Elapse(time.Minute)
			require.Equal(t, shardlru.Stats{Misses: 12, LoadsAbandoned: abandoned, Loads: 3, LoadTime: 3 * time.Minute}, c.Stats())
		}
	})
}
