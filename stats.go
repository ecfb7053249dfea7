package shardlru

import (
	"math/bits"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru/internal/words"
)

// Stats are a cache's totals since New. Every call that has returned is counted.
type Stats struct {
	// Hits and Misses count the keys that Get, GetOrAdd, GetOrLoad and
	// GetOrLoadMany looked up.
	Hits, Misses uint64

	// Evictions, Expirations and Rejections count the values that left as
	// Evicted, Expired and Rejected.
	Evictions, Expirations, Rejections uint64

	// Loads counts the loader calls that have ended, refreshes included; a batch
	// is one. LoadErrors counts those that failed, other than by ErrNotFound.
	Loads, LoadErrors uint64

	// LoadTime is the time spent in those calls.
	LoadTime time.Duration
}

// HitRatio returns the share of lookups that hit, or 0 if there were none.
func (s Stats) HitRatio() float64 {
	return float64(s.Hits) / float64(max(s.Hits+s.Misses, 1))
}

// Stats returns the cache's totals, which are zero without Config.RecordStats.
func (c *Cache[K, V]) Stats() Stats {
	if !c.cfg.RecordStats {
		return Stats{}
	}
	return c.totals()
}

func (c *Cache[K, V]) totals() Stats {
	total := Stats{LoadErrors: c.loads.failed.Load(), Loads: c.loads.count.Load(), LoadTime: time.Duration(c.loads.nanos.Load())}
	c.eachShard(func(s *shard[K, V]) {
		total.Hits += s.counts.hits + uint64(s.hits)
		total.Misses += s.counts.misses + uint64(s.misses)
		total.Evictions += s.counts.evictions + uint64(s.evictions)
		total.Expirations += s.counts.expirations
		total.Rejections += s.counts.rejections
	})
	for i := range c.tally {
		total.Hits += c.tally[i].lookups[fresh].Load()
		total.Misses += c.tally[i].lookups[absent].Load()
	}
	return total
}

// counts are a shard's totals, less what its short counters hold.
type counts struct{ hits, misses, evictions, expirations, rejections uint64 }

// bump adds one to a count whose low bits are kept apart. They sit on the line of
// the shard's mutex, where room is short, and where a write costs nothing more.
func bump(low *uint16, rest *uint64) {
	if *low++; *low == 0 {
		*rest += 1 << 16
	}
}

// A tally counts the lookups that take no lock. A counter for each shard would
// bounce between the cores that read a hot key, so each goroutine sticks to a
// stripe of its own, or nearly.
type tally []stripe

type stripe struct {
	lookups [2]atomic.Uint64 // absent and fresh
	_       [48]byte
}

func newTally() tally {
	return make(tally, 1<<bits.Len(uint(32*runtime.GOMAXPROCS(0)-1)))
}

func (t tally) count(state presence) {
	t[uint64(words.StackHint()*0x9e3779b1)*uint64(len(t))>>32].lookups[state&1].Add(1)
}
