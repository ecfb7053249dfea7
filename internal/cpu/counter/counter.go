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
	hits, misses atomic.Uint64
	_            [48]byte
}

// NewLookups returns counters at zero.
func NewLookups() Lookups {
	return make(Lookups, 1<<bits.Len(uint(32*runtime.GOMAXPROCS(0)-1)))
}

// Count counts one lookup.
func (l Lookups) Count(hit bool) {
	s := &l[uint64(words.StackHint()*0x9e3779b1)*uint64(len(l))>>32]
	if hit {
		s.hits.Add(1)
	} else {
		s.misses.Add(1)
	}
}

// Totals returns the counts. l may be nil.
func (l Lookups) Totals() (hits, misses uint64) {
	for i := range l {
		hits += l[i].hits.Load()
		misses += l[i].misses.Load()
	}
	return hits, misses
}
