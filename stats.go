package shardlru

import (
	"time"

	"github.com/shardlru/shardlru/internal/cpu/inline"
)

// Stats are a cache's totals since New. Every call that has returned is counted.
type Stats struct {
	// Hits and Misses count the keys that Get, GetOrAdd, GetOrLoad, Fetch,
	// GetOrLoadMany and Acquire looked up.
	Hits, Misses uint64

	// Evictions, Expirations and Rejections count the values that left as
	// Evicted, Expired and Rejected.
	Evictions, Expirations, Rejections uint64

	// Loads counts the loader calls that have ended or timed out, refreshes
	// included; a batch is one. LoadErrors counts those that failed, other than by
	// ErrNotFound or because nobody wanted them any more.
	Loads, LoadErrors uint64

	// LoadTime is the time spent in those calls. It stops at the largest Duration.
	LoadTime time.Duration

	// Remembered counts the Misses that a remembered absence or error answered.
	Remembered uint64

	// Refreshes and RefreshErrors count the Loads and LoadErrors that ran in the
	// background, for a stale hit.
	Refreshes, RefreshErrors uint64

	// StaleHits counts the Hits that were past their refresh time.
	StaleHits uint64

	// Removals counts the values that left as Removed.
	Removals uint64

	// LoadsAbandoned counts the loads that were cancelled because their callers had left.
	LoadsAbandoned uint64

	// Loading is no total. It is how many loaders are running now, including those
	// that have timed out or been cancelled and have yet to return.
	Loading int64
}

// HitRatio returns the share of lookups that hit, or 0 if there were none.
func (s Stats) HitRatio() float64 {
	return float64(s.Hits) / float64(max(s.Hits+s.Misses, 1))
}

func (c *sharded[K, V]) Stats() Stats {
	if !c.cfg.RecordStats {
		return Stats{}
	}
	return c.totals()
}

func (c *sharded[K, V]) totals() Stats {
	var total Stats
	if l := c.loads.Load(); l != nil {
		loads, running := l.group.Stats()
		total.Loading, total.LoadsAbandoned = running, loads.LoadsAbandoned
		total.Loads, total.LoadErrors, total.LoadTime = loads.Loads, loads.LoadErrors, loads.LoadTime
		total.Remembered, total.Refreshes, total.RefreshErrors = loads.Remembered, loads.Refreshes, loads.RefreshErrors
	}
	total.Hits, total.Misses, total.StaleHits = c.lookups.Totals()
	c.eachShard(func(s *shard[K, V]) {
		total.Hits += s.counts.hits + uint64(s.hits)
		total.Misses += s.counts.misses + uint64(s.misses)
		total.Evictions += s.counts.evictions + uint64(s.evictions)
		total.Expirations += s.counts.expirations
		total.Rejections += s.counts.rejections
		total.Removals += s.counts.removals
	})
	return total
}

// counts are a shard's totals, less the low bits that it keeps apart. Its hits and
// misses are those of lookups under the lock.
type counts struct{ hits, misses, evictions, expirations, rejections, removals uint64 }

// bump adds one to a count whose low bits are kept apart, and returns those. They sit on the
// line of the shard's mutex, where room is short, and where a write costs nothing more.
func bump(low uint16, rest *uint64) uint16 {
	low++
	if low == 0 {
		*rest += 1 << 16
	}
	return low
}

// countUnlocked counts a lookup that took no lock.
func countUnlocked[K comparable, V any](c *sharded[K, V], key K, hash uint64, hit bool) {
	inline.Do(func() {
		if len(c.lookups) == 0 {
			return
		}
		c.lookups.Count(hit)
		if c.observers.Load() != 0 && (c.forecast.Samples(hash) || c.hotKeys.Active()) {
			c.observe(key, hash, hit)
		}
	})
}

// observe shows a lookup to the forecaster and to the calls of HotKeys. No shard may be locked.
func (c *sharded[K, V]) observe(key K, hash uint64, hit bool) {
	if c.forecast.Samples(hash) {
		c.forecastRead(key, hash, hit)
	}
	c.hotKeys.Record(key, uint32(hash), hit)
}
