package clock_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestOnlyForeverGivesNever(t *testing.T) {
	for _, now := range []int64{0, 1, clock.Never - 2} {
		require.Equal(t, now+1, clock.After(now, 1))
		require.Equal(t, clock.Never-1, clock.After(now, clock.Forever-1))
		require.Equal(t, clock.Never, clock.After(now, clock.Forever))
	}
}

// The tests below run a cache in real time. They hold each call against readings of the
// clock around it, so a slow machine cannot fail them.

// requireEndsOnTime calls start, which begins a life of d, and then lives until that
// reports false. It must do so at the deadline, or within the allowance before it.
func requireEndsOnTime(t *testing.T, c *cachetest.Cache, d time.Duration, start func(), lives func() bool) {
	t.Helper()
	c.AddWithTTL(0, 0, time.Hour) // leaves a reading, which is then a little old
	for began := time.Now(); time.Since(began) < 100*time.Microsecond; {
		continue
	}
	earliest := time.Now().Add(d - min(d/1000, 2*time.Millisecond))
	start()
	latest := time.Now().Add(d)
	for {
		c.Get(0)
		before, alive, after := time.Now(), lives(), time.Now()
		if !alive {
			require.False(t, after.Before(earliest), "it ended %v too early", earliest.Sub(after))
			return
		}
		if !before.Before(latest) {
			require.Failf(t, "an expired value was seen", "%v after its deadline", before.Sub(latest))
		}
	}
}

var lives = []time.Duration{300 * time.Microsecond, 12 * time.Millisecond}

func TestEveryCallSeesTheDeadline(t *testing.T) {
	for name, sees := range map[string]func(*cachetest.Cache) bool{
		"Get":  func(c *cachetest.Cache) bool { _, ok := c.Get(1); return ok },
		"Peek": func(c *cachetest.Cache) bool { return c.Contains(1) },
		"TTL":  func(c *cachetest.Cache) bool { _, ok := c.TTL(1); return ok },
		"Compute": func(c *cachetest.Cache) (seen bool) {
			c.Compute(1, func(n int, found bool) (int, shardlru.Op) { seen = found; return n, shardlru.StoreKeepTTL })
			return seen
		},
		"GetOrAdd": func(c *cachetest.Cache) bool { _, ok := c.GetOrAdd(1, 1); return ok },
		"Acquire": func(c *cachetest.Cache) bool {
			_, release, err := c.Acquire(context.Background(), 1, cachetest.Returning(0, shardlru.ErrNotFound))
			release()
			return err == nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
				for _, d := range lives {
					for _, cfg.TTL = range []time.Duration{0, d} {
						c := cachetest.Build(t, cfg)
						start := func() { c.Add(1, 1) }
						if cfg.TTL == 0 {
							start = func() { c.AddWithTTL(1, 1, d) }
						}
						requireEndsOnTime(t, c, d, start, func() bool { return sees(c) })
						c.Close()
					}
				}
			})
		})
	}
}

func TestIdleAndRefreshTimesEndOnTime(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		for _, d := range append(lives, 40*time.Millisecond) {
			idle, stale := cfg, cfg
			idle.IdleTTL, stale.RefreshAfter = d, d
			c := cachetest.Build(t, idle)
			c.Add(1, 1)
			requireEndsOnTime(t, c, d, func() { c.GetOrAdd(1, 1) }, func() bool { return c.Contains(1) })
			c.Close()

			c = cachetest.Build(t, stale)
			c.Close() // so that the entry stays stale
			requireEndsOnTime(t, c, d, func() { c.Add(1, 1) }, func() bool {
				_, outcome, _ := c.Fetch(context.Background(), 1, cachetest.Returning(1, nil))
				return outcome == shardlru.Hit
			})
		}
	})
}

// The write comes just after the deadline, with a reading from just before it.
func TestWriteThatMeetsAnExpiredEntrySaysSo(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity, cfg.Shards, cfg.TTL = 64, 1, time.Hour
		for _, key := range []int{-1, -2, -1, -2, -1, -2} { // an overwrite, and an Add that needs room
			c, events := cachetest.Journaled(t, cfg)
			cachetest.AddRange(c, 0, 200)
			c.AddWithTTL(-1, 7, time.Millisecond)
			deadline := time.Now().Add(time.Millisecond)
			events.Take()
			for time.Now().Before(deadline) {
				c.Contains(199)
			}
			c.Add(key, 1)
			require.Equal(t, cachetest.Events{cachetest.Left(-1, 7, shardlru.Expired)}, events.Take())
			c.Close()
		}
	})
}
