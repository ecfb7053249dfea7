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
	op, w := c.begin(), write[K, V]{key: key, hash: c.hash(key), value: value, consults: true}
	c.prepare(&op, &w)
	c.store(&op, &w, func(s *shard[K, V], i uint32) bool {
		old, found = s.valueOf(i)
		return true
	})
	op.events.Deliver()
	return old, found
}

// Take is [Cache.Remove], but returns the value, which only one caller gets. It
// still leaves as [Removed]. It is not a hit or a miss.
func (c *Cache[K, V]) Take(key K) (value V, found bool) {
	op, hash := c.begin(), c.hash(key)
	c.remove(&op, key, hash, Removed, func(s *shard[K, V], i uint32) bool {
		value, found = s.valueOf(i)
		s.entries.Consult(i, uint32(hash))
		return true
	})
	op.events.Deliver()
	return value, found
}

// valueOf returns the value of entry i, or false for 0.
func (s *shard[K, V]) valueOf(i uint32) (value V, ok bool) {
	if i == 0 {
		return value, false
	}
	return s.entries.Value(i), true
}

// GetOrAdd returns the value of key if it is present, as Get does; the offered
// value then raises no event. Otherwise it adds value, and returns it.
func (c *Cache[K, V]) GetOrAdd(key K, value V) (actual V, found bool) {
	if actual, found = c.Get(key); found {
		return actual, true
	}
	op, w := c.begin(), write[K, V]{key: key, hash: c.hash(key), value: value}
	c.prepare(&op, &w)
	actual = value
	found = !c.store(&op, &w, func(s *shard[K, V], i uint32) bool {
		if i != 0 {
			actual = s.entries.Value(i) // another call has added it since the Get
			if s.entries.Use(i); limited(c.cfg.IdleTTL) {
				s.entries.ExtendIdle(i, w.life.Idle)
			}
		}
		return i == 0
	})
	op.events.Deliver()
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
		if value, ok, done := c.tryCompute(key, hash, f); done {
			return value, ok
		}
	}
}

// tryCompute runs f once, and applies its result if the key has not changed.
func (c *Cache[K, V]) tryCompute(key K, hash uint64, f func(V, bool) (V, Op)) (value V, ok, done bool) {
	op := c.begin()
	s, i, _ := c.lockToRead(key, hash)
	old, found := s.valueOf(i)
	op.watch = s.entries.Watch(i)
	s.mu.Unlock()
	defer func() {
		if op.watch != 0 { // a user function has panicked
			s.mu.Lock()
			s.unlock(&op)
		}
	}()

	result, what := f(old, found)
	if what == Store && found && c.plain && !c.forecast.Samples(hash) { // as in the usual Add
		s.mu.Lock()
		if i = s.entries.Watched(op.watch); i != 0 && s.quiet() {
			s.entries.Unwatch(op.watch)
			key, op.watch = s.entries.Key(i), 0
			s.entries.Consult(i, uint32(hash))
			s.entries.Overwrite(i, result)
			if s.mu.Unlock(); c.sink != nil {
				c.sink.Call(key, old, Replaced)
			}
			return result, true, true
		}
		s.mu.Unlock()
	}
	// A key that was absent and is so again needs no new run, whatever came between.
	unchanged := func(s *shard[K, V], i uint32) bool { return found == (i != 0) && i == s.entries.Watched(op.watch) }
	switch what {
	case Store:
		w := write[K, V]{key: key, hash: hash, value: result, consults: true}
		c.prepare(&op, &w)
		if done = c.store(&op, &w, unchanged); done && !op.refused {
			value, ok = result, true
		}
	case StoreKeepTTL:
		w := write[K, V]{key: key, hash: hash, value: result, consults: true}
		if done = c.storeKeepingTTL(&op, &w, found, unchanged); done && !op.refused {
			value, ok = result, true
		}
	case Delete:
		done = c.remove(&op, key, hash, Removed, unchanged)
	case Keep:
		_, i, _ = c.lockToRead(key, hash)
		value, ok, done = old, found, unchanged(s, i)
		s.unlock(&op)
	default:
		panic(fmt.Sprintf("shardlru: Compute's function returned the unknown Op %d", what))
	}
	op.events.Deliver()
	return value, ok, done
}

// storeKeepingTTL is prepare and store for StoreKeepTTL. The condition must hold only
// if the key has an entry exactly when found is set.
func (c *Cache[K, V]) storeKeepingTTL(op *call[K, V], w *write[K, V], found bool, when condition[K, V]) bool {
	if !found {
		c.prepare(op, w)
		return c.store(op, w, when)
	}
	w.weight = c.weigh(w.key, w.value)
	w.life = c.lifeOf(op, Forever, c.refreshOf(w.key, w.value))
	return c.store(op, w, func(s *shard[K, V], i uint32) bool {
		if !when(s, i) {
			return false
		}
		w.life.Expires = s.entries.Life(i).Expires // only now, as SetTTL may have moved it
		return true
	})
}
