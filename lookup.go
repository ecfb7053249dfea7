package shardlru

import (
	"github.com/cespare/xxhash/v2"

	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/words"
)

// A presence is the result of a lookup.
type presence uint8

const (
	absent presence = iota
	fresh
	stale // past RefreshAfter, with no refresh under way
)

// lookup is the way that values are read.
func (c *Cache[K, V]) lookup(key K, how engine.Intent) (value V, state presence) {
	var hash uint64
	switch { // the start of c.hash, which costs a tenth of a hit as a call
	case c.hashesWords():
		hash = xxhashWord(words.As[uint64](key))
	case c.hashesStrings():
		hash = xxhash.Sum64String(words.As[string](key))
	default:
		hash = c.hash(key)
	}
	s := c.shardOf(hash)
	if c.lockFree {
		value, until := s.entries.Read(key, uint32(hash), how)
		if until == engine.Never && c.tally == nil {
			return value, fresh
		}
		// If its time seems up, that may have been put off since: ask under the lock.
		if until == engine.Never || until == engine.Miss || until > 0 && c.clock() < until {
			state := presence(min(until, 1))
			if c.tally != nil && how != engine.Peek {
				c.tally.count(state)
				if c.forecast.Samples(hash) {
					c.forecastRead(key, hash, state)
				}
			}
			return value, state
		}
	}
	s.mu.Lock()
	if how == engine.Peek || s.entries.Timed() {
		value, state = c.lookupLocked(s, s.entries.Find(key, uint32(hash)), how)
	} else if v, ok := s.entries.Get(key, uint32(hash)); ok {
		value, state = v, fresh
		bump(&s.hits, &s.counts.hits)
	} else {
		bump(&s.misses, &s.counts.misses)
	}
	s.mu.Unlock()
	if c.forecast != nil && how != engine.Peek && c.forecast.Samples(hash) {
		c.forecastRead(key, hash, state)
	}
	return value, state
}

func (c *Cache[K, V]) lookupLocked(s *shard[K, V], i uint32, how engine.Intent) (value V, state presence) {
	if i != 0 {
		if state = fresh; s.entries.Timed() {
			state = c.judgeLocked(s, i, how)
		}
	}
	if state == absent {
		if how != engine.Peek {
			bump(&s.misses, &s.counts.misses)
		}
		return value, absent
	}
	if how != engine.Peek {
		bump(&s.hits, &s.counts.hits)
		s.entries.Touch(i)
	}
	return s.entries.Value(i), state
}

// valueLocked returns the value of entry i, unless i is 0 or has expired.
func (c *Cache[K, V]) valueLocked(s *shard[K, V], i uint32) (V, bool) {
	value, state := c.lookupLocked(s, i, engine.Peek)
	return value, state != absent
}
