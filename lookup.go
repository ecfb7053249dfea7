package shardlru

import (
	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/engine/table"
)

// An intent says whether a lookup counts as a use of the key.
type intent bool

const use, peek intent = true, false

// A presence is the result of a lookup.
type presence uint8

const (
	absent presence = iota
	fresh
	refreshPostponed // past its refresh time, but a refresh is running or has just failed
	refreshDue       // past its refresh time, and a hit should start one
)

// presenceAt judges an entry that has not expired. now must be exact near its refresh time.
func presenceAt(times table.Times, now int64) presence {
	switch {
	case now < times.Stale:
		return fresh
	case times.Postponed(now):
		return refreshPostponed
	}
	return refreshDue
}

// A lookupFunc is the way that values are read.
type lookupFunc[K comparable, V any] func(key K, how intent) (V, presence)

// newLookup returns the lookupFunc that suits the policy. LRU and LRU-K always lock the shard,
// and so does Adaptive if its keys are large. Otherwise Adaptive locks only if it meets a write
// to the entry, or the entry's time seems to be up.
//
// If it were inlined, the compiler would inline nothing within its copy of the function.
//
//go:noinline
func (c *sharded[K, V]) newLookup() lookupFunc[K, V] {
	if !c.lockFree {
		return func(key K, how intent) (V, presence) { return c.lookupLocked(key, how, nil) }
	}
	return func(key K, how intent) (value V, state presence) {
		hash := c.hash(key)
		view := c.readers[c.shardNumber(hash)].View()
		i, missing := view.Guess(uint32(hash))
		if i == 0 {
			state = c.lookupFurther(key, hash, how, &value, missing)
			return value, state
		}
		at := view.At(i)
		if !table.ReadIfKey(at, key, &value) {
			state = c.lookupFurther(key, hash, how, &value, false)
			return value, state
		}
		if at.Soonest != clock.Never {
			now := c.clock.Recent(c.readPrecision)
			if at.Soonest-now <= c.safeTimeLeft {
				state = c.judgeUnlocked(key, hash, how, &value, at, now)
				return value, state
			}
		}
		if how == use {
			recordHit(c, key, hash, at)
		}
		return value, fresh
	}
}

// lookupFurther goes on when the index's first offer was no hit. missing is set if the index
// has proved the key absent already.
func (c *sharded[K, V]) lookupFurther(key K, hash uint64, how intent, value *V, missing bool) (state presence) {
	if !missing {
		at, status := table.Read(c.readers[c.shardNumber(hash)].View(), key, uint32(hash), value)
		if status == table.Hit {
			return c.judgeUnlocked(key, hash, how, value, at, 0)
		}
		if status == table.Retry {
			*value, state = c.lookupLocked(key, how, nil)
			return state
		}
	}
	if how == use {
		c.shardOf(hash).entries.Miss(uint32(hash))
		countUnlocked(c, key, hash, false)
	}
	return absent
}

func recordHit[K comparable, V any](c *sharded[K, V], key K, hash uint64, at table.Position) {
	inline.Do2(func() {
		if c.useClock.Due(at.Seen) {
			c.shardOf(hash).entries.Hit(at, uint32(hash))
		}
		countUnlocked(c, key, hash, true)
	})
}

// judgeUnlocked ends a lookup that has read an entry without the lock, and takes the lock
// if only that can tell the entry's state. now may be 0. A use restarts the idle time.
func (c *sharded[K, V]) judgeUnlocked(key K, hash uint64, how intent, value *V, at table.Position, now int64) presence {
	state, sure := fresh, true
	if at.Soonest != clock.Never {
		if now == 0 {
			now = c.clock.Recent(c.readPrecision)
		}
		var times table.Times
		times, sure = at.Times()
		now = c.clock.ExactNear(c.clock.ExactNear(now, times.Deadline()), times.Stale)
		sure = sure && now < times.Deadline() // if not, a write may have put the deadline off since
		if sure && how == use && times.Idle != clock.Never && times.Idle-now < c.minIdleLeft {
			sure = at.ExtendIdle(times.Idle, clock.After(now, c.idle))
		}
		state = presenceAt(times, now)
	}
	if !sure {
		*value, state = c.lookupLocked(key, how, nil)
	} else if how == use {
		recordHit(c, key, hash, at)
		if state != fresh {
			c.lookups.CountStale()
		}
	}
	return state
}

// lookupLocked calls found, unless that is nil, while it has a hit under the lock.
func (c *sharded[K, V]) lookupLocked(key K, how intent, found func(s *shard[K, V], hash uint32)) (value V, state presence) {
	hash := c.hash(key)
	s := c.shardOf(hash)
	var now int64
	if c.timed {
		s.entries.PrefetchIndex(uint32(hash))
		now = c.clock.Recent(c.readPrecision)
	}
	s.mu.Lock()
	i := s.entries.Find(key, uint32(hash))
	state = fresh
	if s.entries.Timed() && i != 0 && (now == 0 || s.entries.Soonest(i)-now <= c.safeTimeLeft) {
		i, state = c.judgeLocked(s, i, hash, now, how)
	}
	if i == 0 {
		state = absent
		if how == use {
			s.misses = bump(s.misses, &s.counts.misses)
			s.entries.Miss(uint32(hash))
		}
	} else {
		if how == use {
			s.hits = bump(s.hits, &s.counts.hits)
			s.entries.Use(i)
			if found != nil {
				found(s, uint32(hash))
			}
		}
		value = s.entries.Value(i)
	}
	s.mu.Unlock()
	if c.observers.Load() != 0 && how == use && (c.forecast.Samples(hash) || c.hotKeys.Active()) {
		c.observe(key, hash, i != 0)
	}
	return value, state
}

// judgeLocked tells the state of entry i of s, and returns i, or 0 if it has expired. A
// use restarts the idle time.
func (c *sharded[K, V]) judgeLocked(s *shard[K, V], i uint32, hash uint64, now int64, how intent) (uint32, presence) {
	state := s.judge(i, &now)
	if state == absent {
		if how == use {
			s.entries.Consult(i, uint32(hash)) // the key is wanted, though not this value
		}
		return 0, absent
	}
	if state != fresh && how == use {
		c.lookups.CountStale()
	}
	if how == use && c.idle != Forever && s.entries.Times(i).Idle-now < c.minIdleLeft {
		s.entries.ExtendIdle(i, clock.After(now, c.idle))
	}
	return i, state
}
