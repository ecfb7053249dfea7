package shardlru

import (
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/forecast"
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
		loads := l.group.Stats()
		total.Loads, total.LoadErrors, total.LoadTime = loads.Loads, loads.LoadErrors, loads.LoadTime
		total.Remembered, total.Refreshes, total.RefreshErrors = loads.Remembered, loads.Refreshes, loads.RefreshErrors
	}
	total.Hits, total.Misses = c.lookups.Totals()
	c.eachShard(func(s *shard[K, V]) {
		total.Hits += s.counts.hits + uint64(s.hits)
		total.Misses += s.counts.misses + uint64(s.misses)
		total.Evictions += s.counts.evictions + uint64(s.evictions)
		total.Expirations += s.counts.expirations
		total.Rejections += s.counts.rejections
	})
	return total
}

// counts are a shard's totals, less the low bits that it keeps apart. Its hits and
// misses are those of lookups under the lock.
type counts struct{ hits, misses, evictions, expirations, rejections uint64 }

// bump adds one to a count whose low bits are kept apart. They sit on the line of
// the shard's mutex, where room is short, and where a write costs nothing more.
func bump(low *uint16, rest *uint64) {
	*low++
	if *low == 0 {
		*rest += 1 << 16
	}
}

// countUnlocked counts a lookup that took no lock.
func (c *sharded[K, V]) countUnlocked(key K, hash uint64, hit bool) {
	inline.Do(func() {
		if c.lookups == nil {
			return
		}
		c.lookups.Count(hit)
		if c.forecast != nil {
			c.forecastRead(key, hash, hit)
		}
	})
}

// An Estimate is the hit ratio, from 0 to 1, forecast for a capacity.
type Estimate struct {
	Capacity int64
	HitRatio float64
}

func (c *sharded[K, V]) Forecast() []Estimate {
	if c.forecast == nil || c.Capacity() == Unbounded {
		return nil
	}
	var curve []Estimate
	for _, e := range c.forecast.Estimates(c.lookupCount()) {
		curve = append(curve, Estimate(e))
	}
	return curve
}

func (c *sharded[K, V]) lookupCount() forecast.Totals {
	total := c.totals()
	return forecast.Totals{Lookups: total.Hits + total.Misses, Misses: total.Misses}
}

// forecastRead shows the forecaster a lookup, if it samples that key.
func (c *sharded[K, V]) forecastRead(key K, hash uint64, hit bool) {
	if !c.forecast.Samples(hash) {
		return
	}
	seen := forecast.Sighting{Hash: hash, Weight: 1, Deadline: clock.Never}
	if c.cfg.Weigher != nil || c.forecast.Timed.Load() {
		seen.Now = c.clock.Now()
		s := c.shardOf(hash)
		s.mu.Lock()
		if i := s.entries.Find(key, uint32(hash)); i != 0 {
			seen.Weight, seen.Deadline = s.entries.WeightOf(i), s.entries.Deadline(i)
		}
		s.mu.Unlock()
	}
	c.forecast.Read(seen, hit)
}

// forecastWrite shows the forecaster a store to a sampled key.
func (c *sharded[K, V]) forecastWrite(w *write[K, V], overwrite bool) {
	seen := forecast.Sighting{Hash: w.hash, Weight: w.Weight, Deadline: w.Times.Deadline(), Idles: limited(c.cfg.IdleTTL), Consults: w.consults}
	if seen.Deadline != clock.Never && !c.forecast.Timed.Load() {
		c.forecast.Timed.Store(true)
	}
	c.forecast.Write(seen, overwrite, c.Weight())
}
