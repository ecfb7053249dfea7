package shardlru

import (
	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/forecast"
)

// An Estimate is the hit ratio, from 0 to 1, forecast for a capacity.
type Estimate struct {
	Capacity int64
	HitRatio float64
}

// Forecast returns the hit ratios that the lookups so far would have had, under
// this cache's policy, at ¼, ½, 1, 2 and 4 times its capacity. It returns nil
// without Config.Forecast, and while the cache is unbounded.
//
// The figures come from a sample of the keys. They follow weights, removals, the
// TTLs of stores, and Resize; after a Resize by more than four times they cover
// only the lookups since. They leave out sharding and SetTTL, and assume that a
// smaller cache would have been refilled after each further miss.
func (c *Cache[K, V]) Forecast() []Estimate {
	if c.forecast == nil || c.Capacity() == Unbounded {
		return nil
	}
	var curve []Estimate
	for _, e := range c.forecast.Estimates(c.lookups()) {
		curve = append(curve, Estimate(e))
	}
	return curve
}

func (c *Cache[K, V]) lookups() uint64 {
	total := c.totals()
	return total.Hits + total.Misses
}

// forecastRead shows the forecaster a lookup of a sampled key.
func (c *Cache[K, V]) forecastRead(key K, hash uint64, state presence) {
	seen := forecast.Sighting{Hash: hash, Weight: 1, Deadline: engine.Never}
	if c.cfg.Weigher != nil || c.forecast.Timed.Load() {
		seen.Now = c.clock()
		s, i := c.lock(key, hash)
		if i != 0 {
			seen.Weight, seen.Deadline = s.entries.WeightOf(i), s.entries.Deadline(i)
		}
		s.mu.Unlock()
	}
	c.forecast.Read(seen, state != absent)
}

// forecastWrite shows the forecaster a store to a sampled key.
func (c *Cache[K, V]) forecastWrite(w *write[K, V], overwrite bool) {
	seen := forecast.Sighting{Hash: w.hash, Weight: w.weight, Deadline: engine.Never}
	if ttl := min(w.ttl, orForever(c.cfg.IdleTTL)); ttl != Forever {
		seen.Deadline = after(c.clock(), ttl)
		if !c.forecast.Timed.Load() {
			c.forecast.Timed.Store(true)
		}
	}
	c.forecast.Write(seen, overwrite)
}
