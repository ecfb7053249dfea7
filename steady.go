package shardlru

import (
	"github.com/cespare/xxhash/v2"

	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/words"
)

// When all weights are 1, nearly every Add is an overwrite, or a new key that
// takes free room or the place of its shard's own victim. At most one value
// leaves, so these need no batch of events and no reservation. This file does
// them in half the time that store takes, and leaves it the rest.

func (c *Cache[K, V]) put(key K, value V) (evicted bool) {
	var hash uint64
	switch { // as in lookup
	case c.hashesWords():
		hash = xxhashWord(words.As[uint64](key))
	case c.hashesStrings():
		hash = xxhash.Sum64String(words.As[string](key))
	default:
		hash = c.hash(key)
	}
	if !c.uniform || c.forecast.Samples(hash) {
		return c.putAny(key, hash, value)
	}
	if c.ttl != Forever {
		return c.putTimed(key, hash, value)
	}
	s := c.shardOf(hash)
	s.mu.Lock()
	if s.entries.Timed() {
		s.mu.Unlock()
		return c.putAny(key, hash, value)
	}
	oldKey, old, found := s.entries.Swap(key, uint32(hash), value)
	if !found {
		return c.putNewAndUnlock(s, key, hash, value, 0)
	}
	if s.claims != nil {
		s.claims.stored(key)
	}
	s.mu.Unlock()
	if c.sink != nil {
		c.sink.Call(oldKey, old, Replaced)
	}
	return false
}

// putTimed is put for a cache with a TTL.
func (c *Cache[K, V]) putTimed(key K, hash uint64, value V) (evicted bool) {
	// Under the lock, this reading would stall the lookup's loads and cost a fifth
	// of a parallel overwrite. So the TTL counts from before any wait for the lock.
	now := c.clock()
	s, i := c.lock(key, hash)
	if i == 0 && s.entries.Timed() {
		return c.putNewAndUnlock(s, key, hash, value, now)
	}
	if !s.entries.Timed() || s.entries.Deadline(i) <= now {
		s.mu.Unlock()
		return c.putAny(key, hash, value)
	}
	oldKey, old, deadline := s.entries.Key(i), s.entries.Value(i), after(now, c.ttl)
	s.entries.Renew(i, value, deadline)
	if s.claims != nil {
		s.claims.stored(key)
	}
	s.mu.Unlock()
	c.wakeBy(deadline)
	if c.sink != nil {
		c.sink.Call(oldKey, old, Replaced)
	}
	return false
}

// putNewAndUnlock adds a key that s lacks. now is 0 unless the cache has a TTL.
func (c *Cache[K, V]) putNewAndUnlock(s *shard[K, V], key K, hash uint64, value V, now int64) (evicted bool) {
	var life *engine.Life
	if now != 0 {
		life = &engine.Life{Deadline: after(now, c.ttl)}
	}
	var oldKey K
	var old V
	displaced, why := false, Evicted
	switch findable := !c.unfindable(key); {
	case findable && c.room.take(1) == 1:
		s.entries.Insert(key, uint32(hash), value, 1, life)
	case findable && c.room.mayGive(s.entries.Weight(), 1):
		i := s.entries.Victim(0)
		if s.entries.Deadline(i) <= now {
			why = Expired
		}
		oldKey, old, displaced = s.entries.Key(i), s.entries.Value(i), true
		s.entries.Replace(i, key, uint32(hash), value, life)
		s.countLocked(why)
	default:
		s.mu.Unlock()
		return c.putAny(key, hash, value)
	}
	if s.claims != nil {
		s.claims.stored(key)
	}
	s.mu.Unlock()
	if life != nil {
		c.wakeBy(life.Deadline)
	}
	if displaced && c.sink != nil {
		c.sink.Call(oldKey, old, why)
	}
	return displaced && why == Evicted
}

func (c *Cache[K, V]) putAny(key K, hash uint64, value V) (evicted bool) {
	w := c.prepare(key, hash, value)
	return c.add(&w)
}
