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
	op, w := c.begin(), write[K, V]{key: key, hash: c.hash(key), value: value}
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
	op := c.begin()
	c.remove(&op, key, c.hash(key), Removed, func(s *shard[K, V], i uint32) bool {
		value, found = s.valueOf(i)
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
			actual = s.entries.Value(i)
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
	var old V
	found := i != 0
	if found {
		old = s.entries.Value(i)
	}
	op.watch = s.watches.begin(key)
	s.mu.Unlock()
	defer func() {
		if op.watch != 0 { // a user function has panicked
			s.mu.Lock()
			s.unlock(&op)
		}
	}()

	// With no store in between, the only change possible is that the entry left.
	unchanged := func(s *shard[K, V], i uint32) bool { return !s.watches.stored(op.watch) && found == (i != 0) }
	switch result, what := f(old, found); what {
	case Store:
		w := write[K, V]{key: key, hash: hash, value: result}
		c.prepare(&op, &w)
		if done = c.store(&op, &w, unchanged); done && !op.refused {
			value, ok = result, true
		}
	case StoreKeepTTL:
		w := write[K, V]{key: key, hash: hash, value: result}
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
	w.life = c.lifeOf(op, Forever)
	return c.store(op, w, func(s *shard[K, V], i uint32) bool {
		if !when(s, i) {
			return false
		}
		w.life.Expires = s.entries.Life(i).Expires // only now, as SetTTL may have moved it
		return true
	})
}

// watches has a place for each Compute or RemoveFunc function that is running on a
// key of one shard, which notices a store to that key. Places are numbered from
// 1, and the last is always in use.
type watches[K comparable] []watch[K]

type watch[K comparable] struct {
	key           K
	inUse, stored bool
}

func (ws *watches[K]) begin(key K) (place int) {
	for place < len(*ws) && (*ws)[place].inUse {
		place++
	}
	if place == len(*ws) {
		*ws = append(*ws, watch[K]{})
	}
	(*ws)[place] = watch[K]{key: key, inUse: true}
	return place + 1
}

func (ws watches[K]) notify(key K) {
	for i := range ws {
		ws[i].stored = ws[i].stored || ws[i].key == key
	}
}

func (ws watches[K]) stored(place int) bool { return ws[place-1].stored }

func (ws *watches[K]) end(place int) {
	(*ws)[place-1] = watch[K]{}
	for len(*ws) > 0 && !(*ws)[len(*ws)-1].inUse {
		*ws = (*ws)[:len(*ws)-1]
	}
}
