package shardlru_test

import (
	"context"
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestExpiredEntryIsAbsentBeforeAnySweep(t *testing.T) {
	sees := map[string]func(*cachetest.Cache) bool{
		"Get":        func(c *cachetest.Cache) bool { _, ok := c.Get(1); return ok },
		"Peek":       func(c *cachetest.Cache) bool { _, ok := c.Peek(1); return ok },
		"Contains":   func(c *cachetest.Cache) bool { return c.Contains(1) },
		"TTL":        func(c *cachetest.Cache) bool { _, ok := c.TTL(1); return ok },
		"SetTTL":     func(c *cachetest.Cache) bool { return c.SetTTL(1, time.Hour) },
		"All":        func(c *cachetest.Cache) bool { return len(maps.Collect(c.All())) > 0 },
		"Keys":       func(c *cachetest.Cache) bool { return len(slices.Collect(c.Keys())) > 0 },
		"Remove":     func(c *cachetest.Cache) bool { return c.Remove(1) },
		"RemoveFunc": func(c *cachetest.Cache) bool { return c.RemoveFunc(func(int, int) bool { panic("seen") }) > 0 },
		"GetOrAdd":   func(c *cachetest.Cache) bool { _, ok := c.GetOrAdd(1, 2); return ok },
		"Compute": func(c *cachetest.Cache) (ok bool) {
			c.Compute(1, func(_ int, found bool) (int, shardlru.Op) { ok = found; return 0, shardlru.Keep })
			return ok
		},
		"GetOrLoad": func(c *cachetest.Cache) bool {
			value, _ := c.GetOrLoad(context.Background(), 1, cachetest.Returning(2, nil))
			return value != 2
		},
	}
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.TTL = time.Millisecond
		for name, sees := range sees {
			c, events := cachetest.Journaled(t, cfg)
			c.Add(1, 1)
			cachetest.Elapse(time.Millisecond)
			require.False(t, sees(c), name)
			c.Clear()
			require.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Expired)}, events.Take()[:1], name)
		}
	})
}

func TestOverwrittenExpiredValueLeavesAsExpired(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, events := cachetest.Journaled(t, cfg)
		c.AddWithTTL(1, 1, time.Millisecond)
		cachetest.Elapse(time.Millisecond)
		c.Add(1, 2)
		cachetest.Elapse(year)
		require.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Expired)}, events.Take())
		cachetest.RequireTTL(t, c, 1, shardlru.Forever)
	})
}

func TestEntryExpiresAtItsDeadlineExactly(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for _, cfg.TTL = range []time.Duration{1, 1500 * time.Millisecond, year} {
			c := cachetest.Build(t, cfg)
			c.Add(1, 1)
			cachetest.Elapse(cfg.TTL - 1)
			cachetest.RequireHolds(t, c, 1, 1)
			cachetest.RequireTTL(t, c, 1, 1)
			cachetest.Elapse(1)
			require.False(t, c.Contains(1))
		}
	})
}

func TestHugeDurationsDoNotOverflow(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for _, huge := range []time.Duration{shardlru.Forever - 1, shardlru.Forever - 2*time.Second, shardlru.Forever - 2*time.Hour} {
			cfg.TTL, cfg.IdleTTL, cfg.RefreshAfter, cfg.NotFoundTTL = huge, huge, huge, huge
			c := cachetest.Build(t, cfg)
			cachetest.Elapse(time.Hour)
			c.Add(1, 1)
			_, _ = c.GetOrLoad(t.Context(), 2, cachetest.Returning(0, shardlru.ErrNotFound))
			cachetest.Elapse(year)
			values, err := c.GetOrLoadMany(t.Context(), []int{1, 2}, func(context.Context, []int) (map[int]int, error) {
				t.Error("loaded again")
				return nil, nil
			})
			require.NoError(t, err)
			require.Equal(t, map[int]int{1: 1}, values)
		}
	})
}

func TestTTLOfZeroOrLessMeansExpired(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity, cfg.TTLFunc = 2, func(_, value int) time.Duration { return time.Duration(value) }
		c, events := cachetest.Journaled(t, cfg)
		c.Add(0, 5)
		for _, ttl := range []time.Duration{0, -1, -shardlru.Forever - 1} {
			c.Add(1, 5)
			require.False(t, c.AddWithTTL(2, 6, ttl))
			require.False(t, c.AddWithTTL(1, 6, ttl))
			require.Equal(t, cachetest.Events{cachetest.Left(2, 6, shardlru.Expired), cachetest.Left(1, 5, shardlru.Replaced), cachetest.Left(1, 6, shardlru.Expired)}, events.Take())
			c.Add(1, 5)
			require.True(t, c.SetTTL(1, ttl))
			c.Add(1, 0)
			require.Equal(t, cachetest.Events{cachetest.Left(1, 5, shardlru.Expired), cachetest.Left(1, 0, shardlru.Expired)}, events.Take())
		}
	})
}

