// Package forecast estimates a cache's hit ratio at other capacities.
package forecast

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/policy"
	"github.com/shardlru/shardlru/internal/table"
)

// An Estimate is the hit ratio at a capacity.
type Estimate struct {
	Capacity int64
	HitRatio float64
}

// A Sighting is a sampled key, and what the real cache holds for it.
type Sighting struct {
	Hash             uint64
	Weight, Deadline int64
	Now              int64 // the time of a lookup, or 0 if no key has a deadline
}

// A Forecaster runs scaled-down copies of the cache on the keys whose hashes
// fall in a sample (Waldspurger and others, "Cache Modeling and Optimization
// using Miniature Simulations"). A copy sees a fraction of the keys, and has
// that fraction of the capacity that it stands for.
type Forecaster struct {
	limit    atomic.Uint64 // a key is sampled if the low half of its hash is below it
	Timed    atomic.Bool   // for the caller: some sampled key has had a deadline
	weighted bool
	_        [64]byte

	mu       sync.Mutex
	capacity int64
	minis    [copies]mini
	misses   [copies]float64 // scaled up to all keys
	skipped  uint64          // the lookups before misses began
}

// A mini maps hashes to deadlines.
type mini struct {
	entries  engine.Engine[uint64, int64]
	capacity int64
}

const (
	copies  = 5
	allKeys = 1 << 32

	// miniEntries is the size of the copy that stands for the real capacity. Twice
	// as many cut the mean error from 1.0 points to 0.7, at twice the cost.
	miniEntries = 512
)

// New returns a Forecaster that samples nothing until its first Resize.
func New(spec policy.Spec, weighted bool) *Forecaster {
	f := &Forecaster{weighted: weighted}
	for i := range f.minis {
		f.minis[i].entries.Init(spec.NewGroup(), table.Options{Weighted: weighted})
	}
	return f
}

// Samples reports whether a key is in the sample. f may be nil.
func (f *Forecaster) Samples(hash uint64) bool {
	return f != nil && uint64(uint32(hash)) < f.limit.Load()
}

// scaled returns the capacity that copy i stands for.
func (f *Forecaster) scaled(i int) int64 {
	if i < 2 {
		return max(f.capacity>>(2-i), 1)
	}
	if f.capacity > math.MaxInt64>>(i-2) {
		return math.MaxInt64
	}
	return f.capacity << (i - 2)
}

// Resize follows a change of capacity, after so many lookups. The misses so far
// are read off the old curve at the new capacities. If the old curve does not
// reach the new capacity, counting starts again.
func (f *Forecaster) Resize(capacity int64, lookups uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	doublings := math.Log2(float64(capacity) / float64(f.capacity))
	limit, old := f.limit.Load(), f.misses
	if math.Abs(doublings) > 2 || f.capacity == math.MaxInt64 {
		limit, old, f.skipped = allKeys, [copies]float64{}, lookups
	}
	for i := range f.misses {
		at := min(max(float64(i)+doublings, 0), copies-1)
		below := min(int(at), copies-2)
		f.misses[i] = old[below] + (old[below+1]-old[below])*(at-float64(below))
	}
	switch f.capacity = capacity; {
	case capacity == math.MaxInt64:
		limit = 0
	case !f.weighted:
		limit = min(max(allKeys*miniEntries/uint64(capacity), 1), allKeys)
	}
	f.narrow(limit)
}

// narrow sets the sample's limit, and fits the copies to it.
func (f *Forecaster) narrow(limit uint64) {
	f.limit.Store(limit)
	for i := range f.minis {
		m := &f.minis[i]
		for _, hash := range m.entries.Keys(nil) {
			if !f.Samples(hash) {
				m.entries.Remove(m.find(hash), false)
			}
		}
		m.capacity = max(int64(min(math.Round(float64(f.scaled(i))*float64(limit)/allKeys), 1<<62)), 1)
		m.entries.SetRoom(m.capacity, m.capacity)
		m.evictTo(m.capacity, 0)
		m.entries.Shrink()
	}
}

// Read counts a lookup. A copy that misses a key which the real cache holds
// stores it, as the application would have.
func (f *Forecaster) Read(seen Sighting, hit bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.Samples(seen.Hash) {
		return // the sample has just narrowed
	}
	for i := range f.minis {
		m := &f.minis[i]
		at := m.find(seen.Hash)
		if at != 0 && m.entries.Value(at) > seen.Now {
			m.entries.Use(at)
			if !hit || m.entries.Value(at) == seen.Deadline {
				continue
			}
		} else {
			m.entries.Miss(miniHash(seen.Hash))
			f.misses[i] += allKeys / float64(f.limit.Load())
		}
		if hit {
			m.put(at, seen)
		}
	}
	f.bound()
}

// Write applies a store. One that fills a miss is no use of the key in a copy
// that had hit.
func (f *Forecaster) Write(seen Sighting, overwrite bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for i := range f.minis {
		m := &f.minis[i]
		at := m.find(seen.Hash)
		if at != 0 && overwrite {
			m.entries.Use(at)
		}
		m.put(at, seen)
	}
	f.bound()
}

// bound narrows the sample when the copies hold too many entries, which a
// capacity in weight does not tell in advance.
func (f *Forecaster) bound() {
	for f.minis[copies-1].entries.Len > 5*miniEntries && f.limit.Load() > 1 {
		f.narrow(f.limit.Load() * 3 / 4)
	}
}

// Remove applies a removal. f may be nil.
func (f *Forecaster) Remove(hash uint64) {
	if !f.Samples(hash) {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for i := range f.minis {
		if at := f.minis[i].find(hash); at != 0 {
			f.minis[i].entries.Remove(at, false)
		}
	}
}

// Clear empties the copies. f may be nil.
func (f *Forecaster) Clear() {
	if f == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for i := range f.minis {
		f.minis[i].entries.Clear()
	}
}

// Estimates divides the scaled misses by all lookups, not the sampled misses by
// the sampled lookups. A hot key in or out of the sample changes the number of
// sampled lookups a lot, and that of misses hardly at all.
func (f *Forecaster) Estimates(lookups uint64) []Estimate {
	f.mu.Lock()
	defer f.mu.Unlock()
	estimates := make([]Estimate, len(f.minis))
	for i := range estimates {
		estimates[i].Capacity = f.scaled(i)
		if lookups > f.skipped {
			estimates[i].HitRatio = max(1-f.misses[i]/float64(lookups-f.skipped), 0)
		}
	}
	return estimates
}

// miniHash folds in the high half, as sampling leaves the low one small.
func miniHash(hash uint64) uint32 { return uint32(hash * 0x9e3779b97f4a7c15 >> 32) }

func (m *mini) find(hash uint64) uint32 { return m.entries.Find(hash, miniHash(hash)) }

func (m *mini) evictTo(limit int64, keep uint32) {
	m.entries.EvictTo(limit, keep, func(uint64, int64) {})
}

// put stores a sighting whose entry is at, or 0.
func (m *mini) put(at uint32, seen Sighting) {
	if seen.Weight > m.capacity {
		if at != 0 {
			m.entries.Remove(at, false)
		}
		return
	}
	m.evictTo(m.capacity-seen.Weight, at)
	if at == 0 {
		m.entries.Insert(seen.Hash, miniHash(seen.Hash), seen.Deadline, seen.Weight, nil)
	} else {
		m.entries.Update(at, seen.Deadline, seen.Weight, nil)
	}
}
