package shardlru

import (
	"fmt"
	"slices"
)

// An Op is what a [Cache.Compute] function wants done with its key.
type Op uint8

// The operations.
const (
	Keep   Op = iota // change nothing
	Store            // store the returned value
	Delete           // remove the key
)

// GetOrAdd returns the value of key if it is present, as Get does; the offered
// value then raises no event. Otherwise it adds value, and returns it.
func (c *Cache[K, V]) GetOrAdd(key K, value V) (actual V, found bool) {
	if actual, found = c.Get(key); found {
		return actual, true
	}
	op, w := c.begin(), c.prepare(key, c.hash(key), value)
	actual = value
	found = !c.store(&op, &w, func(s *shard[K, V], i uint32) bool {
		if i != 0 {
			actual = s.entries.Value(i)
		}
		return i == 0
	})
	c.end(&op)
	return actual, found
}

// Compute updates key atomically with the result of f, and returns what the key
// holds afterwards.
//
// f runs outside the lock, so it runs again if the key changed meanwhile, and
// must not itself store to key every time. A discarded result raises no event.
// Only [Store] counts as a use.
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
	wt := &watch[K]{key: key}
	s, i := c.lock(key, hash)
	old, found := c.valueLocked(s, i)
	s.claimsLocked().watches = append(s.claimsLocked().watches, wt)
	s.mu.Unlock()

	watching := true
	unwatchLocked := func() {
		at := slices.Index(s.claims.watches, wt)
		s.claims.watches, watching = slices.Delete(s.claims.watches, at, at+1), false
	}
	defer func() {
		if watching {
			s.mu.Lock()
			unwatchLocked()
			s.mu.Unlock()
		}
	}()

	// With no store in between, the only change possible is that the entry left.
	op := c.begin()
	switch result, what := f(old, found); what {
	case Store:
		w := c.prepare(key, hash, result)
		done = c.store(&op, &w, func(_ *shard[K, V], i uint32) bool { return !wt.stored && found == (i != 0) })
		if ok = done && !op.refused; ok {
			value = result
		}
	case Keep, Delete:
		_, i = c.lock(key, hash)
		unwatchLocked()
		done = !wt.stored && found == (i != 0 && !c.expired(s, i, &op.now))
		if done && what == Delete {
			c.removeLocked(&op, s, key, i)
			defer c.forecast.Remove(hash)
		} else {
			value, ok = old, found
		}
		s.mu.Unlock()
	default:
		panic(fmt.Sprintf("shardlru: Compute's function returned the unknown Op %d", what))
	}
	c.end(&op)
	return value, ok, done
}

// RemoveFunc removes the entries for which f returns true, and returns how
// many. It visits them as [Cache.All] does. It removes only the value that f
// judged, never one written since, and cannot see unfinished loads.
func (c *Cache[K, V]) RemoveFunc(f func(K, V) bool) (removed int) {
	for _, ref := range c.refs() {
		judged := false
		_, _, done := c.tryCompute(ref.Key, c.hash(ref.Key), func(value V, found bool) (V, Op) {
			if judged = found && f(ref.Key, value); judged {
				return value, Delete
			}
			return value, Keep
		})
		if done && judged {
			removed++
		}
	}
	return removed
}
