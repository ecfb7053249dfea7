package shardlru

import "fmt"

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
	c.prepare(&w)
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
	c.prepare(&w)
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
	hash := c.hash(key)
	for {
		value, ok, done := c.tryCompute(key, hash, f)
		if done {
			return value, ok
		}
	}
}

// tryCompute runs f once, and applies its result if the key has not changed.
func (c *Cache[K, V]) tryCompute(key K, hash uint64, f func(V, bool) (V, Op)) (value V, ok, done bool) {
	ch := c.begin()
	s, i := c.lockToRead(key, hash)
	old, found := s.valueOf(i)
	ch.watch = s.entries.Watch(i)
	s.mu.Unlock()
	defer func() {
		if ch.watch != 0 { // a user function has panicked
			s.mu.Lock()
			s.unlock(&ch)
		}
	}()

	result, what := f(old, found)
	keepsTTL := what == StoreKeepTTL && found
	var e *extent // nil for a plain value
	if keepsTTL {
		e = new(extent)
		c.setTerms(e, c.termsWithTTL(key, result, Forever))
	} else if what == Store || what == StoreKeepTTL {
		if !c.plain {
			e = new(extent)
			c.setTerms(e, c.termsOf(key, result))
		}
		if found {
			c.put(key, result, e, &update{hash, &ch.watch})
			if ch.watch == 0 {
				return result, true, true
			}
		}
	}

	w := write[K, V]{key: key, value: result, hash: hash, extent: e.orPlain(), consults: true}
	// A key that was absent and is so again needs no new run, whatever came between.
	unchanged := func(s *shard[K, V], i uint32) bool {
		if keepsTTL && i != 0 {
			w.life.Expires = s.entries.Life(i).Expires // only now, as SetTTL may have moved it
		}
		return found == (i != 0) && i == s.entries.Watched(ch.watch)
	}
	switch what {
	case Store, StoreKeepTTL:
		done = c.store(&ch, &w, unchanged)
		if done && !ch.refused {
			value, ok = result, true
		}
	case Delete:
		done = c.remove(&ch, key, hash, Removed, unchanged)
	case Keep:
		_, i = c.lockToRead(key, hash)
		value, ok, done = old, found, unchanged(s, i)
		s.unlock(&ch)
	default:
		panic(fmt.Sprintf("shardlru: Compute's function returned the unknown Op %d", what))
	}
	ch.events.Deliver()
	return value, ok, done
}
