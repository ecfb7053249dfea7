package shardlru

import "github.com/shardlru/shardlru/internal/cpu/inline"

// This file is the one fast path of a write, under any Config. Most writes overwrite a live
// entry, take free room, or take the place of their shard's own victim. At most one value
// then leaves, so they need no reservation and no batch of events. The rest go on to
// shard.put, which states the rules.

// put is the write of Add, AddWithTTL and Compute.
//
// If e is nil, the Config gives the value its extent. Given an update, put writes only over
// the watched entry, and only by the fast path. If it writes, it ends the watch, which is how
// the caller can tell.
func (c *Cache[K, V]) put(key K, value V, e *extent, u *update) (evicted bool) {
	var hash uint64
	if u == nil {
		hash = c.hash(key)
	} else {
		hash = u.hash
	}
	s := c.shardOf(hash)
	if e == nil && c.uniform {
		e = &endless
		if c.timed {
			s.entries.PrefetchIndex(uint32(hash))
			now := c.clock.Recent(c.terms.Precision)
			e = new(extent) // on the stack
			c.setTerms(e, &c.terms, now)
		}
	} else {
		if e == nil {
			s.entries.PrefetchIndex(uint32(hash))
			e = new(extent)
			c.setExtent(e, key, value)
		}
		if c.needsSlowPath(key, hash, e) {
			return u == nil && c.putSlow(key, hash, value, e)
		}
	}

	s.mu.Lock()
	var i uint32
	if u == nil {
		i = s.entries.Find(key, uint32(hash))
		if i == 0 {
			evicted, done := c.insertAndUnlock(s, key, hash, value, e)
			return evicted || !done && c.putSlow(key, hash, value, e)
		}
	} else {
		i = s.entries.Watched(u.watch)
	}
	if i == 0 || !s.admit(key, i, e) {
		s.mu.Unlock()
		return u == nil && c.putSlow(key, hash, value, e)
	}
	if u != nil {
		s.entries.Unwatch(&u.watch)
		s.entries.Consult(i, uint32(hash))
		if u.keepsTTL {
			e.life.Expires = s.entries.Life(i).Expires
		}
	}
	var old V
	if c.sink != nil {
		key, old = s.entries.Key(i), s.entries.Value(i)
	}
	if s.entries.Weights == nil {
		s.entries.Overwrite(i, value, &e.life)
	} else {
		surplus := s.entries.Weights[i] - e.weight
		s.entries.Update(i, value, e.weight, e.life.OrNil())
		s.entries.Wrote(i)
		c.quota.Give(max(surplus, 0))
	}
	s.alarm.Lower(e.life.Deadline(), e.now)
	s.mu.Unlock()
	if c.sink != nil {
		c.sink.Call(key, old, Replaced)
	}
	return false
}

// needsSlowPath reports whether a value has expired already, or its key needs special care.
func (c *Cache[K, V]) needsSlowPath(key K, hash uint64, e *extent) (needs bool) {
	inline.Do(func() {
		needs = e.life.Expires <= e.now || c.screens && (c.forecast.Samples(hash) || c.unfindable(key))
	})
	return needs
}

// insertAndUnlock is the fast path for a key that s lacks. If it is not done, it has changed
// nothing.
func (c *Cache[K, V]) insertAndUnlock(s *shard[K, V], key K, hash uint64, value V, e *extent) (evicted, done bool) {
	if c.quota.TakeAll(e.weight) {
		s.loads.written(key, false)
		s.insert(key, hash, value, e)
		s.alarm.Lower(e.life.Deadline(), e.now)
		s.mu.Unlock()
		return false, true
	}
	var i uint32
	if s.credit > 0 && c.sweeper.Next() > e.horizon { // or else the victim may be in another shard
		i = s.entries.Victim(0)
	}
	if !s.mayEvictUnasked(i) || !s.admit(key, i, e) {
		s.mu.Unlock()
		return false, false
	}
	var oldKey K
	var old V
	if c.sink != nil {
		oldKey, old = s.entries.Key(i), s.entries.Value(i)
	}
	s.credit--
	bump(&s.evictions, &s.counts.evictions)
	lighter := s.entries.Replace(i, key, uint32(hash), value, e.weight, &e.life)
	if s.entries.Weights != nil {
		c.quota.Give(lighter)
		s.announceNewcomer()
	}
	s.alarm.Lower(e.life.Deadline(), e.now)
	s.mu.Unlock()
	if c.sink != nil {
		c.sink.Call(oldKey, old, Evicted)
	}
	return true, true
}

// putSlow is for what the fast path has declined.
func (c *Cache[K, V]) putSlow(key K, hash uint64, value V, e *extent) (evicted bool) {
	ch, w := c.begin(), write[K, V]{key: key, value: value, hash: hash, extent: *e}
	c.store(&ch, &w, nil)
	ch.events.Deliver()
	return ch.evicted
}

// admit reports whether the fast path may put a value in the place of entry i. That entry
// must be surely live, the shard must have no holds, and any extra weight must fit in free
// room. If so, admit has taken that room and voided the key's ticket, and the write must go
// ahead.
func (s *shard[K, V]) admit(key K, i uint32, e *extent) (ok bool) {
	inline.Do(func() {
		if s.entries.Timed() {
			if s.entries.Deadline(i) <= e.horizon {
				return
			}
		} else if e.now != 0 && e.life.OrNil() != nil { // the table must first be given times
			return
		}
		ok = s.loads == nil && s.entries.Weights == nil || s.admitRoomAndLoads(key, i, e.weight)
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
