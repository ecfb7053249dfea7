package shardlru

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

const (
	year       = 365 * 24 * time.Hour
	sweepGrace = 2 * time.Second // a due entry leaves by itself within this
)

func requireTTL(t *testing.T, c *Cache[int, int], key int, want time.Duration) {
	t.Helper()
	left, ok := c.TTL(key)
	require.Equal(t, want, left)
	require.Equal(t, want > 0, ok)
}

func TestExpiredEntryIsAbsentBeforeAnySweep(t *testing.T) {
	sees := map[string]func(*Cache[int, int]) bool{
		"Get":        func(c *Cache[int, int]) bool { _, ok := c.Get(1); return ok },
		"Peek":       func(c *Cache[int, int]) bool { _, ok := c.Peek(1); return ok },
		"Contains":   func(c *Cache[int, int]) bool { return c.Contains(1) },
		"TTL":        func(c *Cache[int, int]) bool { _, ok := c.TTL(1); return ok },
		"SetTTL":     func(c *Cache[int, int]) bool { return c.SetTTL(1, time.Hour) },
		"All":        func(c *Cache[int, int]) bool { return len(maps.Collect(c.All())) > 0 },
		"Keys":       func(c *Cache[int, int]) bool { return len(slices.Collect(c.Keys())) > 0 },
		"Remove":     func(c *Cache[int, int]) bool { return c.Remove(1) },
		"RemoveFunc": func(c *Cache[int, int]) bool { return c.RemoveFunc(func(int, int) bool { panic("seen") }) > 0 },
		"GetOrAdd":   func(c *Cache[int, int]) bool { _, ok := c.GetOrAdd(1, 2); return ok },
		"Compute": func(c *Cache[int, int]) (ok bool) {
			c.Compute(1, func(_ int, found bool) (int, Op) { ok = found; return 0, Keep })
			return ok
		},
		"GetOrLoad": func(c *Cache[int, int]) bool {
			value, _ := c.GetOrLoad(context.Background(), 1, returning(2, nil))
			return value != 2
		},
	}
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.TTL = time.Millisecond
		for name, sees := range sees {
			c, events := journaled(t, cfg)
			c.Add(1, 1)
			elapse(time.Millisecond)
			require.False(t, sees(c), name)
			c.Clear()
			require.Equal(t, departures{{1, 1, Expired}}, events.take()[:1], name)
		}
	})
}

func TestLoopJudgesExpiryBeforeEachYield(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.TTL = 3 * time.Millisecond
		c, yields := build(t, cfg), 0
		addRange(c, 0, 100)
		for range c.All() {
			yields++
			time.Sleep(time.Millisecond)
		}
		require.Equal(t, 3, yields)
	})
}

func TestOverwrittenExpiredValueLeavesAsExpired(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c, events := journaled(t, cfg)
		c.AddWithTTL(1, 1, time.Millisecond)
		elapse(time.Millisecond)
		c.Add(1, 2)
		elapse(year)
		require.Equal(t, departures{{1, 1, Expired}}, events.take())
		requireTTL(t, c, 1, Forever)
	})
}

func TestEntryExpiresAtItsDeadlineExactly(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		for _, cfg.TTL = range []time.Duration{1, 1500 * time.Millisecond, year} {
			c := build(t, cfg)
			c.Add(1, 1)
			elapse(cfg.TTL - 1)
			requireHolds(t, c, 1, 1)
			requireTTL(t, c, 1, 1)
			elapse(1)
			require.False(t, c.Contains(1))
		}
	})
}

func TestHugeDurationsDoNotOverflow(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		for _, huge := range []time.Duration{Forever - 1, Forever - 2*time.Second, Forever - 2*time.Hour} {
			cfg.TTL, cfg.IdleTTL, cfg.RefreshAfter, cfg.NotFoundTTL = huge, huge, huge, huge
			c := build(t, cfg)
			elapse(time.Hour)
			c.Add(1, 1)
			_, _ = c.GetOrLoad(t.Context(), 2, returning(0, ErrNotFound))
			elapse(year)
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
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.Capacity, cfg.TTLFunc = 2, func(_, value int) time.Duration { return time.Duration(value) }
		c, events := journaled(t, cfg)
		c.Add(0, 5)
		for _, ttl := range []time.Duration{0, -1, -Forever - 1} {
			c.Add(1, 5)
			require.False(t, c.AddWithTTL(2, 6, ttl))
			require.False(t, c.AddWithTTL(1, 6, ttl))
			require.Equal(t, departures{{2, 6, Expired}, {1, 5, Replaced}, {1, 6, Expired}}, events.take())
			c.Add(1, 5)
			require.True(t, c.SetTTL(1, ttl))
			c.Add(1, 0)
			require.Equal(t, departures{{1, 5, Expired}, {1, 0, Expired}}, events.take())
		}
	})
}

