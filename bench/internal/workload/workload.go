// Package workload generates the traffic that speed is measured with.
package workload

import (
	"math"
	"math/rand/v2"
)

// Capacity is the number of entries that workloads are sized for by default.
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
func (w Workload) keys(capacity int) int {
	if w == Evictions || w == GetOrAdd {
		return 16 * capacity
	}
	return max(capacity/2, 1)
}

// warmUp returns the number of operations that lead to the steady state.
func (w Workload) warmUp(capacity int) int {
	switch w {
	case Evictions: // the cache is full after one capacity, and then turns over twice
		return 3 * capacity
	case GetOrAdd: // it is full after about three, and frequency counts need longer
		return 8 * capacity
	default: // it holds every key, but use counts settle once the coldest has had a few hits
		return 16 * capacity
	}
}

// draw returns n key numbers, the same on every call.
func (w Workload) draw(n, capacity int) []uint32 {
	keys := w.keys(capacity)
	if w != Evictions {
		return Zipf(n, keys)
	}
	rng := seeded()
	return collect(n, func() int { return rng.IntN(keys) })
}

// Zipf returns n key numbers below keys, with a skew of 0.99. They are the same
// on every call.
func Zipf(n, keys int) []uint32 { return collect(n, zipf(seeded(), keys, 0.99)) }

// Every returns each key number below keys once.
func Every(keys int) []uint32 {
	last := -1
	return collect(keys, func() int { last++; return last })
}

func seeded() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

func collect(n int, next func() int) []uint32 {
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
	// A binary search would miss the CPU's cache at each step. Instead, the range
	// is cut into equal parts, and a search starts at the first key of its part.
	part := func(x float64) int { return int(x / total * float64(keys)) }
	first := make([]uint32, 0, keys+1)
	for i, x := range cumulative {
		for len(first) <= part(x) {
			first = append(first, uint32(i))
		}
	}
	return func() int {
		x := rng.Float64() * total
		i := first[part(x)]
		for cumulative[i] < x {
			i++
		}
		return int(i)
	}
}
