package shardlru

import (
	"sync"

	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/event"
)

// A shard is a mutex and what it guards. On 64-bit platforms it fills eight cache
// lines, and the first holds all that a hit or an eviction writes to it.
//
// Each is allocated alone, which aligns it to a line. In a slice, the allocator's
// header would shift them all, and cost a parallel hit a fifth more.
type shard[K comparable, V any] struct {
	mu                      sync.Mutex
	hits, misses, evictions uint16 // the low bits; hits and misses are of lookups under the lock
	entries                 engine.Engine[K, V]
	claims                  *claims[K, V] // nil until a load or an atomic update needs it
	counts                  counts
	_                       [24]byte
}

// A call is the state of one operation that may change the cache: it collects
// events under the locks, to deliver them after.
type call[K comparable, V any] struct {
	events  event.Batch[K, V, Reason]
	now     int64 // the call's reading of the clock; 0: none yet
	due     int64 // the earliest deadline that it set; 0: none
	evicted bool  // it pushed an entry out
	refused bool  // its value left at once, as Rejected or Expired
}

func (c *Cache[K, V]) begin() call[K, V] {
	return call[K, V]{events: event.Batch[K, V, Reason]{Sink: c.sink}}
}

// end finishes a call. No lock may be held.
func (c *Cache[K, V]) end(op *call[K, V]) {
	if op.due != 0 {
		c.wakeBy(op.due)
	}
	op.events.Deliver()
}

// lock locks the shard of hash and returns it, with key's entry or 0. The entry
// may have expired.
func (c *Cache[K, V]) lock(key K, hash uint64) (*shard[K, V], uint32) {
	s := c.shardOf(hash)
	s.mu.Lock()
	return s, s.entries.Find(key, uint32(hash))
}

// reportLocked records the departure of a value.
func (s *shard[K, V]) reportLocked(op *call[K, V], key K, value V, why Reason) {
	s.countLocked(why)
	op.events.Add(key, value, why)
}

func (s *shard[K, V]) countLocked(why Reason) {
	switch why {
	case Evicted:
		bump(&s.evictions, &s.counts.evictions)
	case Expired:
		s.counts.expirations++
	case Rejected:
		s.counts.rejections++
	}
}

// dropLocked removes entry i and returns its weight, which the caller must use
// or give back. An entry that has expired leaves as Expired, whatever why is.
func (c *Cache[K, V]) dropLocked(op *call[K, V], s *shard[K, V], i uint32, why Reason) int64 {
	if s.entries.Timed() && c.expired(s, i, &op.now) {
		why = Expired
	}
	op.evicted = op.evicted || why == Evicted
	weight := s.entries.WeightOf(i)
	s.reportLocked(op, s.entries.Key(i), s.entries.Value(i), why)
	s.entries.Remove(i)
	return weight
}

// removeLocked removes key, whose entry is i or 0, and reports whether it was
// there and live.
func (c *Cache[K, V]) removeLocked(op *call[K, V], s *shard[K, V], key K, i uint32) bool {
	if s.claims != nil {
		s.claims.overtake(key)
	}
	if i == 0 {
		return false
	}
	live := !c.expired(s, i, &op.now)
	c.room.give(c.dropLocked(op, s, i, Removed))
	return live
}