func TestEveryStoreSetsTheDeadlineAnew(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.TTL = time.Minute
		c := build(t, cfg)
		c.AddWithTTL(1, 1, Forever)
		requireTTL(t, c, 1, Forever)
		c.Add(1, 2)
		elapse(time.Second)
		c.GetOrAdd(1, 3)
		requireTTL(t, c, 1, 59*time.Second)
		c.Compute(1, func(int, bool) (int, Op) { return 4, Store })
		requireTTL(t, c, 1, time.Minute)
	})
}

func TestEarlierOfTTLAndIdleDeadlineWins(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.TTL, cfg.IdleTTL = 25*time.Second, 10*time.Second
		c, events := journaled(t, cfg)
		addRange(c, 1, 3)
		for _, left := range []time.Duration{10 * time.Second, 7 * time.Second} {
			elapse(9 * time.Second)
			c.Get(1)
			c.Peek(2)
			requireTTL(t, c, 1, left)
		}
		require.Equal(t, departures{{2, 1, Expired}}, events.take())
		elapse(7*time.Second + sweepGrace)
		require.Equal(t, departures{{1, 1, Expired}}, events.take())
	})
}

func TestDueEntriesLeaveWithNoCall(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.Capacity = Unbounded
		c, events := journaled(t, cfg)
		ttls := []time.Duration{time.Second, time.Minute, time.Hour, year}
		for i, ttl := range slices.Backward(ttls) {
			for key := range 300 {
				c.AddWithTTL(i*300+key, i, ttl)
			}
		}
		start := time.Now()
		for i, ttl := range ttls {
			elapse(ttl - 1 - time.Since(start))
			require.Empty(t, events.take())
			elapse(sweepGrace)
			require.Len(t, events.take(), 300)
			require.Equal(t, 900-i*300, c.Len())
		}
	})
}

func TestSweepsGoOnAfterClearAndShorterTTLs(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.TTL = time.Hour
		c := build(t, cfg)
		c.Add(1, 1)
		c.Clear()
		addRange(c, 0, 3)
		c.SetTTL(0, time.Second)
		c.AddWithTTL(1, 1, time.Second)
		elapse(time.Second + sweepGrace)
		require.Equal(t, 1, c.Len())
		elapse(time.Hour)
		require.Zero(t, c.Len())
	})
}

func TestEveryKindOfWriteMayBringTheSweepForward(t *testing.T) {
	writes := map[string]func(*Cache[int, int]){
		"Add":        func(c *Cache[int, int]) { c.Add(1, 2) },
		"new key":    func(c *Cache[int, int]) { c.Add(2, 2) },
		"AddWithTTL": func(c *Cache[int, int]) { c.AddWithTTL(1, 2, time.Second) },
		"SetTTL":     func(c *Cache[int, int]) { c.SetTTL(1, time.Second) },
		"Compute":    func(c *Cache[int, int]) { c.Compute(1, func(int, bool) (int, Op) { return 2, Store }) },
		"GetOrLoad":  func(c *Cache[int, int]) { _, _ = c.GetOrLoad(context.Background(), 2, returning(2, nil)) },
	}
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.TTL = time.Second
		for name, write := range writes {
			for _, before := range []time.Duration{year, Forever} {
				c, events := journaled(t, cfg)
				c.AddWithTTL(1, 1, before)
				write(c)
				events.take()
				elapse(time.Second + sweepGrace)
				require.Len(t, events.take(), 1, name)
				c.Close()
			}
		}
	})
}

func TestBlockedCallbackDoesNotStopExpiry(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		resume := make(chan struct{})
		defer close(resume)
		cfg.OnEvict = func(key, _ int, _ Reason) {
			if key == 0 {
				<-resume
			}
		}
		c := build(t, cfg)
		c.AddWithTTL(0, 1, time.Second)
		c.AddWithTTL(1, 1, time.Minute)
		elapse(time.Minute + sweepGrace)
		require.Zero(t, c.Len())
	})
}

