package shardlru

import (
	"fmt"

	"github.com/shardlru/shardlru/internal/engine"
)

// An Op is what a [Cache.Compute] function wants done with its key.
type Op uint8

// The operations.
const (
	Keep   Op = iota // change nothing
	Store            // store the returned value
	Delete           // remove the key

	// StoreKeepTTL is Store, except that an entry keeps the end of its TTL, or its
	// lack of one. Its idle and refresh times start again.
	StoreKeepTTL
)

// String returns the name of the constant.
func (op Op) String() string {
	if names := [...]string{"Keep", "Store", "Delete", "StoreKeepTTL"}; int(op) < len(names) {
		return names[op]
	}
	return fmt.Sprintf("Op(%d)", uint8(op))
}

// Swap is [Cache.Add], but returns the value that key had. That still leaves as
// [Replaced]. It is not a hit or a miss.
func (c *Cache[K, V]) Swap(key K, value V) (old V, found bool) {
	ch, w := c.begin(), write[K, V]{key: key, hash: c.hash(key), value: value, consults: true}
	c.setExtent(&w.extent, key, value)
	c.store(&ch, &w, func(s *shard[K, V], i uint32) bool {
		old, found = s.valueOf(i)
		return true
	})
	ch.events.Deliver()
	return old, found
}

// Take is [Cache.Remove], but returns the value, which only one caller gets. It
// still leaves as [Removed]. It is not a hit or a miss.
func (c *Cache[K, V]) Take(key K) (value V, found bool) {
	ch, hash := c.begin(), c.hash(key)
	c.remove(&ch, key, hash, Removed, func(s *shard[K, V], i uint32) bool {
		value, found = s.valueOf(i)
		s.entries.Consult(i, uint32(hash))
		return true
	})
	ch.events.Deliver()
	return value, found
}

// GetOrAdd returns the value of key if it is present, as Get does; the offered
// value then raises no event. Otherwise it adds value, and returns it.
func (c *Cache[K, V]) GetOrAdd(key K, value V) (actual V, found bool) {
	actual, found = c.Get(key)
	if found {
		return actual, true
	}
	ch, w := c.begin(), write[K, V]{key: key, hash: c.hash(key), value: value}
	c.setExtent(&w.extent, key, value)
	actual = value
	found = !c.store(&ch, &w, func(s *shard[K, V], i uint32) bool {
		if i != 0 {
			actual = s.entries.Value(i) // another call has added it since the Get
			s.entries.Use(i)
			if c.idle != Forever {
				s.entries.ExtendIdle(i, w.life.Idle)
			}
		}
		return i == 0
	})
	ch.events.Deliver()
	return actual, found
}

// Compute updates key atomically with the result of f, and returns what the key
// holds afterwards.
//
// f runs outside the lock, so it runs again if the key changed meanwhile, and
// must not itself store to key every time. A discarded result raises no event.
// Only a store counts as a use.
func (c *Cache[K, V]) Compute(key K, f func(old V, found bool) (V, Op)) (V, bool) {
	for {
		value, ok, done := c.tryCompute(key, f)
		if done {
			return value, ok
		}
	}
}

// An update is what a Compute knows of the key that it has read.
type update struct {
	hash     uint64
	watch    engine.Watch // on the key's entry, or 0 if it had none
	keepsTTL bool
}

// tryCompute runs f once, and applies its result if the key has not changed.
func (c *Cache[K, V]) tryCompute(key K, f func(V, bool) (V, Op)) (value V, ok, done bool) {
	hash := c.hash(key)
	s, i := c.lockToRead(key, hash)
	old, found := s.valueOf(i)
	u := update{hash: hash, watch: s.entries.Watch(i)}
	s.mu.Unlock()
	defer func() {
		if u.watch != 0 { // after a panic, or a store that left the fast path
			s.mu.Lock()
			s.entries.Unwatch(&u.watch)
			s.mu.Unlock()
		}
	}()

	result, what := f(old, found)
	switch what {
	case Store, StoreKeepTTL:
		u.keepsTTL = what == StoreKeepTTL && found
		ok, done = c.storeUpdate(key, result, &u)
		if ok {
			value = result
		}
	case Delete:
		ch := c.begin()
		done = c.remove(&ch, key, hash, Removed, func(s *shard[K, V], i uint32) bool { return s.endUpdate(&u, i) })
		ch.events.Deliver()
	case Keep:
		_, i = c.lockToRead(key, hash)
		value, ok, done = old, found, s.endUpdate(&u, i)
		s.mu.Unlock()
	default:
		panic(fmt.Sprintf("shardlru: Compute's function returned the unknown Op %d", what))
	}
	return value, ok, done
}

// storeUpdate writes value if the key has not changed, and is then done. It has stored the
// value unless that was refused.
func (c *Cache[K, V]) storeUpdate(key K, value V, u *update) (stored, done bool) {
	e := &endless
	if u.keepsTTL {
		e = new(extent)
		c.startTerms(e, c.termsWithTTL(key, value, Forever))
	} else if c.timed || c.varies {
		e = new(extent)
		c.setExtent(e, key, value)
	}
	if u.watch != 0 {
		c.put(key, value, e, u)
		if u.watch == 0 {
			return true, true
		}
	}
	ch, w := c.begin(), write[K, V]{key: key, value: value, hash: u.hash, extent: *e, consults: true}
	done = c.store(&ch, &w, func(s *shard[K, V], i uint32) bool {
		if u.keepsTTL && i != 0 {
			w.life.Expires = s.entries.Life(i).Expires // only now, as SetTTL may have moved it
		}
		return s.unchanged(u, i)
	})
	ch.events.Deliver()
	return done && !ch.refused, done
}
