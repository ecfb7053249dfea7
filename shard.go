package shardlru

import (
	"slices"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/clock/sweeper"
	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/cpu/spin"
	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/engine/quota"
	"github.com/shardlru/shardlru/internal/engine/table"
)

// A shard is a mutex and what it guards. Its basic methods are here, and those that choose
// victims are in evict.go. All need the mutex locked, unless they say otherwise.
// They name an entry by its slot i, and 0 is no entry.
//
// On 64-bit platforms a shard fills whole cache lines, and the first holds all
// that a hit or an eviction writes to it. Each is allocated alone, which aligns
// it to a line. In a slice, the allocator's header would shift them all, and cost
// a parallel hit a fifth more.
type shard[K comparable, V any] struct {
	mu                      spin.Mutex
	hits, misses, evictions uint16 // the low bits of counts
	credit                  uint16 // how many more evictions may skip the comparison: see victim
	entries                 engine.Engine[K, V]
	loads                   *shardLoads[K, V] // nil until the shard's first load or hold
	alarm                   sweeper.Alarm

	cursor int32 // the shard at which the next comparison of victims starts
	id     int32
	quota  *quota.Quota
	clock  *clock.Clock
	counts counts
}

// expired reports whether the deadline of entry i has come. *now is the call's reading of
// the clock, which it makes exact if the deadline is near.
func (s *shard[K, V]) expired(i uint32, now *int64) bool {
	deadline := s.entries.Deadline(i)
	*now = s.clock.ExactNear(*now, deadline)
	return deadline <= *now && s.entries.Expired(i, *now)
}

// judge returns the state of entry i, and may make *now exact.
func (s *shard[K, V]) judge(i uint32, now *int64) presence {
	if i == 0 || s.expired(i, now) {
		return absent
	}
	times := s.entries.Times(i)
	*now = s.clock.ExactNear(*now, times.Stale)
	return presenceAt(times, *now)
}

// peek returns the entry of key or 0, and its state. It removes nothing.
func (s *shard[K, V]) peek(key K, hash uint64, now int64) (uint32, presence) {
	i := s.entries.Find(key, uint32(hash))
	return i, s.judge(i, &now)
}

// rareFind returns the entry of key, live or not, or 0. It is for code that seldom runs, where
// the search is not worth inlining.
//
//go:noinline
func (s *shard[K, V]) rareFind(key K, hash uint64) uint32 { return s.entries.Find(key, uint32(hash)) }

// valueOf returns the value of entry i, or false for 0.
func (s *shard[K, V]) valueOf(i uint32) (value V, ok bool) {
	inline.Do(func() {
		if i != 0 {
			value = s.entries.Value(i)
		}
	})
	return value, i != 0
}

// unchanged reports whether the key of u, whose live entry is now i or 0, is as u read it. A
// key that was absent and is so again counts as unchanged, whatever came between.
func (s *shard[K, V]) unchanged(u *update, i uint32) bool {
	return (u.watch != 0) == (i != 0) && i == s.entries.Watched(u.watch)
}

// endUpdate is unchanged, and also ends the watch of u.
func (s *shard[K, V]) endUpdate(u *update, i uint32) (unchanged bool) {
	unchanged = s.unchanged(u, i)
	s.entries.Unwatch(&u.watch)
	return unchanged
}

// find returns the live entry of key, or 0. An entry that has expired leaves, and its room
// stays with ch, which is likely to fill it again.
func (s *shard[K, V]) find(ch *change[K, V], key K, hash uint64) uint32 {
	i := s.entries.Find(key, uint32(hash))
	if i != 0 && s.entries.Timed() && s.expired(i, &ch.now) {
		ch.reserved.Weight += s.drop(ch, i, Expired)
		return 0
	}
	return i
}

// put carries out a write whose key has the live entry i, or 0. These are the
// rules of every write:
//
//  1. It is refused if it has expired already, is heavier than the capacity, or has a
//     key that is unfindable.
//  2. It needs room for what it weighs more than the old value. If this shard
//     should not give that, put returns how much ch.reserved must hold for the next
//     try and where to ask, and the key is unchanged.
//  3. It voids the key's ticket, which is a running load's right to store its result,
//     unless it is a loader's value. It ends a remembered absence
//     or error.
//  4. The old value leaves as Replaced, even if the new one is refused.
//  5. The sweeper learns of its deadline.
func (s *shard[K, V]) put(ch *change[K, V], i uint32, w *write[K, V], unfindable bool) (need int64, from roomSource) {
	expired := w.Times.Deadline() <= ch.now
	ch.refused = expired || unfindable || w.Weight > s.quota.Capacity()
	need = w.Weight - s.entries.WeightOf(i)
	if !ch.refused && need > ch.reserved.Weight {
		from = s.reserve(ch, i, need)
		if need > ch.reserved.Weight {
			return need, from
		}
	}
	s.loads.written(w.key, w.keepsTicket)
	if ch.refused {
		why := Rejected
		if expired {
			why = Expired
		}
		if i != 0 {
			ch.reserved.Weight += s.drop(ch, i, Replaced)
		}
		s.refuse(ch, w, why)
		return 0, from
	}
	ch.reserved.Weight -= need
	if w.consults {
		s.entries.Consult(i, uint32(w.hash))
	}
	if i == 0 {
		s.insert(w.key, w.hash, w.value, &w.metadata)
	} else {
		s.report(ch, i, Replaced)
		s.entries.Update(i, w.value, &w.Meta)
		s.entries.Wrote(i)
	}
	s.alarm.Lower(w.Times.Deadline(), ch.now)
	for n := range ch.releases {
		ch.releases[n] = s.loads.holds.Hold(w.key, uint32(w.hash))
	}
	return 0, from
}

