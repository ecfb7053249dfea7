package pressure

import (
	"math/rand/v2"
	"runtime/debug"
	"sync"
	"time"
)

// A Surge is what happened when the values of a full cache became large.
type Surge struct {
	Peak    float64       // of the process, as a part of the limit
	Least   float64       // the lowest capacity, as a part of the large values that would fill the share
	Longest time.Duration // of a write, with its waits for a core and for the collector
}

// Surge fills the run's cache with small values, and then has its goroutines write large ones for
// PhaseTime. They take the samples themselves, as another goroutine would seldom get a core.
func (r Run) Surge() (Surge, error) {
	debug.FreeOSMemory()
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(r.Limit))
	cache, closeBudget, err := newCache(r.ceiling(), r.Policy, r.Budget)
	if err != nil {
		return Surge{}, err
	}
	defer closeBudget()
	for key := range uint64(r.ceiling()) {
		cache.Add(key, filled(Small))
	}

	limit, end := float64(r.Limit), time.Now().Add(r.PhaseTime)
	part := func() float64 { return float64(cache.Capacity()) * Large / (Share * limit) }
	seen := make([]Surge, r.Goroutines)
	var writers sync.WaitGroup
	for id := range seen {
		writers.Go(func() {
			keys, s := rand.New(rand.NewPCG(uint64(id), 0)), Surge{Least: part()}
			for i := id; i == id || time.Now().Before(end) && s.Peak < Fatal; i++ {
				value, start := filled(Large), time.Now()
				cache.Add(keys.Uint64N(4*uint64(r.ceiling())), value)
				s.Longest = max(s.Longest, time.Since(start))
				if i%32 == 0 {
					process, _ := read()
					s.Peak, s.Least = max(s.Peak, process/limit), min(s.Least, part())
				}
			}
			seen[id] = s
		})
	}
	writers.Wait()
	all := seen[0]
	for _, s := range seen {
		all = Surge{max(all.Peak, s.Peak), min(all.Least, s.Least), max(all.Longest, s.Longest)}
	}
	return all, nil
}
