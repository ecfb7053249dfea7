package metrics

import (
	"math"
	"sync"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/forecast"
)

// A scaleReading is the forecast at one multiple of the capacity.
type scaleReading struct {
	shardlru.Estimate
	hits, lookups uint64
}

// A forecastReader turns a forecast's tally into counters. The tally's hits are estimates from a
// sample, and may fall a little, which a metrics system would take for a restart.
type forecastReader struct {
	cache Source

	mu    sync.Mutex
	last  forecast.Tally
	hits  [len(Scales)]uint64
	carry [len(Scales)]float64 // what the counters have yet to gain, or to lose by gaining less
}

func (f *forecastReader) read() (readings []scaleReading) {
	f.mu.Lock()
	defer f.mu.Unlock()
	estimates := f.cache.Forecast()
	if len(estimates) == 0 {
		return nil
	}
	estimates = estimates[:min(len(estimates), len(Scales))]
	f.advance(f.tally(estimates))
	for i, e := range estimates {
		readings = append(readings, scaleReading{e, f.hits[i], f.last.Lookups})
	}
	return readings
}

// tally is the cache's own, unless the Source is a user's type that hides it. The totals then
// follow from the estimates, which is as good until a Resize.
func (f *forecastReader) tally(estimates []shardlru.Estimate) forecast.Tally {
	tally, ok := forecast.TallyOf(f.cache)
	if !ok {
		stats := f.cache.Stats()
		tally.Lookups = stats.Hits + stats.Misses
		for i, e := range estimates {
			tally.Hits[i] = e.HitRatio * float64(tally.Lookups)
		}
	}
	return tally
}

// advance adds the hits since the last tally, but never fewer than none or more than the lookups.
// The rest is carried over, within a bound, so that an old error cannot hide what happens now.
func (f *forecastReader) advance(now forecast.Tally) {
	if now.Lookups <= f.last.Lookups {
		return
	}
	lookups := float64(now.Lookups - f.last.Lookups)
	for i := range f.hits {
		due := now.Hits[i] - f.last.Hits[i] + f.carry[i]
		gain := min(max(math.Round(due), 0), lookups)
		f.hits[i] += uint64(gain)
		f.carry[i] = min(max(due-gain, -lookups), lookups)
	}
	f.last = now
}
