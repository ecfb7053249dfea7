package redistier

import (
	"context"
	"errors"
	"math"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru"
)

// counts are the totals that the local cache cannot know.
type counts struct {
	loads, loadErrors atomic.Uint64
	loadTime          atomic.Int64
	remembered        atomic.Uint64
	overtaken         atomic.Uint64 // values that were invalidated before they could be kept
}

// beginLoad returns the function to call when the load ends. If the deadline of
// ctx passes first, the load counts as failed then, as it may never end.
func (n *counts) beginLoad(ctx context.Context) (ended func(failed bool)) {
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
// counts the misses that a stored absence answered. Nothing is ever refreshed.
func (c *Cache[V]) Stats() shardlru.Stats {
	remembered := c.counts.remembered.Load() // before Misses, which it must not exceed
	stats := c.local.Stats()
	if c.cfg.Local.RecordStats {
		stats.Remembered = remembered
		stats.Rejections += c.counts.overtaken.Load()
		stats.LoadErrors = c.counts.loadErrors.Load() // before Loads, which it must not exceed
		stats.Loads = c.counts.loads.Load()
		stats.LoadTime = time.Duration(c.counts.loadTime.Load())
	}
	return stats
}

// Len returns the number of local copies.
func (c *Cache[V]) Len() int { return c.local.Len() }

// Weight returns the total weight of the local copies.
func (c *Cache[V]) Weight() int64 { return c.local.Weight() }

// Capacity returns Local.Capacity, or the capacity of the last [Cache.Resize].
func (c *Cache[V]) Capacity() int64 { return c.local.Capacity() }

// Forecast returns the share of local hits that other capacities would have had,
// as [shardlru.Cache.Forecast] does. It is nil without Local.Forecast.
func (c *Cache[V]) Forecast() []shardlru.Estimate { return c.local.Forecast() }
