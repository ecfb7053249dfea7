// Package hold counts who is using a cache's values, and keeps back the event of
// a value that leaves until the last of them has released it. It knows no shard,
// only the lock that it is given.
package hold

import (
	"sync"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/container/smallmap"
)

// A Keeper makes the holds of one cache. It reuses their memory, so that the
// release function is a hold's only allocation.
type Keeper[K comparable, V, R any] struct {
	Deliver func(K, V, R) // is given each event that was kept back; may be nil

	values, holds sync.Pool
}

// A Set is the held entries of one shard. Its methods need the shard's lock.
type Set[K comparable, V, R any] struct {
	held     smallmap.Map[K, *Value[K, V, R]]
	mu       *sync.Mutex
	keeper   *Keeper[K, V, R]
	released func(key K, hash uint32)
}

// A Value is the reference count of one value. While the value is in the cache, its set
// has it under its key. After that only its holders know it.
type Value[K comparable, V, R any] struct {
	entry   smallmap.Entry[K, *Value[K, V, R]]
	set     *Set[K, V, R]
	holders int
	hash    uint32

	value  V // value and reason are set when it leaves
	reason R
}

// A hold is one holder's reference. Its generation rises when it is released, which is how
// a second release finds nothing to do even though the hold has been reused.
type hold[K comparable, V, R any] struct {
	generation atomic.Uint64
	value      *Value[K, V, R]
}

func take[T any](pool *sync.Pool) *T {
	if spare, ok := pool.Get().(*T); ok {
		return spare
	}
	return new(T)
}

// Init prepares a zero Set, which mu guards. It calls released, with mu locked, when an
// entry stops being held: at its last release, or just before its value leaves.
func (s *Set[K, V, R]) Init(mu *sync.Mutex, keeper *Keeper[K, V, R], released func(key K, hash uint32)) {
	s.mu, s.keeper, s.released = mu, keeper, released
}

// Hold holds the value that the cache has under key. The lock must not be held when
// release is called, and only the first call does anything.
func (s *Set[K, V, R]) Hold(key K, hash uint32) (release func()) {
	v := s.held.Get(key)
	if v == nil {
		v = take[Value[K, V, R]](&s.keeper.values)
		v.set, v.entry.Key, v.hash = s, key, hash
		s.held.Add(&v.entry, v)
	}
	return v.Hold()
}

// Refused returns the reference count of a value that never entered the cache. The caller
// must hold it at least once before it unlocks. Its last release delivers its event.
func (s *Set[K, V, R]) Refused(key K, value V, reason R) *Value[K, V, R] {
	v := &Value[K, V, R]{set: s, value: value, reason: reason}
	v.entry.Key = key
	return v
}

// Hold is [Set.Hold] for this value.
func (v *Value[K, V, R]) Hold() (release func()) {
	v.holders++
	h := take[hold[K, V, R]](&v.set.keeper.holds)
	h.value = v
	generation := h.generation.Load()
	return func() {
		if h.generation.CompareAndSwap(generation, generation+1) {
			h.release()
		}
	}
}

func (h *hold[K, V, R]) release() {
	v, s := h.value, h.value.set
	h.value = nil
	s.keeper.holds.Put(h)

	s.mu.Lock()
	v.holders--
	last, left := v.holders == 0, !v.entry.Listed()
	if last && !left {
		s.forget(v)
	}
	s.mu.Unlock()
	if !last {
		return
	}
	key, value, reason := v.entry.Key, v.value, v.reason
	*v = Value[K, V, R]{}
	s.keeper.values.Put(v)
	if left && s.keeper.Deliver != nil {
		s.keeper.Deliver(key, value, reason)
	}
}

// Empty reports whether no entry is held.
func (s *Set[K, V, R]) Empty() bool { return s.held.Len() == 0 }

// Len returns how many entries are held.
func (s *Set[K, V, R]) Len() int { return s.held.Len() }

// Has reports whether the entry of key is held.
func (s *Set[K, V, R]) Has(key K) bool { return s.held.Get(key) != nil }

// Leave is told that the value under key leaves the cache. If it is held, Leave
// keeps its event for the last release, and reports true.
func (s *Set[K, V, R]) Leave(key K, value V, reason R) (kept bool) {
	v := s.held.Get(key)
	if v != nil {
		v.value, v.reason = value, reason
		s.forget(v)
	}
	return v != nil
}

func (s *Set[K, V, R]) forget(v *Value[K, V, R]) {
	s.held.Remove(&v.entry)
	s.released(v.entry.Key, v.hash)
}