func TestEarlierOfTTLAndIdleDeadlineWins(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.TTL, cfg.IdleTTL = 25*time.Second, 10*time.Second
		c, events := cachetest.Journaled(t, cfg)
		cachetest.AddRange(c, 1, 3)
		for _, left := range []time.Duration{10 * time.Second, 7 * time.Second} {
			cachetest.Elapse(9 * time.Second)
			c.Get(1)
			c.Peek(2)
			cachetest.RequireTTL(t, c, 1, left)
		}
		require.Equal(t, cachetest.Events{cachetest.Left(2, 1, shardlru.Expired)}, events.Take())
		cachetest.Elapse(7*time.Second + sweepGrace)
		require.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Expired)}, events.Take())
	})
}

func TestDueEntriesLeaveWithNoCall(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity = shardlru.Unbounded
		c, events := cachetest.Journaled(t, cfg)
		ttls := []time.Duration{time.Second, time.Minute, time.Hour, year}
		for i, ttl := range slices.Backward(ttls) {
			for key := range 300 {
				c.AddWithTTL(i*300+key, i, ttl)
			}
		}
		start := time.Now()
		for i, ttl := range ttls {
			cachetest.Elapse(ttl - 1 - time.Since(start))
			require.Empty(t, events.Take())
			cachetest.Elapse(sweepGrace)
			require.Len(t, events.Take(), 300)
			require.Equal(t, 900-i*300, c.Len())
		}
	})
}

func TestSweepsGoOnAfterClearAndShorterTTLs(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.TTL = time.Hour
		c := cachetest.Build(t, cfg)
		c.Add(1, 1)
		c.Clear()
		cachetest.AddRange(c, 0, 3)
		c.SetTTL(0, time.Second)
		c.AddWithTTL(1, 1, time.Second)
		cachetest.Elapse(time.Second + sweepGrace)
		require.Equal(t, 1, c.Len())
		cachetest.Elapse(time.Hour)
		require.Zero(t, c.Len())
	})
}

func TestBlockedCallbackDoesNotStopExpiry(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		resume := make(chan struct{})
		defer close(resume)
		cfg.OnEvict = func(key, _ int, _ shardlru.Reason) {
			if key == 0 {
				<-resume
			}
		}
		c := cachetest.Build(t, cfg)
		c.AddWithTTL(0, 1, time.Second)
		c.AddWithTTL(1, 1, time.Minute)
		cachetest.Elapse(time.Minute + sweepGrace)
		require.Zero(t, c.Len())
	})
}

// The first sweep wakes with an old reading of the clock, while the second is
// stuck halfway through entries that share one later deadline.
func TestOverlappingSweepsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, second := make(chan struct{}), make(chan struct{})
		c := cachetest.Build(t, cachetest.Config{Capacity: shardlru.Unbounded, Shards: 1, OnEvict: func(key, _ int, _ shardlru.Reason) {
			if key < shardlru.SweepBatch {
				<-first
			} else {
				<-second
			}
		}})
		c.Close()
		for key := range 4 * shardlru.SweepBatch {
			c.AddWithTTL(key, 1, time.Duration(63+min(key/shardlru.SweepBatch, 1)))
		}
		cachetest.Elapse(62)
		for range 2 {
			cachetest.Elapse(1)
			go c.Cleanup()
			synctest.Wait()
		}
		close(first)
		synctest.Wait()
		close(second)
		synctest.Wait()
		require.Zero(t, c.Len())
	})
}

func TestBlockedCallbackHoldsUpFewSweeps(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		gate := make(chan struct{})
		cfg.TTL, cfg.OnEvict = time.Second, func(int, int, shardlru.Reason) { <-gate }
		c, j := cachetest.Journaled(t, cfg)
		for key := range 50 {
			c.Add(key, key)
			cachetest.Elapse(2 * time.Second)
		}
		assert.Len(t, j.Take(), shardlru.MaxSweeps)
		close(gate)
		cachetest.Elapse(2 * time.Second)
		assert.Zero(t, c.Len())
	})
}
