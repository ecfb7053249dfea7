package memory

import "math"

const (
	// The scale stays put while the memory in use is from settled to 1 times the share.
	// Otherwise it moves so as to bring that to aim times the share.
	settled = 0.95
	aim     = 0.975

	maxGrowth = 4 // of the scale, at one collection
)

// A reading is what a Budget knows of the process after a collection, in bytes.
type reading struct{ used, share, limit float64 }

// An account is what a scaler knows of one cache.
type account struct {
	ceiling, floor int64

	// The Budget sets these before each update.
	bound   int64   // the capacity that it has
	weight  float64 // at least 1
	written float64 // the weight that was stored since the last update

	lastWeight float64 // at the last update; 0: there was none
	bytes      float64 // an estimate of what the cache holds
	rise       float64 // the part of bytes that came with the last writes, beyond what their weight explains
	spared     float64 // the part of rise that the last cut has left
}

// capacityAt returns the cache's capacity at a scale.
func (a *account) capacityAt(scale float64) int64 {
	if capacity := a.roomAt(scale); capacity < float64(a.ceiling) {
		return int64(capacity)
	}
	return a.ceiling
}

// roomAt is capacityAt before it is rounded.
func (a *account) roomAt(scale float64) float64 {
	return min(max(scale*float64(a.ceiling), float64(a.floor), 1), float64(a.ceiling))
}

// A scaler chooses the caches' scale after each collection. Its rule has two steps:
//
//  1. Estimate the bytes of each cache, from how the heap has moved with its weight. A rise
//     that no weight explains is put down to the entries that were just written.
//  2. Take the largest scale at which those estimates fit in the share.
//
// To treat the caches as one would be simpler, but fails when a small one is full and a large
// one is not: a lower scale then frees nothing, until it suddenly frees too much.
type scaler struct {
	scale float64 // from 0 to 1
	used  float64 // at the last update
	rise  float64 // how much of that no weight explained
}

// update takes a reading, and moves the scale.
func (s *scaler) update(r reading, caches []*account) {
	rise := s.estimate(r.used, caches)
	// One rise may be the rest of the program. If it goes on, and the limit is near,
	// there is no time to find out: the values are taken to have grown.
	grown := s.rise > r.limit/20 && r.used+rise > 0.9*r.limit
	switch {
	case r.used > r.share:
		s.cut(r, caches, grown)
	case r.used < settled*r.share:
		s.scale = largestFit(s.scale, min(s.scale*maxGrowth, 1), aim*r.share-r.used, caches,
			func(a *account, scale float64) float64 { return a.afterRaise(s.scale, scale) })
	}
	s.used, s.rise = r.used, rise
	for _, a := range caches {
		a.lastWeight, a.written = a.weight, 0
	}
}

// cut lowers the scale. The estimates are rough, so it may go deep only if the limit is near,
// and always leaves a quarter of the bytes.
func (s *scaler) cut(r reading, caches []*account, grown bool) {
	least, total := s.scale, 0.0
	for _, a := range caches {
		least, total = min(least, 1/float64(a.ceiling)), total+a.bytes
	}
	headroom := max(r.limit-r.used, 0) / (r.limit - aim*r.share)
	excess := min(r.used-aim*r.share, total*(1-max(headroom*headroom*headroom, 0.25)))
	s.scale = largestFit(least, s.scale, -excess, caches, func(a *account, scale float64) float64 { return a.afterCut(scale, grown) })
	for _, a := range caches {
		a.spared = a.rise * min(a.newestAt(s.scale), 1)
	}
}

