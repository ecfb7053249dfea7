package shardlru

import (
	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/engine"
)

// This file is the fast path of a write. Most writes overwrite a live entry, take free room,
// or take the place of their shard's own victim. At most one value then leaves, so they need
// no reservation and no batch of events. The rest, and all writes of a cache with Tags, go on to
// store and shard.put, which states the rules.

func (c *sharded[K, V]) Add(key K, value V) (evicted bool) {
	inline.Do3(func() {
		hash, m := c.hash(key), &plain
		if c.hasEntryFuncs {
			c.shardOf(hash).entries.PrefetchIndex(uint32(hash))
			m = new(metadata) // on the stack
			c.describe(m, key, value)
		} else if c.timed {
			c.shardOf(hash).entries.PrefetchIndex(uint32(hash))
			now := c.clock.Recent(c.defaults.Precision)
			m = new(metadata)
			c.startAt(m, &c.defaults, now)
		}
		evicted = c.add(key, hash, value, m)
	})
	return evicted
}

// add writes a value, by the fast path if it can, and delivers the events.
func (c *sharded[K, V]) add(key K, hash uint64, value V, m *metadata) (evicted bool) {
	if c.needsSlowPath(key, hash, m) {
		return c.addSlow(key, hash, value, m)
	}
	s := c.shardOf(hash)
	s.mu.Lock()
	i := s.entries.Find(key, uint32(hash))
	if i == 0 {
		evicted, done := c.insertAndUnlock(s, key, hash, value, m)
		return evicted || !done && c.addSlow(key, hash, value, m)
	}
	if !s.admit(key, i, m) {
		s.mu.Unlock()
		return c.addSlow(key, hash, value, m)
	}
	overwriteAndUnlock(c, s, i, value, m)
	return false
}

// overwriteAndUnlock is the fast path for entry i of s, once admit has agreed.
func overwriteAndUnlock[K comparable, V any](c *sharded[K, V], s *shard[K, V], i uint32, value V, m *metadata) {
	inline.Do5(func() {
		var key K
		var old V
		if c.sink != nil {
			key, old = s.entries.Key(i), s.entries.Value(i)
		}
		if s.entries.Weights == nil {
			engine.Overwrite(&s.entries, i, value, &m.Meta)
		} else {
			surplus := s.entries.Weights[i] - m.Weight
			s.entries.Update(i, value, &m.Meta)
			s.entries.Wrote(i)
			c.quota.Give(max(surplus, 0))
		}
		s.alarm.Lower(m.Times.Deadline(), m.now)
		s.mu.Unlock()
		if c.sink != nil {
			c.sink.Call(key, old, Replaced)
		}
	})
}

// needsSlowPath reports whether a value has expired already, or needs care that the fast path
// does not take: it may have tags, or its key is sampled for the forecast or is a NaN, or
// it must evict for a memory budget. It tells a budget of the write, so call it once for each.
func (c *sharded[K, V]) needsSlowPath(key K, hash uint64, m *metadata) (needs bool) {
	inline.Do(func() {
		needs = c.hasSlowKeys.Load() && (c.pace(m.Weight) || c.tagLog != nil || c.forecast.Samples(hash) || c.unfindable(key)) ||
			m.Times.Expires <= m.now
	})
	return needs
}

// insertAndUnlock is the fast path for a key that s lacks. If it is not done, it has changed
// nothing.
func (c *sharded[K, V]) insertAndUnlock(s *shard[K, V], key K, hash uint64, value V, m *metadata) (evicted, done bool) {
	if c.quota.TakeAll(m.Weight) {
		s.loads.written(key, false)
		s.insert(key, hash, value, m)
		s.alarm.Lower(m.Times.Deadline(), m.now)
		s.mu.Unlock()
		return false, true
	}
	var i uint32
	if s.credit > 0 && c.sweeper.Next() > m.horizon { // or else the victim may be in another shard
		i = s.entries.VictimFor(uint32(hash))
	}
	if i == 0 || s.isLarge(s.entries.WeightOf(i)) || !s.admit(key, i, m) {
		s.mu.Unlock()
		return false, false
	}
	var oldKey K
	var old V
	if c.sink != nil {
		oldKey, old = s.entries.Key(i), s.entries.Value(i)
	}
	s.credit--
	s.evictions = bump(s.evictions, &s.counts.evictions)
	lighter := s.entries.Replace(i, key, uint32(hash), value, &m.Meta)
	if s.entries.Weights != nil {
		c.quota.Give(lighter)
		s.announceNewcomer(m.Weight)
	}
	s.alarm.Lower(m.Times.Deadline(), m.now)
	s.mu.Unlock()
	if c.sink != nil {
		c.sink.Call(oldKey, old, Evicted)
	}
	return true, true
}

// addSlow is for what the fast path has declined.
func (c *sharded[K, V]) addSlow(key K, hash uint64, value V, m *metadata) (evicted bool) {
	ch, w := c.begin(), write[K, V]{key: key, value: value, hash: hash, metadata: *m, paced: true}
	c.store(&ch, &w, nil)
	ch.events.Deliver()
	return ch.evicted
}

// admit reports whether the fast path may put a value in the place of entry i. That entry
// must be surely live, the shard must have no holds, and any extra weight must fit in free
// room. If so, admit has taken that room and voided the key's ticket, and the write must go
// ahead.
func (s *shard[K, V]) admit(key K, i uint32, m *metadata) (ok bool) {
	inline.Do(func() {
		if s.entries.Timed() {
			if s.entries.Deadline(i) <= m.horizon {
				return
			}
		} else if m.now != 0 && m.Times.OrNil() != nil { // the table must first be given times
			return
		}
		ok = s.loads == nil && s.entries.Weights == nil || s.admitRoomAndLoads(key, i, m.Weight)
	})
	return ok
}

func (s *shard[K, V]) admitRoomAndLoads(key K, i uint32, weight int64) bool {
	need := weight - s.entries.WeightOf(i)
	if s.loads.held() > 0 || weight > s.quota.Capacity() || need > 0 && !s.quota.TakeAll(need) {
		return false
	}
	s.loads.written(key, false)
	return true
}
