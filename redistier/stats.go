package redistier

import (
	"context"
	"errors"
	"math"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/forecast"
)

// counts are the totals that the local cache cannot know.
type counts struct {
	loads, loadErrors atomic.Uint64
	loadTime, loading atomic.Int64
	abandoned         atomic.Uint64
	remembered        atomic.Uint64
	overtaken         atomic.Uint64 // values that were invalidated before they could be kept
}

// beginLoad counts a loader that starts with ctx, and returns the function to call when it returns.
func (c *Cache[V]) beginLoad(ctx context.Context) (ended func(failed bool)) {
	if !c.cfg.Local.RecordStats {
		return func(bool) {}
	}
	countIfAbandoned := func() {
		if isCancelled(ctx) && c.open.Err() == nil && !c.cfg.Local.FinishLoads {
			c.counts.abandoned.Add(1)
		}
	}
	c.counts.loading.Add(1)
	stop, count := context.AfterFunc(ctx, countIfAbandoned), c.counts.timeLoad(ctx)
	return func(failed bool) {
		if stop() {
			countIfAbandoned()
		}
		c.counts.loading.Add(-1)
		count(failed)
	}
}

// timeLoad returns the function to call when the load ends. If the deadline of
// ctx passes first, the load counts as failed then, as it may never end.
func (n *counts) timeLoad(ctx context.Context) (ended func(failed bool)) {
	began := time.Now()
	count := func(failed bool) {
		n.addLoadTime(time.Since(began))
		n.loads.Add(1)
		if failed {
			n.loadErrors.Add(1)
		}
	}
	deadline, ok := ctx.Deadline()
	if !ok {
		return count
	}
	timeout := time.AfterFunc(time.Until(deadline), func() { count(!isCancelled(ctx)) })
	return func(failed bool) {
		if timeout.Stop() {
			count(failed)
		}
	}
}

// isCancelled reports whether nobody wants the load of ctx, whose error is then no failure.
func isCancelled(ctx context.Context) bool { return errors.Is(ctx.Err(), context.Canceled) }

// addLoadTime stops at the largest Duration, as a total must never fall.
func (n *counts) addLoadTime(d time.Duration) {
	for {
		if total := n.loadTime.Load(); n.loadTime.CompareAndSwap(total, total+min(int64(d), math.MaxInt64-total)) {
			return
		}
	}
}

// Stats returns the cache's totals, which are zero without Local.RecordStats.
// A hit is a key that had a local copy, and a load is a call of a loader in this
// process. So a value that came from Redis is a miss, and no load. Remembered
// counts the misses that a stored absence answered. Removals counts the local
// copies that were dropped, mostly because their keys changed. Nothing is ever
// stale or refreshed.
func (c *Cache[V]) Stats() shardlru.Stats {
	remembered := c.counts.remembered.Load() // before Misses, which it must not exceed
	stats := c.local.Stats()
	if c.cfg.Local.RecordStats {
		stats.Remembered = remembered
		stats.Rejections += c.counts.overtaken.Load()
		stats.LoadErrors = c.counts.loadErrors.Load() // before Loads, which it must not exceed
		stats.Loads = c.counts.loads.Load()
		stats.LoadTime = time.Duration(c.counts.loadTime.Load())
		stats.LoadsAbandoned, stats.Loading = c.counts.abandoned.Load(), c.counts.loading.Load()
	}
	return stats
}

// Inspect returns what this process knows of key, as [shardlru.Cache.Inspect] does. It does not ask
// Redis, so the Outcome is 0 for a key that only Redis has. It is Hit for a local copy, and
// Remembered for a copy of an absence. It is Joined, and Loading is set, while this process
// loads the key or waits for another that does.
func (c *Cache[V]) Inspect(key string) shardlru.Info {
	info := c.local.Inspect(key)
	if absence := c.absences.Inspect(key); info.Outcome == 0 && absence.Outcome != 0 {
		info = shardlru.Info{Outcome: shardlru.Remembered, ExpiresIn: absence.ExpiresIn, StaleIn: shardlru.Forever, Err: shardlru.ErrNotFound}
	}
	info.Loading = c.hasLease(key) || c.watches.has(key) || c.spare.Inspect(key).Loading
	if info.Outcome == 0 && info.Loading {
		info.Outcome = shardlru.Joined
	}
	return info
}

func (c *Cache[V]) hasLease(key string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, l := range c.leases {
		if l.key == key && !l.over() {
			return true
		}
	}
	return false
}

// HotKeys samples this process's lookups, as [shardlru.Cache.HotKeys] does. As in
// [Cache.Stats], a hit is a key that had a local copy. It is nil without Local.RecordStats.
func (c *Cache[V]) HotKeys(ctx context.Context, n int) []shardlru.HotKey[string] {
	return c.local.HotKeys(ctx, n)
}

// Len returns the number of local copies.
func (c *Cache[V]) Len() int { return c.local.Len() }

// Weight returns the total weight of the local copies.
func (c *Cache[V]) Weight() int64 { return c.local.Weight() }

// Capacity returns Local.Capacity, or the capacity of the last [Cache.Resize].
func (c *Cache[V]) Capacity() int64 { return c.local.Capacity() }

// A tap lets promstats and otelstats read the forecast's running totals. It is embedded in a
// Cache, under this name so that it is not exported.
type tap = forecast.Tap

// Forecast returns the share of local hits that other capacities would have had,
// as [shardlru.Cache.Forecast] does. It is nil without Local.Forecast.
func (c *Cache[V]) Forecast() []shardlru.Estimate { return c.local.Forecast() }
