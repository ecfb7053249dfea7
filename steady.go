package shardlru

import (
	"github.com/cespare/xxhash/v2"

	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/words"
)

// When all weights are 1, two writes make up the steady state: an overwrite, and
// a new key in place of the shard's own victim. In both, exactly one value leaves
// and no room changes hands. They need no batch of events and no reservation, so
// this file does them in half the time that store takes, and leaves it the rest.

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
	why := Replaced
	if !found {
		if !c.displacesLocked(s, key) {
			s.mu.Unlock()
			return c.putAny(key, hash, value)
		}
		i := s.entries.Victim(0)
		oldKey, old, why = s.entries.Key(i), s.entries.Value(i), Evicted
		s.entries.Replace(i, key, uint32(hash), value, nil)
		s.evictions++
	}
	if s.claims != nil {
		s.claims.stored(key)
	}
	s.mu.Unlock()
	if c.sink != nil {
		c.sink.Call(oldKey, old, why)
	}
	return !found
}

// putTimed is put for a cache with a TTL.
func (c *Cache[K, V]) putTimed(key K, hash uint64, value V) (evicted bool) {
	now := c.clock()
	deadline := after(now, c.ttl)
	s, i := c.lock(key, hash)
	why := Replaced
	if !s.entries.Timed() || i == 0 && !c.displacesLocked(s, key) {
		s.mu.Unlock()
		return c.putAny(key, hash, value)
	}
	if i == 0 {
		i, why = s.entries.Victim(0), Evicted
	}
	if s.entries.Deadline(i) <= now {
		why = Expired
	}
	oldKey, old := s.entries.Key(i), s.entries.Value(i)
	if why == Replaced {
		s.entries.Renew(i, value, deadline)
	} else {
		s.entries.Replace(i, key, uint32(hash), value, &engine.Life{Deadline: deadline})
		s.countLocked(why)
	}
	if s.claims != nil {
		s.claims.stored(key)
	}
	s.mu.Unlock()
	c.wakeBy(deadline)
	if c.sink != nil {
		c.sink.Call(oldKey, old, why)
	}
	return why == Evicted
}

// displacesLocked reports whether a new key should take the place of s's victim.
func (c *Cache[K, V]) displacesLocked(s *shard[K, V], key K) bool {
	return c.room.full() && c.room.mayGive(s.entries.Weight(), 1) && !c.unfindable(key)
}

func (c *Cache[K, V]) putAny(key K, hash uint64, value V) (evicted bool) {
	w := c.prepare(key, hash, value)
	return c.add(&w)
}
