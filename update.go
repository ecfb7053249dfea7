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

func (c *sharded[K, V]) Swap(key K, value V) (old V, found bool) {
	ch, w := c.begin(), write[K, V]{key: key, hash: c.hash(key), value: value, consults: true}
	c.describe(&w.metadata, key, value)
	c.store(&ch, &w, func(s *shard[K, V], i uint32) bool {
		old, found = s.valueOf(i)
		return true
	})
	ch.events.Deliver()
	return old, found
}

func (c *sharded[K, V]) Take(key K) (value V, found bool) {
	ch, hash := c.begin(), c.hash(key)
	c.remove(&ch, key, hash, Removed, func(s *shard[K, V], i uint32) bool {
		value, found = s.valueOf(i)
		s.entries.Consult(i, uint32(hash))
		return true
	})
	ch.events.Deliver()
	return value, found
}

func (c *sharded[K, V]) GetOrAdd(key K, value V) (actual V, found bool) {
	actual, found = c.facade.Get(key)
	if found {
		return actual, true
	}
	ch, w := c.begin(), write[K, V]{key: key, hash: c.hash(key), value: value}
	c.describe(&w.metadata, key, value)
	actual = value
	found = !c.store(&ch, &w, func(s *shard[K, V], i uint32) bool {
		if i != 0 {
			actual = s.entries.Value(i) // another call has added it since the Get
			s.entries.Use(i)
			if c.idle != Forever {
				s.entries.ExtendIdle(i, w.Times.Idle)
			}
		}
		return i == 0
	})
	ch.events.Deliver()
	return actual, found
}

// tryCompute runs f once, and applies its result if the key has not changed meanwhile.
func tryCompute[K comparable, V any](c core[K, V], key K, f func(V, bool) (V, Op)) (value V, ok, done bool) {
	old, u := c.beginUpdate(key)
	returned := false
	defer func() {
		if !returned {
			c.abandonUpdate(u)
		}
	}()
	result, op := f(old, u.found())
	if op > StoreKeepTTL {
		panic(fmt.Sprintf("shardlru: Compute's function returned the unknown Op %d", op))
	}
	returned = true
	stored, done := c.finishUpdate(key, u, result, op)
	switch {
	case op == Keep:
		return old, u.found(), done
	case stored:
		return result, true, done
	}
	return value, false, done
}

// An update is what a Compute knows of the key that it has read. It starts with beginUpdate,
// and ends with either finishUpdate or abandonUpdate.
type update struct {
	hash  uint64
	watch engine.Watch // on the key's entry, or 0 if it had none
}

func (u update) found() bool { return u.watch != 0 }

// beginUpdate returns the value of key, and starts to watch its entry for changes.
func (c *sharded[K, V]) beginUpdate(key K) (old V, u update) {
	u.hash = c.hash(key)
	s, i := lockToRead(c, key, u.hash)
	old, _ = s.valueOf(i)
	u.watch = s.entries.Watch(i)
	s.mu.Unlock()
	return old, u
}

func (c *sharded[K, V]) abandonUpdate(u update) {
	s := c.shardOf(u.hash)
	s.mu.Lock()
	s.entries.Unwatch(&u.watch)
	s.mu.Unlock()
}

// finishUpdate carries out op if the key has not changed, and is then done. It has stored
// value if op asks for that, unless the value was refused.
func (c *sharded[K, V]) finishUpdate(key K, u update, value V, op Op) (stored, done bool) {
	defer func() {
		if u.watch != 0 { // after a panic, or a store that left the fast path
			c.abandonUpdate(u)
		}
	}()
	switch op {
	case Keep:
		s, i := lockToRead(c, key, u.hash)
		done = s.endUpdate(&u, i)
		s.mu.Unlock()
	case Delete:
		ch := c.begin()
		done = c.remove(&ch, key, u.hash, Removed, func(s *shard[K, V], i uint32) bool { return s.endUpdate(&u, i) })
		ch.events.Deliver()
	default:
		return c.storeUpdate(key, value, &u, op == StoreKeepTTL && u.found())
	}
	return false, done
}

// storeUpdate is finishUpdate for a store.
func (c *sharded[K, V]) storeUpdate(key K, value V, u *update, keepsTTL bool) (stored, done bool) {
	m := &plain
	if keepsTTL {
		m = new(metadata)
		c.describeWithTTL(m, key, value, Forever)
	} else if c.timed || c.hasEntryFuncs {
		m = new(metadata)
		c.describe(m, key, value)
	}
	if u.found() && !c.needsSlowPath(key, u.hash, m) {
		s := c.shardOf(u.hash)
		s.mu.Lock()
		if i := s.entries.Watched(u.watch); i != 0 && s.admit(key, i, m) {
			s.entries.Unwatch(&u.watch)
			s.entries.Consult(i, uint32(u.hash))
			if keepsTTL {
				m.Times.Expires = s.entries.Times(i).Expires
			}
			overwriteAndUnlock(c, s, i, value, m)
			return true, true
		}
		s.mu.Unlock()
	}
	ch, w := c.begin(), write[K, V]{key: key, value: value, hash: u.hash, metadata: *m, consults: true, paced: u.found()}
	done = c.store(&ch, &w, func(s *shard[K, V], i uint32) bool {
		if keepsTTL && i != 0 {
			w.Times.Expires = s.entries.Times(i).Expires // only now, as SetTTL may have moved it
		}
		return s.unchanged(u, i)
	})
	ch.events.Deliver()
	return done && !ch.refused, done
}
