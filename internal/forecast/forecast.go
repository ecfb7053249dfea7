// Package forecast estimates a cache's hit ratio at other capacities.
package forecast

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/policy"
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
	Cost             policy.Cost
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
	minis    any            // see minisOf
	extra    [sizes]float64 // misses beyond the real cache's, scaled up to all keys
	allExtra [sizes]float64 // the same, but as they were counted: Resize leaves them alone
	recent   [64]uint64     // hashes that were looked up lately
	skipped  uint64         // the lookups that the estimates leave out
	readyAt  uint64         // there are no estimates before so many lookups

	// The first resized lookups after the skipped ones were counted at capacities whose
	// mean logarithm is meanLog, and the rest at the present one.
	resized uint64
	meanLog float64
}

// minis has a mini for each size but the real one.
type minis [sizes - 1]mini

// minisOf returns the minis of f. Their type is hidden from its fields and methods, or every
// package that makes a cache would compile their engine again.
func minisOf(f *Forecaster) *minis { return f.minis.(*minis) }

const (
	sizes    = 5 // each is twice the one before
	realSize = 2
	allKeys  = 1 << 32

	// sampleEntries is how many of the entries that fit in the real cache are
	// sampled. Half as many cost half as much, for an error two fifths larger.
	sampleEntries = 1024

	// maxEntries keeps the weighted copies under 1 MB, even if each holds so many.
	maxEntries = 3500

	// smallDrift is the doublings by which the capacity may wander from its mean before
	// the counts are moved to it, or fall before the sample widens.
	smallDrift = 0.25
)

// sizeOf has the size that each mini stands for.
var sizeOf = [sizes - 1]int{0, 1, 3, 4}

// New returns a Forecaster that samples nothing until its first Resize.
func New(spec policy.Spec, weighted bool) *Forecaster {
	f := &Forecaster{minis: new(minis), weighted: weighted}
	for i := range minisOf(f) {
		minisOf(f)[i].entries.Init(spec.NewFamily(), table.Options{Weighted: weighted})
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

// drift returns the doublings from the mean capacity of the counted lookups to capacity.
func (f *Forecaster) drift(capacity int64, sofar Totals) float64 {
	mean := math.Log2(float64(f.capacity))
	if f.resized != 0 {
		mean += (f.meanLog - mean) * float64(f.resized) / float64(max(f.counted(sofar), f.resized))
	}
	return math.Log2(float64(capacity)) - mean
}

// counted returns how many lookups the estimates cover. Totals may arrive out of order.
func (f *Forecaster) counted(sofar Totals) uint64 { return max(sofar.Lookups, f.skipped) - f.skipped }

// extraAt interpolates the extra misses for sizes that are larger by some doublings.
func (f *Forecaster) extraAt(doublings float64) (extra [sizes]float64) {
	for i := range extra {
		at := min(max(float64(i)+doublings, 0), sizes-1)
		below := min(int(at), sizes-2)
		extra[i] = f.extra[below] + (f.extra[below+1]-f.extra[below])*(at-float64(below))
	}
	return extra
}

// Resize follows a change of capacity. The misses so far at each new size are
// interpolated between those at the old sizes. If the new capacity is outside the
// old sizes, counting starts again.
//
// Each interpolation blurs the curve, and each key that joins the sample misses in the
// copies. A memory budget resizes all the time, so a small change does neither: it is
// left for Estimates to allow for.
func (f *Forecaster) Resize(capacity int64, sofar Totals) {
	f.mu.Lock()
	defer f.mu.Unlock()
	limit, drift := f.limit.Load(), f.drift(capacity, sofar)
	f.resized, f.meanLog = 0, math.Log2(float64(capacity))-drift
	switch {
	case math.Abs(drift) > 2 || f.capacity == math.MaxInt64:
		for i := range f.extra {
			f.extra[i] = -float64(sofar.Misses)
		}
		f.skipped, f.readyAt, limit = sofar.Lookups, 0, allKeys
	case math.Abs(drift) > smallDrift:
		f.extra = f.extraAt(drift)
	default:
		f.resized = f.counted(sofar)
	}
	f.capacity = capacity
	switch want := min(max(allKeys*sampleEntries/uint64(capacity), 1), allKeys); {
	case capacity == math.MaxInt64:
		limit = 0
	case !f.weighted && (want < limit || math.Log2(float64(want)/float64(limit)) > smallDrift):
		limit = want
	}
	f.narrow(limit)
}

// narrow sets the sample's limit, and fits the copies to it.
func (f *Forecaster) narrow(limit uint64) {
	narrower := limit < f.limit.Swap(limit)
	for i := range minisOf(f) {
		m := &minisOf(f)[i]
		if narrower {
			m.retain(f.Samples)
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
	var differs [len(minis{})]bool
	for i := range minisOf(f) {
		differs[i] = minisOf(f)[i].read(seen, hit) != hit
	}
	// If smaller and larger copies all differ from the real cache about a hot key,
	// capacity is not the cause. It is a change that they were not told of, or were
	// told of in another order, as happens all the time to a key that is often
	// removed. A cold key can be evicted from the smaller and expired in the larger.
	recent := &f.recent[miniHash(seen.Hash)%uint32(len(f.recent))]
	hot := *recent == seen.Hash
	*recent = seen.Hash
	if !hot || slices.Contains(differs[:], false) {
		change := 1 / minisOf(f)[0].rate
		if !hit {
			change = -change
		}
		for i, size := range sizeOf {
			if differs[i] {
				f.extra[size] += change
				f.allExtra[size] += change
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
	for i := range minisOf(f) {
		minisOf(f)[i].write(seen, overwrite)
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
	rate, largest := float64(f.limit.Load())/allKeys, &minisOf(f)[len(minisOf(f))-1].entries
	if rate < 1 && largest.Len >= 64 && total < f.capacity-f.capacity/16 {
		if measured := float64(largest.Weight) / float64(total); math.Abs(measured/rate-1) < 4/math.Sqrt(float64(largest.Len)) {
			rate = measured
		}
	}
	for i := range minisOf(f) {
		minisOf(f)[i].setRate(rate)
	}
}

// bound narrows the sample when the copies hold too many entries, which a
// capacity in weight does not tell in advance.
func (f *Forecaster) bound() {
	for f.weighted && minisOf(f)[len(minisOf(f))-1].entries.Len > maxEntries && f.limit.Load() > 1 {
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
	for i := range minisOf(f) {
		minisOf(f)[i].remove(hash)
	}
}

// Clear empties the copies. f may be nil.
func (f *Forecaster) Clear() {
	if f == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for i := range minisOf(f) {
		minisOf(f)[i].entries.Clear()
	}
}

// Estimates returns the hit ratio at each size, from the smallest, or nil if it is too soon
// after a Restore.
func (f *Forecaster) Estimates(sofar Totals) []Estimate {
	f.mu.Lock()
	defer f.mu.Unlock()
	if sofar.Lookups < f.readyAt {
		return nil
	}
	estimates, extra := make([]Estimate, sizes), f.extraAt(f.drift(f.capacity, sofar))
	for i := range estimates {
		estimates[i].Capacity = f.scaled(i)
		if lookups := float64(f.counted(sofar)); lookups > 0 {
			estimates[i].HitRatio = min(max((lookups-float64(sofar.Misses)-extra[i])/lookups, 0), 1)
		}
	}
	return estimates
}
