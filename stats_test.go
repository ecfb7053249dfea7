package shardlru

import (
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestStatsAreExactUnderConcurrency(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		const workers, each = 6, 2000
		var hits, evictions atomic.Uint64
		cfg.RecordStats = true
		c := build(t, cfg)
		together(workers, func(id int) {
			var last Stats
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
		c.Clear()
		require.Equal(t, Stats{Hits: hits.Load(), Misses: workers*each - hits.Load(), Evictions: evictions.Load()}, c.Stats())
	})
}

func TestStatsCountExpiredEntriesThatClearFinds(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.RecordStats = true
		c := build(t, cfg)
		c.AddWithTTL(1, 1, 1)
		c.AddWithTTL(2, 1, 2)
		elapse(1)
		c.Clear()
		require.Equal(t, Stats{Expirations: 1}, c.Stats())
	})
}

func TestStatsAreZeroWhenOff(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Forecast = true
		c := build(t, cfg)
		addRange(c, 0, 200)
		_, _ = c.GetOrLoad(t.Context(), -1, returning(1, nil))
		require.Zero(t, c.Stats())
	})
}

func TestHitRatio(t *testing.T) {
	require.Zero(t, Stats{}.HitRatio())
	require.InDelta(t, 0.75, Stats{Hits: 3, Misses: 1}.HitRatio(), 1e-12)
}
