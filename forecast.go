package shardlru

import (
	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/forecast"
)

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

// A tap is embedded in a Cache, under this name so that it is not exported.
type tap = forecast.Tap

//go:noinline
func (c *sharded[K, V]) newTap() tap {
	if c.forecast == nil {
		return tap{}
	}
	return forecast.NewTap(func() forecast.Tally { return c.forecast.Tally(c.lookupCount()) })
}

//go:noinline
func (c *sharded[K, V]) lookupCount() forecast.Totals {
	total := c.totals()
	return forecast.Totals{Lookups: total.Hits + total.Misses, Misses: total.Misses}
}

// forecastRead shows the forecaster a lookup of a sampled key.
func (c *sharded[K, V]) forecastRead(key K, hash uint64, hit bool) {
	seen := forecast.Sighting{Hash: hash, Weight: 1, Deadline: clock.Never}
	if c.cfg.Weigher != nil || c.cfg.Cost != nil || c.forecast.Timed.Load() {
		seen.Now = c.clock.Now()
		s := c.shardOf(hash)
		s.mu.Lock()
		if i := s.rareFind(key, hash); i != 0 {
			seen.Weight, seen.Cost, seen.Deadline = s.entries.WeightOf(i), s.entries.CostOf(i), s.entries.Deadline(i)
		}
		s.mu.Unlock()
	}
	c.forecast.Read(seen, hit)
}

// forecastWrite shows the forecaster a store to a sampled key.
func (c *sharded[K, V]) forecastWrite(w *write[K, V], overwrite bool) {
	c.forecast.Write(c.sightingOf(w), overwrite, c.Weight())
}

// sightingOf describes a write to the forecaster, and notes if it has a deadline.
func (c *sharded[K, V]) sightingOf(w *write[K, V]) forecast.Sighting {
	seen := forecast.Sighting{Hash: w.hash, Weight: w.Weight, Cost: w.Cost, Deadline: w.Times.Deadline(), Idles: limited(c.cfg.IdleTTL), Consults: w.consults}
	if seen.Deadline != clock.Never && !c.forecast.Timed.Load() {
		c.forecast.Timed.Store(true)
	}
	return seen
}
