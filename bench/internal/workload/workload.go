// Package workload generates the traffic that speed is measured with.
package workload

import (
	"math"
	"math/rand/v2"
	"slices"
)

// Capacity is the number of entries that every workload is sized for.
const Capacity = 1 << 16

// A Workload is a mix of calls over a distribution of keys.
type Workload string

// The workloads. The first three draw from half the capacity, all of it in the
// cache, and the others from 16 times the capacity.
const (
	Hits       Workload = "hits"       // Get; Zipf
	Mostly     Workload = "hits90"     // nine Gets, then an Add; Zipf
	Overwrites Workload = "overwrites" // Add; Zipf
	Evictions  Workload = "evictions"  // Add; uniform
	GetOrAdd   Workload = "get-add"    // Get, and Add on a miss; Zipf
)

// All lists the workloads.
var All = []Workload{Hits, Mostly, Overwrites, Evictions, GetOrAdd}

// Label returns the name that tables and charts show.
func (w Workload) Label() string {
	return map[Workload]string{
		Hits:       "all hits",
		Mostly:     "90% hits, 10% overwrites",
		Overwrites: "all overwrites",
		Evictions:  "adds that evict",
		GetOrAdd:   "get, add on a miss",
	}[w]
}

// keys returns the number of distinct keys.
func (w Workload) keys() int {
	if w == Evictions || w == GetOrAdd {
		return 16 * Capacity
	}
	return Capacity / 2
}

// warmUp returns the number of operations that lead to the steady state.
func (w Workload) warmUp() int {
	switch w {
	case Evictions: // the cache is full after one Capacity, and then turns over twice
		return 3 * Capacity
	case GetOrAdd: // it is full after about three, and frequency counts need longer
		return 8 * Capacity
	default: // it holds every key, but use counts settle once the coldest has had a few hits
		return 16 * Capacity
	}
}

// draw returns n key numbers, the same on every call.
func (w Workload) draw(n int) []uint32 {
	rng, keys := rand.New(rand.NewPCG(1, 2)), w.keys()
	next := func() int { return rng.IntN(keys) }
	if w != Evictions {
		next = zipf(rng, keys, 0.99)
	}
	numbers := make([]uint32, n)
	for i := range numbers {
		numbers[i] = uint32(next())
	}
	return numbers
}

// zipf inverts the cumulative distribution, as rand.Zipf needs a skew above 1.
func zipf(rng *rand.Rand, keys int, skew float64) func() int {
	cumulative, total := make([]float64, keys), 0.0
	for i := range cumulative {
		total += math.Pow(float64(i+1), -skew)
		cumulative[i] = total
	}
	return func() int {
		i, _ := slices.BinarySearch(cumulative, rng.Float64()*total)
		return i
	}
}
