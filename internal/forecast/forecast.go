// Package forecast estimates a cache's hit ratio at other capacities.
package forecast

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"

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
	Idles            bool  // a hit puts off the deadline
	Consults         bool  // the writer was shown the old value, or its absence
}

// Totals are the real cache's counts of all lookups.
type Totals struct{ Lookups, Misses uint64 }

// A Forecaster runs scaled-down copies of the cache on the keys whose hashes
// fall in a sample (Waldspurger and others, "Cache Modeling and Optimization
// using Miniature Simulations"). A copy sees a fraction of the keys, and has
// that fraction of the capacity that it stands for.
//
// The sample estimates only how many more or fewer misses there would be than the
// real cache has counted. Estimating the misses themselves fails when a few keys
// cause many of them, by being absent, removed or expired: each of those keys is in
// the sample or not. But they miss at any capacity, so they add no difference.
type Forecaster struct {
	limit    atomic.Uint64 // a key is sampled if the low half of its hash is below it
	Timed    atomic.Bool   // for the caller: some sampled key has had a deadline
	weighted bool
	_        [64]byte

	mu       sync.Mutex
	capacity int64
	minis    [sizes - 1]mini // for each size but the real one
	extra    [sizes]float64  // misses beyond the real cache's, scaled up to all keys
	recent   [64]uint64      // hashes that were looked up lately
	skipped  uint64          // the lookups that the estimates leave out
}

const (
	sizes    = 5 // each is twice the one before
	realSize = 2
	allKeys  = 1 << 32

	// sampleEntries is how many of the entries that fit in the real cache are
	// sampled. Half as many cost half as much, for an error two fifths larger.
	sampleEntries = 1024

	// maxEntries keeps the weighted copies under 1 MB, even if each holds so many.
	maxEntries = 3500
)

// sizeOf has the size that each mini stands for.
var sizeOf = [sizes - 1]int{0, 1, 3, 4}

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

// scaled returns the capacity of size i.
func (f *Forecaster) scaled(i int) int64 {
	if i < realSize {
		return max(f.capacity>>(realSize-i), 1)
	}
	if f.capacity > math.MaxInt64>>(i-realSize) {
		return math.MaxInt64
	}
	return f.capacity << (i - realSize)
}

// Resize follows a change of capacity. The misses so far at each new size are
// interpolated between those at the old sizes. If the new capacity is outside the
// old sizes, counting starts again.
func (f *Forecaster) Resize(capacity int64, sofar Totals) {
	f.mu.Lock()
	defer f.mu.Unlock()
	doublings := math.Log2(float64(capacity) / float64(f.capacity))
	limit, old := f.limit.Load(), f.extra
	afresh := math.Abs(doublings) > 2 || f.capacity == math.MaxInt64
	for i := range f.extra {
		at := min(max(float64(i)+doublings, 0), sizes-1)
		below := min(int(at), sizes-2)
		if f.extra[i] = old[below] + (old[below+1]-old[below])*(at-float64(below)); afresh {
			f.extra[i], f.skipped, limit = -float64(sofar.Misses), sofar.Lookups, allKeys
		}
	}
	switch f.capacity = capacity; {
	case capacity == math.MaxInt64:
		limit = 0
	case !f.weighted:
		limit = min(max(allKeys*sampleEntries/uint64(capacity), 1), allKeys)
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
				m.remove(hash)
			}
		}
		m.resize(f.scaled(sizeOf[i]), float64(limit)/allKeys)
	}
}

// Read counts a lookup, which the real cache hit or missed.
func (f *Forecaster) Read(seen Sighting, hit bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.Samples(seen.Hash) {
		return // the sample has just narrowed
	}
	var differs [len(f.minis)]bool
	for i := range f.minis {
		differs[i] = f.minis[i].read(seen, hit) != hit
	}
	// If smaller and larger copies all differ from the real cache about a hot key,
	// capacity is not the cause. It is a change that they were not told of, or were
	// told of in another order, as happens all the time to a key that is often
	// removed. A cold key can be evicted from the smaller and expired in the larger.
	recent := &f.recent[miniHash(seen.Hash)%uint32(len(f.recent))]
	hot := *recent == seen.Hash
	if *recent = seen.Hash; !hot || slices.Contains(differs[:], false) {
		change := 1 / f.minis[0].rate
		if !hit {
			change = -change
		}
		for i, size := range sizeOf {
			if differs[i] {
				f.extra[size] += change
			}
		}
	}
	f.bound()
}

// Write applies a store. overwrite says that the real cache held the key, and
// total is the weight of all that it holds.
func (f *Forecaster) Write(seen Sighting, overwrite bool, total int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.Samples(seen.Hash) {
		return
	}
	for i := range f.minis {
		f.minis[i].write(seen, overwrite)
	}
	f.bound()
	f.calibrate(total)
}

// calibrate fits the copies to the share of the keys that the sample really has.
// By chance that is a few percent off its nominal share, which is as many points
// of hit ratio where the curve is steep.
//
// The share can be measured while the real cache has room to spare, as the largest
// copy then holds just the sampled part of it. If the result is further off than
// chance explains, the two hold different keys.
func (f *Forecaster) calibrate(total int64) {
	rate, largest := float64(f.limit.Load())/allKeys, &f.minis[len(f.minis)-1].entries
	if rate < 1 && largest.Len >= 64 && total < f.capacity-f.capacity/16 {
		if measured := float64(largest.Weight) / float64(total); math.Abs(measured/rate-1) < 4/math.Sqrt(float64(largest.Len)) {
			rate = measured
		}
	}
	for i := range f.minis {
		f.minis[i].setRate(rate)
	}
}

// bound narrows the sample when the copies hold too many entries, which a
// capacity in weight does not tell in advance.
func (f *Forecaster) bound() {
	for f.weighted && f.minis[len(f.minis)-1].entries.Len > maxEntries && f.limit.Load() > 1 {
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
		f.minis[i].remove(hash)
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

// Estimates returns the hit ratio at each size, from the smallest.
func (f *Forecaster) Estimates(sofar Totals) []Estimate {
	f.mu.Lock()
	defer f.mu.Unlock()
	estimates := make([]Estimate, sizes)
	for i := range estimates {
		estimates[i].Capacity = f.scaled(i)
		if sofar.Lookups > f.skipped {
			lookups := float64(sofar.Lookups - f.skipped)
			estimates[i].HitRatio = min(max((lookups-float64(sofar.Misses)-f.extra[i])/lookups, 0), 1)
		}
	}
	return estimates
}
