package shardlru

import "github.com/shardlru/shardlru/internal/engine"

// An intent says whether a lookup counts as a use.
type intent bool

const (
	peek intent = false
	use  intent = true
)

// A presence is the result of a lookup.
type presence uint8

const (
	absent presence = iota
	fresh
	stale // past RefreshAfter, with no refresh under way
)

// lookup is the way that values are read.
func (c *Cache[K, V]) lookup(key K, how intent) (value V, state presence) {
	hash := c.hash(key)
	s := c.shardOf(hash)
	outcome := engine.Unsure
	if c.lockFree {
		var life engine.Life
		switch value, outcome = s.entries.Read(key, uint32(hash), bool(how), &life); outcome {
		case engine.Hit:
			state = fresh
		case engine.Timed:
			// The deadline may have moved since it was read: only the lock can tell.
			if state = c.judge(&life, 0); state == absent {
				outcome = engine.Unsure
			}
		}
		if c.tally != nil && how == use && outcome != engine.Unsure {
			c.tally.count(state != absent)
		}
	}
	if outcome == engine.Unsure {
		s.mu.Lock()
		value, state = c.lookupLocked(s, s.entries.Find(key, uint32(hash)), how)
		s.mu.Unlock()
	}
	if c.forecast != nil && how == use && c.forecast.samples(hash) {
		c.forecastRead(key, hash, state != absent)
	}
	return value, state
}

func (c *Cache[K, V]) lookupLocked(s *shard[K, V], i uint32, how intent) (value V, state presence) {
	if i != 0 {
		if state = fresh; s.entries.Timed() {
			state = c.judgeLocked(s, i, how)
		}
	}
	if state == absent {
		if how == use {
			s.misses++
		}
		return value, absent
	}
	if how == use {
		s.hits++
		s.entries.Touch(i)
	}
	return s.entries.Value(i), state
}

// valueLocked returns the value of entry i, unless i is 0 or has expired.
func (c *Cache[K, V]) valueLocked(s *shard[K, V], i uint32) (V, bool) {
	value, state := c.lookupLocked(s, i, peek)
	return value, state != absent
}