// The first sweep wakes with an old reading of the clock, while the second is
// stuck halfway through entries that share one later deadline.
func TestOverlappingSweepsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, second := make(chan struct{}), make(chan struct{})
		c := build(t, intConfig{Capacity: Unbounded, Shards: 1, OnEvict: func(key, _ int, _ Reason) {
			if key < sweepBatch {
				<-first
			} else {
				<-second
			}
		}})
		c.Close()
		for key := range 4 * sweepBatch {
			c.AddWithTTL(key, 1, time.Duration(63+min(key/sweepBatch, 1)))
		}
		elapse(62)
		for range 2 {
			elapse(1)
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

func TestDroppedCachesAreCollected(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var events atomic.Int64
		var dropped []weak.Pointer[Cache[int, int]]
		before := goleak.IgnoreCurrent()
		for i := range 1000 {
			var c *Cache[int, int]
			c = build(t, intConfig{
				Capacity: 10, Policy: []Policy{LRU(), TwoQueue(), Adaptive()}[i%3], Shards: 1 + i%4, TTL: time.Hour,
				OnEvict: func(int, int, Reason) { events.Add(1); c.Len() },
			})
			_, _ = c.GetOrLoad(t.Context(), 1, returning(1, nil))
			dropped = append(dropped, weak.Make(c))
		}
		elapse(time.Minute)
		goleak.VerifyNone(t, before)
		liveHeap()
		require.False(t, slices.ContainsFunc(dropped, func(p weak.Pointer[Cache[int, int]]) bool { return p.Value() != nil }))
		elapse(2 * time.Hour)
		require.Zero(t, events.Load())
	})
}

func TestClosedCacheWorksWithoutTimers(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.TTL = time.Second
		c, events := journaled(t, cfg)
		c.Add(1, 1)
		c.Close()
		c.Close()
		for key := 1; key < 3; key++ {
			requireHolds(t, c, key, 1)
			elapse(time.Hour)
			require.Empty(t, events.take())
			require.False(t, c.Contains(key))
			c.Cleanup()
			require.Equal(t, departures{{key, 1, Expired}}, events.take())
			c.Clear()
			c.Add(key+1, 1)
		}
	})
}

func TestCloseDoesNotWaitAndMayComeFromACallback(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		var c *Cache[int, int]
		resume := make(chan struct{})
		cfg.OnEvict = func(int, int, Reason) { c.Close(); <-resume }
		c, events := journaled(t, cfg)
		c.AddWithTTL(1, 1, time.Second)
		c.AddWithTTL(2, 1, time.Minute)
		elapse(time.Second + sweepGrace)
		c.Close()
		close(resume)
		elapse(time.Hour)
		require.Equal(t, departures{{1, 1, Expired}}, events.take())
	})
}

func TestEveryMethodWorksDuringAndAfterClose(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		s := &storm{t: t, tickets: make([]receipt, 10_000)}
		cfg.Capacity, cfg.TTL, cfg.RefreshAfter, cfg.OnEvict = stormCapacity, 3*stormBeat, stormBeat, s.onEvict
		s.calm.Store(true)
		s.c = build(t, cfg)
		together(4, func(id int) {
			for i := range 400 {
				if s.operate(i%7*4, (i+25*id)%100); i == 200 {
					s.c.Close()
					_ = s.c.Resize(stormCapacity - int64(id))
				}
			}
		})
		elapse(time.Minute)
		s.c.Cleanup()
		require.Zero(t, s.c.Len())
	})
}

func TestBlockedCallbackHoldsUpFewSweeps(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		gate := make(chan struct{})
		cfg.TTL, cfg.OnEvict = time.Second, func(int, int, Reason) { <-gate }
		c, j := journaled(t, cfg)
		for key := range 50 {
			c.Add(key, key)
			elapse(2 * time.Second)
		}
		assert.Len(t, j.take(), maxSweeps)
		close(gate)
		elapse(2 * time.Second)
		assert.Zero(t, c.Len())
	})
}

// A lookup lets go of its lock to read the clock. Meanwhile, another key takes the
// slot of its entry.
func TestLookupFindsItsKeyAgainAfterReadingTheClock(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		var c *Cache[int, int]
		var armed atomic.Bool
		cfg.Now = func() time.Time {
			if armed.Swap(false) {
				c.Remove(1)
				c.Add(2, 2)
			}
			return time.Now()
		}
		c = build(t, cfg)
		defer c.Close()
		c.AddWithTTL(1, 1, time.Hour)
		armed.Store(true)
		if got, ok := c.Get(1); ok {
			require.Equal(t, 1, got)
		}
		requireHolds(t, c, 2, 2)
	})
}
