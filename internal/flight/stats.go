package flight

import (
	"math"
	"time"
)

// Stats are a group's totals, as the root package's Stats describes them.
type Stats struct {
	LoadTime                 time.Duration // beside Loads, as every load writes both
	Loads, LoadErrors        uint64
	Refreshes, RefreshErrors uint64
	Remembered               uint64
	LoadsAbandoned           uint64
}

// Stats returns the totals so far, and how many loaders are running.
//
//go:noinline
func (g *group) Stats() (total Stats, loading int64) {
	g.eachStripe(func(s *stripe) {
		total.Loads += s.stats.Loads
		total.LoadErrors += s.stats.LoadErrors
		total.Refreshes += s.stats.Refreshes
		total.RefreshErrors += s.stats.RefreshErrors
		total.Remembered += s.stats.Remembered
		total.LoadsAbandoned += s.stats.LoadsAbandoned
		total.addTime(s.stats.LoadTime)
		for l := range s.running.loads.All {
			if !l.returned.Load() {
				loading++
			}
		}
	})
	return total, loading
}

// Inspect tells whether a key is being loaded, and whether a miss would join that load. It calls
// flightOf under the lock of the key's stripe, for the Flight of its ticket in force, or nil.
func (g *group) Inspect(hash uint64, flightOf func() any) (loading, joinable bool) {
	s, now := g.stripeOf(hash), g.cfg.Clock.Real()
	s.mu.Lock()
	defer s.mu.Unlock()
	f, loading := flightOf().(*flight)
	if !loading {
		return false, false
	}
	oldest := f.oldest()
	return true, oldest != nil && !oldest.isHung(now)
}

// addTime stops at the largest Duration, as a total must never fall.
func (s *Stats) addTime(d time.Duration) { s.LoadTime += min(d, math.MaxInt64-s.LoadTime) }

// count adds l to the statistics when it ends or times out, whichever comes first.
func (l *load) count(end int64, failed bool) {
	if !l.group.cfg.RecordStats {
		return
	}
	s := l.home()
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.counted {
		return
	}
	l.counted = true
	s.stats.Loads++
	s.stats.addTime(time.Duration(max(end-l.start, 0)))
	if failed {
		s.stats.LoadErrors++
	}
	if l.isRefresh() {
		s.stats.Refreshes++
		if failed {
			s.stats.RefreshErrors++
		}
	}
}
