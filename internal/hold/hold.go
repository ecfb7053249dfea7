// Package hold counts who is using a cache's values, and keeps back the event of
// a value that leaves until the last of them has released it. It knows no shard,
// only the lock and the [Slot] that it is given.
package hold

import (
	"sync"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/smallmap"
)

// A Keeper makes the holds of one cache. It reuses their memory, so that the
// release function is a hold's only allocation.
type Keeper[K comparable, V, R any] struct {
	Deliver func(K, V, R) // is given each event that was kept back; may be nil

	sets, values, tickets sync.Pool
}

// A Slot is one pointer, to the held entries of one part of a cache. The part's
// lock guards it. It is empty while none is held.
type Slot[K comparable, V, R any] struct {
	set *smallmap.Map[K, Value[K, V, R]]
}

// A Value is the holds on one value. While the value is in the cache, its slot
// has it under its key. After that only its holders know it.
type Value[K comparable, V, R any] struct {
	keeper  *Keeper[K, V, R]
	mu      *sync.Mutex
	slot    *Slot[K, V, R] // nil once the value has left
	holders int

	key    K
	value  V // value and reason are set when it leaves
	reason R
}

// A ticket is one hold. Its generation rises when it is released, which is how a
// second release finds nothing to do even though the ticket has been reused.
type ticket[K comparable, V, R any] struct {
	generation atomic.Uint64
	value      *Value[K, V, R]
}

func take[T any](pool *sync.Pool) *T {
	if spare, ok := pool.Get().(*T); ok {
		return spare
	}
	return new(T)
}

// Stored returns the holds on the value that the cache has under key. mu guards
// s, and is locked. The caller must call [Value.Hold] before it unlocks.
func (k *Keeper[K, V, R]) Stored(mu *sync.Mutex, s *Slot[K, V, R], key K) *Value[K, V, R] {
	if s.set == nil {
		s.set = take[smallmap.Map[K, Value[K, V, R]]](&k.sets)
	}
	v := s.set.Get(key)
	if v == nil {
		v = take[Value[K, V, R]](&k.values)
		v.keeper, v.mu, v.slot, v.key = k, mu, s, key
		s.set.Add(key, v)
	}
	return v
}

// Refused is Stored for a value that never entered the cache. Its last release
// delivers its event.
func (k *Keeper[K, V, R]) Refused(mu *sync.Mutex, key K, value V, reason R) *Value[K, V, R] {
	return &Value[K, V, R]{keeper: k, mu: mu, key: key, value: value, reason: reason}
}

// Hold adds a holder. The value's lock must be held now, and not when release is
// called. Only the first call of release does anything.
func (v *Value[K, V, R]) Hold() (release func()) {
	v.holders++
	t := take[ticket[K, V, R]](&v.keeper.tickets)
	t.value = v
	generation := t.generation.Load()
	return func() {
		if t.generation.CompareAndSwap(generation, generation+1) {
			t.release()
		}
	}
}

func (t *ticket[K, V, R]) release() {
	v, k := t.value, t.value.keeper
	t.value = nil
	k.tickets.Put(t)

	v.mu.Lock()
	v.holders--
	last, left := v.holders == 0, v.slot == nil
	if last && !left {
		v.slot.forget(v)
	}
	v.mu.Unlock()
	if !last {
		return
	}
	key, value, reason := v.key, v.value, v.reason
	*v = Value[K, V, R]{}
	k.values.Put(v)
	if left && k.Deliver != nil {
		k.Deliver(key, value, reason)
	}
}

func (s *Slot[K, V, R]) forget(v *Value[K, V, R]) {
	if s.set.Delete(v.key); s.set.Len() == 0 {
		v.keeper.sets.Put(s.set)
		s.set = nil
	}
	v.slot = nil
}

// Empty reports whether no entry is held.
func (s *Slot[K, V, R]) Empty() bool { return s.set == nil }

// Len returns how many entries are held.
func (s *Slot[K, V, R]) Len() int {
	if s.set == nil {
		return 0
	}
	return s.set.Len()
}

// Has reports whether the entry of key is held.
func (s *Slot[K, V, R]) Has(key K) bool { return s.set != nil && s.set.Get(key) != nil }

// Leave is told that the value under key leaves the cache. If it is held, Leave
// keeps its event for the last release, and reports true.
func (s *Slot[K, V, R]) Leave(key K, value V, reason R) (kept bool) {
	if s.set == nil {
		return false
	}
	v := s.set.Get(key)
	if v != nil {
		v.value, v.reason = value, reason
		s.forget(v)
	}
	return v != nil
}