// estimate brings the bytes of each cache up to date, and returns the rise that is left unexplained.
//
// If a cache's weight has changed by a tenth, the heap should have moved by a tenth of its bytes.
// The error is shared among the caches by how much each has changed, as in a normalized least
// mean squares filter.
func (s *scaler) estimate(used float64, caches []*account) (rise float64) {
	const noise = 0.01 // changes of much less than its square root teach little
	miss, squares, claims := used-s.used, noise, 0.0
	for _, a := range caches {
		claims += a.claim()
	}
	for _, a := range caches {
		if a.lastWeight == 0 {
			a.lastWeight, a.bytes = a.weight, used*a.claim()/claims
		}
		a.bytes = min((a.bytes-a.spared)*max(a.weight/a.lastWeight, 1), max(used, s.used)) // at the larger weight
		miss -= a.bytes * a.change()
		squares += a.change() * a.change()
	}
	if s.used == 0 {
		return 0
	}
	rise = used - s.used
	var renewed, total float64
	for _, a := range caches {
		// If the heap has risen in spite of a cut, what left was light, and the bytes are still there.
		if a.change() >= 0 || used <= s.used {
			// Other things move the heap too, so an estimate falls by at most half at a time.
			a.bytes = max(a.bytes+miss*a.change()/squares, a.bytes/2, 1)
			rise -= a.bytes * max(a.change(), 0)
			a.bytes *= min(a.weight/a.lastWeight, 1)
		}
		a.bytes, a.spared = a.bytes+a.spared, 0
		renewed += a.renewed()
	}
	rise = max(rise, 0)
	for _, a := range caches {
		a.rise = rise * a.renewed() / max(renewed, 1)
		a.bytes += a.rise
		total += a.bytes
	}
	for _, a := range caches {
		a.bytes, a.rise = a.bytes*min(used/total, 1), a.rise*min(used/total, 1)
	}
	return rise
}

// claim is a new cache's part of the heap, as a first guess. Weights may be in any unit, so they
// tell only whether a cache is nearly empty.
func (a *account) claim() float64 { return min(a.weight, 100) }

// change returns the change of weight since the last update, as a part of the larger weight.
func (a *account) change() float64 { return (a.weight - a.lastWeight) / max(a.weight, a.lastWeight) }

// renewed returns the bytes that the last writes would take, if they were like the other entries.
func (a *account) renewed() float64 { return a.bytes * min(a.written/a.weight, 1) }

// afterCut returns the bytes of the cache at a lower scale. The newest entries leave last, and
// the rise with them. If values have grown, all entries will soon be like those.
func (a *account) afterCut(scale float64, grown bool) float64 {
	newest := a.newestAt(scale)
	if !grown {
		newest = min(newest, 1)
	}
	return (a.bytes-a.rise)*min(a.roomAt(scale)/a.weight, 1) + a.rise*newest
}

// newestAt returns the weight that the cache keeps at a scale, over that of the last writes.
func (a *account) newestAt(scale float64) float64 {
	return min(a.roomAt(scale), a.weight) / min(max(a.written, 1), a.weight)
}

// afterRaise returns the bytes of the cache at a higher scale. If it is full, it will fill the
// new room too. Otherwise it will grow as it last did.
func (a *account) afterRaise(from, to float64) float64 {
	switch {
	case a.weight < 0.9*float64(a.bound):
		return a.bytes * min(a.roomAt(to)/a.weight, max(a.weight/a.lastWeight, 1))
	case a.bound < a.capacityAt(from): // the last raise has yet to reach it
		return a.bytes * a.roomAt(to) / a.weight
	}
	return a.bytes * a.roomAt(to) / a.roomAt(from)
}

// largestFit returns the largest scale from low to high at which the caches gain at most
// room bytes, or low if there is none.
func largestFit(low, high, room float64, caches []*account, bytesAt func(*account, float64) float64) float64 {
	fits := func(scale float64) bool {
		var gain float64
		for _, a := range caches {
			gain += bytesAt(a, scale) - a.bytes
		}
		return gain <= room
	}
	if fits(high) {
		return high
	}
	for high > low*1.0001 {
		if middle := math.Sqrt(low * high); fits(middle) {
			low = middle
		} else {
			high = middle
		}
	}
	return low
}
