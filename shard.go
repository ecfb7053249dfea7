package shardlru

import (
	"sync"

	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/event"
	"github.com/shardlru/shardlru/internal/quota"
	"github.com/shardlru/shardlru/internal/sweeper"
	"github.com/shardlru/shardlru/internal/table"
)

// A shard is a mutex and what it guards. Its methods need the mutex held, unless
// they say otherwise. They name an entry by its slot i, and 0 is no entry.
//
// On 64-bit platforms a shard fills whole cache lines, and the first holds all
// that a hit or an eviction writes to it. Each is allocated alone, which aligns
// it to a line. In a slice, the allocator's header would shift them all, and cost
// a parallel hit a fifth more.
type shard[K comparable, V any] struct {
	mu                      sync.Mutex
	hits, misses, evictions uint16 // the low bits of counts
	credit                  uint16 // the evictions left until it next compares its victim with others
	entries                 engine.Engine[K, V]

	loads *shardLoads[K, V] // nil until the shard's first load or hold
	_     [8]byte

	cursor  int32 // the shard at which the next comparison of victims starts
	id      int32
	due     int64 // nothing in the shard expires before it; the sweeper has a copy
	quota   *quota.Quota
	sweeper *sweeper.Sweeper
	counts  counts
}

// A call is the state of one operation that may change the cache.
type call[K comparable, V any] struct {
	events  event.Batch[K, V, Reason] // collected under the locks, and delivered after
	room    quota.Reservation         // taken for its write, and not yet filled
	now     int64                     // its reading of the clock; 0: it has needed none
	watch   engine.Watch              // on the entry that it is updating, until its last unlock
	evicted bool                      // it pushed an entry out
	refused bool                      // its value left at once, as Rejected or Expired
}

// A write is a value on its way in, with all that user functions say about it.
type write[K comparable, V any] struct {
	key        K
	value      V
	hash       uint64
	weight     int64
	life       table.Life
	unfindable bool // the key is not equal to itself
	consults   bool // the caller was shown the old value, or its absence

	loaded   bool     // it is a loader's value, so it does not void its key's ticket
	holders  int      // how many holds to take on it, whether it is stored or not
	releases []func() // of those holds
}

// An intent says whether a lookup counts as a use of the key.
type intent bool

const use, peek intent = true, false

// A presence is the result of a lookup.
type presence uint8

const (
	absent presence = iota
	fresh
	stale      // past its refresh time, but a refresh is running or has just failed
	refreshDue // past its refresh time, and a hit should start one
)

// find returns the live entry of key, or 0. An entry that has expired leaves.
func (s *shard[K, V]) find(op *call[K, V], key K, hash uint64) uint32 {
	i := s.entries.Find(key, uint32(hash))
	if i != 0 && s.entries.Expired(i, op.now) {
		s.quota.Give(s.drop(op, i, Expired))
		return 0
	}
	return i
}

// peek returns the live entry of key or 0, and its state. It removes nothing.
func (s *shard[K, V]) peek(key K, hash uint64, now int64) (uint32, presence) {
	i := s.entries.Find(key, uint32(hash))
	if i == 0 || s.entries.Expired(i, now) {
		return 0, absent
	}
	return i, freshness(s.entries.Life(i), now)
}

