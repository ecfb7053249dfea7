// Package counter counts events that happen on many cores at once.
package counter

import (
	"math/bits"
	"runtime"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/cpu/words"
)

// Lookups counts hits and misses without a lock. One counter would bounce between
// the cores, so each goroutine sticks to a stripe of its own, or nearly.
type Lookups []stripe

type stripe struct {
	hits, misses, stale atomic.Uint64
	_                   [40]byte
}

// NewLookups returns counters at zero.
func NewLookups() Lookups {
	return make(Lookups, 1<<bits.Len(uint(32*runtime.GOMAXPROCS(0)-1)))
}

// mine returns the goroutine's stripe. The length of l is a power of two.
func (l Lookups) mine() *stripe { return &l[uint(words.StackHint()*0x9e3779b1>>16)&uint(len(l)-1)] }

// Count counts one lookup.
func (l Lookups) Count(hit bool) {
	s := l.mine()
	if hit {
		s.hits.Add(1)
	} else {
		s.misses.Add(1)
	}
}

// CountStale notes that a hit, which is counted apart, was stale. l may be nil.
func (l Lookups) CountStale() {
	if l != nil {
		l.mine().stale.Add(1)
	}
}

// Totals returns the counts. l may be nil.
func (l Lookups) Totals() (hits, misses, stale uint64) {
	for i := range l {
		stale += l[i].stale.Load() // first, so that it does not exceed hits
	}
	for i := range l {
		hits += l[i].hits.Load()
		misses += l[i].misses.Load()
	}
	return hits, misses, stale
}
