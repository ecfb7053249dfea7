package shardlru

import (
	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/inline"
	"github.com/shardlru/shardlru/internal/table"
	"github.com/shardlru/shardlru/internal/words"
)

// Get returns the value of key, and counts as a use of it.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	value, state := c.lookup(key, use)
	return value, state != absent
}

// GetBytes is [Cache.Get] for a key that is in a slice, which it neither keeps nor
// changes. It allocates nothing, unless there is a Hasher: that gets a copy.
func GetBytes[V any](c *Cache[string, V], key []byte) (V, bool) {
	if c.cfg.Hasher != nil {
		return c.Get(string(key))
	}
	return c.Get(words.Borrow(key)) // a lookup only hashes and compares its key
}

// Peek is like Get, but is not a use: it changes no recency, idle time or
// statistics.
func (c *Cache[K, V]) Peek(key K) (V, bool) {
	value, state := c.lookup(key, peek)
	return value, state != absent
}

// Contains reports whether key is present. It is not a use.
func (c *Cache[K, V]) Contains(key K) bool {
	_, ok := c.Peek(key)
	return ok
}

// An intent says whether a lookup counts as a use of the key.
type intent bool

const use, peek intent = true, false

// A presence is the result of a lookup.
type presence uint8

const (
	absent presence = iota
	fresh
	stale      // past its refresh time, but a refresh is running or has just failed
	refreshDue // past its refresh time, and a hit should start one
)

// presenceAt judges an entry that has not expired. now must be sharp for its refresh time.
func presenceAt(life table.Life, now int64) presence {
	switch {
	case now < life.Stale:
		return fresh
	case life.Postponed(now):
		return stale
	}
	return refreshDue
}

// lookup is the way that values are read.
func (c *Cache[K, V]) lookup(key K, how intent) (value V, state presence) {
	inline.Do(func() {
		if c.lockFree {
			state = c.lookupUnlocked(key, how, &value)
		} else {
			value, state = c.lookupLocked(key, how, nil)
		}
	})
	return value, state
}

// lookupUnlocked is for a policy whose hits move nothing. It takes the lock only if
// it meets a write to the entry, or the entry's time seems to be up.
func (c *Cache[K, V]) lookupUnlocked(key K, how intent, value *V) presence {
	hash := c.hash(key)
	s := c.shardOf(hash)
	at, soonest, status := c.readers[c.shardNumber(hash)].Read(key, uint32(hash), value)
	if status == table.Miss {
		if how == use {
			s.entries.Miss(uint32(hash))
			c.countUnlocked(key, hash, false)
		}
		return absent
	}
	state, sure := fresh, status == table.Hit
	if sure && soonest != clock.Never {
		now := c.clock.Recent(c.readPrecision)
		if soonest-now <= c.carefree {
			state, sure = c.judgeUnlocked(at, how, now)
		}
	}
	if !sure {
		*value, state = c.lookupLocked(key, how, nil)
	} else if how == use {
		s.entries.Hit(at.Mark, at.Seen, uint32(hash))
		c.countUnlocked(key, hash, true)
	}
	return state
}

// judgeUnlocked tells the state of an entry that was read without the lock, or false
// if only the lock can tell. A use restarts the idle time.
func (c *Cache[K, V]) judgeUnlocked(at table.Position, how intent, now int64) (state presence, sure bool) {
	life, sure := at.Life()
	now = c.clock.Sharpen(c.clock.Sharpen(now, life.Deadline()), life.Stale)
	if !sure || life.Deadline() <= now { // a write may have put the deadline off since
		return absent, false
	}
	if how == use && life.Idle != clock.Never && life.Idle-now < c.idleEnough {
		sure = at.ExtendIdle(life.Idle, clock.After(now, c.idle))
	}
	return presenceAt(life, now), sure
}

// lookupLocked calls found, unless that is nil, while it has a hit under the lock.
func (c *Cache[K, V]) lookupLocked(key K, how intent, found func(s *shard[K, V], hash uint32)) (value V, state presence) {
	hash := c.hash(key)
	s := c.shardOf(hash)
	var now int64
	if c.timed {
		now = c.clock.Recent(c.readPrecision)
	}
	s.mu.Lock()
	i := s.entries.Find(key, uint32(hash))
	state = fresh
	if i != 0 && s.entries.Timed() && (now == 0 || s.entries.Soonest(i)-now <= c.carefree) {
		i, state = c.judgeLocked(s, i, hash, now, how)
	}
	if i != 0 {
		value = s.entries.Value(i)
	} else {
		state = absent
	}
	switch {
	case how == peek:
	case i == 0:
		bump(&s.misses, &s.counts.misses)
		s.entries.Miss(uint32(hash))
	default:
		bump(&s.hits, &s.counts.hits)
		s.entries.Use(i)
		if found != nil {
			found(s, uint32(hash))
		}
	}
	s.mu.Unlock()
	if c.forecast != nil && how == use {
		c.forecastRead(key, hash, i != 0)
	}
	return value, state
}

// judgeLocked tells the state of entry i of s, and returns i, or 0 if it has expired. A
// use restarts the idle time.
func (c *Cache[K, V]) judgeLocked(s *shard[K, V], i uint32, hash uint64, now int64, how intent) (uint32, presence) {
	state := s.judge(i, &now)
	if state == absent {
		if how == use {
			s.entries.Consult(i, uint32(hash)) // the key is wanted, though not this value
		}
		return 0, absent
	}
	if how == use && c.idle != Forever && s.entries.Life(i).Idle-now < c.idleEnough {
		s.entries.ExtendIdle(i, clock.After(now, c.idle))
	}
	return i, state
}