// put carries out a write whose key has the live entry i, or 0. These are the
// rules of every write:
//
//  1. It needs room for what it weighs more than the old value. If this shard
//     should not give that, put returns how much op.room must hold for the next
//     try and where to ask, and the key is unchanged.
//  2. It voids the key's ticket, unless it is a load's own, and ends a remembered
//     absence or error.
//  3. The old value leaves as Replaced, even if the new one is refused.
//  4. The sweeper learns of its deadline.
func (s *shard[K, V]) put(op *call[K, V], i uint32, w *write[K, V]) (need int64, from donor) {
	expired := w.life.Deadline() <= op.now
	op.refused = expired || w.unfindable || w.weight > s.quota.Capacity()
	if need = w.weight - s.entries.WeightOf(i); !op.refused && need > op.room.Held {
		if from = s.reserve(op, i, need); need > op.room.Held {
			return need, from
		}
	}
	s.loads.written(w.key, w.loaded)
	if op.refused {
		why := Rejected
		if expired {
			why = Expired
		}
		if i != 0 {
			op.room.Held += s.drop(op, i, Replaced)
		}
		s.refuse(op, w, why)
		return 0, from
	}
	if op.room.Held -= need; w.consults {
		s.entries.Consult(i, uint32(w.hash))
	}
	if i == 0 {
		s.insert(w.key, w.hash, w.value, w.weight, w.life.OrNil())
	} else {
		s.report(op, i, Replaced)
		s.entries.Update(i, w.value, w.weight, w.life.OrNil())
		s.entries.Wrote(i)
	}
	s.dueBy(w.life.Deadline(), op.now)
	for range w.holders {
		w.releases = append(w.releases, s.loads.holds.Hold(w.key))
	}
	return 0, from
}

// insert adds an entry for a key that is absent. The first one tells the other
// shards that there is a victim here. So does each of a few entries with weights:
// such a shard seldom evicts, and a heavy newcomer would lie there unseen.
func (s *shard[K, V]) insert(key K, hash uint64, value V, weight int64, life *table.Life) {
	if s.entries.Insert(key, uint32(hash), value, weight, life); s.entries.Len == 1 {
		s.credit = 0
		s.publish(s.entries.Victim(0))
	} else if s.entries.Weights != nil && s.entries.Len <= 256 {
		s.publish(s.entries.Victim(0))
	}
}

// quiet reports whether the shard has no deadline, load or held value.
func (s *shard[K, V]) quiet() bool {
	return !s.entries.Timed() && s.loads.empty()
}

// remove removes key, whose live entry is i or 0, and voids its ticket.
func (s *shard[K, V]) remove(op *call[K, V], key K, i uint32, why Reason) {
	s.loads.written(key, false)
	if i != 0 {
		s.quota.Give(s.drop(op, i, why))
	}
}

// drop takes entry i out and returns its weight, which the caller must use or give
// back. An entry that has expired leaves as Expired, whatever why is.
func (s *shard[K, V]) drop(op *call[K, V], i uint32, why Reason) int64 {
	if s.entries.Expired(i, op.now) {
		why = Expired
	}
	op.evicted = op.evicted || why == Evicted
	weight := s.entries.WeightOf(i)
	s.report(op, i, why)
	s.entries.Remove(i, why == Evicted)
	return weight
}

// report counts the value of entry i as it leaves. Its event is kept for after the
// unlock or, if the value is held, for its last release.
func (s *shard[K, V]) report(op *call[K, V], i uint32, why Reason) {
	key, value := s.entries.Key(i), s.entries.Value(i)
	if s.count(why); s.loads.held() == 0 || !s.loads.holds.Leave(key, value, why) {
		op.events.Add(key, value, why)
	}
}

// refuse is report for a value that is not stored. Those who wait for its load
// still get it, and may hold it.
func (s *shard[K, V]) refuse(op *call[K, V], w *write[K, V], why Reason) {
	s.count(why)
	if w.holders == 0 {
		op.events.Add(w.key, w.value, why)
		return
	}
	held := s.loads.holds.Refused(w.key, w.value, why)
	for range w.holders {
		w.releases = append(w.releases, held.Hold())
	}
}

// dueBy makes sure that the shard is swept once deadline has come.
func (s *shard[K, V]) dueBy(deadline, now int64) {
	if deadline < s.due {
		s.setDue(deadline, now)
	}
}

func (s *shard[K, V]) setDue(due, now int64) {
	s.due = due
	s.sweeper.Set(int(s.id), due, now)
}

// unlock ends the work of op on the shard.
func (s *shard[K, V]) unlock(op *call[K, V]) {
	if op.room != (quota.Reservation{}) {
		s.quota.Release(&op.room)
	}
	if op.watch != 0 {
		s.entries.Unwatch(op.watch)
		op.watch = 0
	}
	s.entries.Shrink()
	s.mu.Unlock()
}