// insert adds an entry for a key that is absent, in room that has been taken.
func (s *shard[K, V]) insert(key K, hash uint64, value V, m *metadata) {
	inline.Do2(func() {
		s.entries.Insert(key, uint32(hash), value, &m.Meta)
		s.announceNewcomer(m.Weight)
	})
}

// remove removes key, whose live entry is i or 0, and voids its ticket.
func (s *shard[K, V]) remove(ch *change[K, V], key K, i uint32, why Reason) {
	s.loads.written(key, false)
	if i != 0 {
		ch.reserved.Weight += s.drop(ch, i, why)
	}
}

// drop takes entry i out and returns its weight, which the caller must use or give
// back. An entry that has expired leaves as Expired, whatever why is.
func (s *shard[K, V]) drop(ch *change[K, V], i uint32, why Reason) int64 {
	if why != Expired && s.entries.Timed() && s.expired(i, &ch.now) {
		why = Expired
	}
	ch.evicted = ch.evicted || why == Evicted
	weight := s.entries.WeightOf(i)
	s.report(ch, i, why)
	s.entries.Remove(i, why == Evicted)
	return weight
}

// report counts the value of entry i as it leaves. Its event is kept for after the
// unlock or, if the value is held, for its last release.
func (s *shard[K, V]) report(ch *change[K, V], i uint32, why Reason) {
	s.count(why)
	if s.loads.held() > 0 && s.loads.holds.Leave(s.entries.Key(i), s.entries.Value(i), why) {
		return
	}
	if ch.events.Sink != nil { // reading the entry may cost a CPU cache miss
		ch.events.Add(s.entries.Key(i), s.entries.Value(i), why)
	}
}

// refuse is report for a value that is not stored. Those who wait for its load
// still get it, and may hold it.
func (s *shard[K, V]) refuse(ch *change[K, V], w *write[K, V], why Reason) {
	s.count(why)
	if len(ch.releases) == 0 {
		ch.events.Add(w.key, w.value, why)
		return
	}
	held := s.loads.holds.Refused(w.key, w.value, why)
	for n := range ch.releases {
		ch.releases[n] = held.Hold()
	}
}

// count counts a value that leaves.
func (s *shard[K, V]) count(why Reason) {
	switch why {
	case Evicted:
		s.evictions = bump(s.evictions, &s.counts.evictions)
	case Expired:
		s.counts.expirations++
	case Rejected:
		s.counts.rejections++
	case Removed:
		s.counts.removals++
	}
}

// sweep removes one batch of what has expired at ch.now, and returns its weight as drop does.
func (s *shard[K, V]) sweep(ch *change[K, V]) (freed int64) {
	s.entries.Sweep(ch.now, sweepBatch, func(i uint32) { freed += s.drop(ch, i, Expired) })
	s.alarm.Set(min(s.entries.NextDue(), s.loads.sweep(ch.now)), ch.now)
	return freed
}

// clear empties the shard, voids its tickets, and returns the old entries.
func (s *shard[K, V]) clear(now int64) *table.Table[K, V] {
	s.loads.clear()
	weight := s.entries.Weight
	old := s.entries.Clear()
	s.quota.Give(weight) // only now: readers without the lock saw the entries
	s.alarm.Set(clock.Never, now)
	return old
}

// leaveHeld is told that the entries in slots leave by Clear. It keeps the events
// of those that are held for their last releases, and returns the others.
func (s *shard[K, V]) leaveHeld(slots []uint32, now int64) []uint32 {
	if s.loads.held() == 0 {
		return slots
	}
	return slices.DeleteFunc(slots, func(i uint32) bool {
		why := Removed
		if s.entries.Expired(i, now) {
			why = Expired
		}
		return s.loads.holds.Leave(s.entries.Key(i), s.entries.Value(i), why)
	})
}

// copyEntries copies the shard for a snapshot.
func (s *shard[K, V]) copyEntries() shardCopy[K, V] {
	to := shardCopy[K, V]{keys: make([]K, s.entries.Len), values: make([]V, s.entries.Len)}
	if s.entries.Timed() {
		to.times = make([]table.Times, s.entries.Len)
	}
	for n, i := range s.entries.Order() {
		to.keys[n], to.values[n] = s.entries.Key(i), s.entries.Value(i)
		if to.times != nil {
			to.times[n] = s.entries.Times(i)
		}
	}
	return to
}

// unlock ends the work of ch on the shard, and gives back the room that it has not filled.
func (s *shard[K, V]) unlock(ch *change[K, V]) {
	if ch.reserved != (quota.Reservation{}) {
		s.quota.Release(&ch.reserved)
	}
	s.entries.Shrink()
	s.mu.Unlock()
}
