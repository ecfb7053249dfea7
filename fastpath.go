package shardlru

import (
	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/inline"
)

// put is a write with no condition, and the one fast path: Add, AddWithTTL and Compute come
// here under any Config. Most writes overwrite a live entry, take free room, or take the
// place of their shard's own victim. At most one value then leaves, so they need no
// reservation and no batch of events, and an overwrite takes half as many instructions.
// The rest go on to shard.put, which states the rules.
//
// If e is nil, the Config gives the value its extent. For weight 1 and no times it stays
// nil, which saves a fifth of an overwrite.
//
// Given an update, put writes only over the watched entry, and only by the fast path. It
// ends the watch if it has done so.
func (c *Cache[K, V]) put(key K, value V, e *extent, u *update) (evicted bool) {
	var hash uint64
	if u == nil {
		hash = c.hash(key)
	} else {
		hash = u.hash
	}
	if e == nil && !c.plain {
		e = new(extent) // on the stack
		if c.varies {
			c.setTerms(e, c.termsOf(key, value))
		} else {
			e.now = c.clock.Recent(c.writePrecision)
			e.weight, e.life = 1, c.lifeAt(e.now, c.terms.TTL, c.terms.RefreshAfter)
		}
	}
	if e != nil && e.life.Expires <= e.now || c.screens && (c.forecast.Samples(hash) || c.unfindable(key)) {
		return u == nil && c.putSlow(key, hash, value, e)
	}

	s := c.shardOf(hash)
	s.mu.Lock()
	var i uint32
	if u == nil {
		i = s.entries.Find(key, uint32(hash))
		if i == 0 {
			return c.insertAndUnlock(s, key, hash, value, e)
		}
	} else {
		i = s.entries.Watched(*u.watch)
	}
	if i == 0 || (e != nil || s.entries.Timed() || s.loads != nil) && !s.admit(key, i, e) {
		s.mu.Unlock()
		return u == nil && c.putSlow(key, hash, value, e)
	}
	if u != nil {
		s.entries.Unwatch(*u.watch)
		*u.watch = 0
		s.entries.Consult(i, uint32(hash))
	}
	var old V
	if c.sink != nil {
		key, old = s.entries.Key(i), s.entries.Value(i)
	}
	life := e.lifeOrNil()
	if s.entries.Weights != nil {
		lighter := s.entries.WeightOf(i) - e.weight
		s.entries.Update(i, value, e.weight, life)
		s.entries.Wrote(i)
		c.quota.Give(max(lighter, 0))
	} else {
		s.entries.Overwrite(i, value, life)
	}
	if life != nil && life.Deadline() < s.due {
		s.setDue(life.Deadline(), e.now)
	}
	s.mu.Unlock()
	if c.sink != nil {
		c.sink.Call(key, old, Replaced)
	}
	return false
}

// An update is what a Compute knows of the entry that it has read.
type update struct {
	hash  uint64
	watch *engine.Watch
}

// insertAndUnlock ends put for a key that s lacks.
func (c *Cache[K, V]) insertAndUnlock(s *shard[K, V], key K, hash uint64, value V, e *extent) (evicted bool) {
	weight, life := e.weightOr1(), e.lifeOrNil()
	var oldKey K
	var old V
	switch {
	case c.quota.TakeAll(weight):
		s.loads.written(key, false)
		s.entries.Insert(key, uint32(hash), value, weight, life)
		s.announceNewcomer()
	case s.credit > 0 && c.sweeper.Next() > e.horizon(&c.clock): // or else the victim may be in another shard
		i := s.entries.Victim(0)
		if !s.mayEvictUnasked(i) || (e != nil || s.entries.Timed() || s.loads != nil) && !s.admit(key, i, e) {
			s.mu.Unlock()
			return c.putSlow(key, hash, value, e)
		}
		if c.sink != nil { // reading them costs a CPU cache miss, so skip it if there is no callback
			oldKey, old = s.entries.Key(i), s.entries.Value(i)
		}
		s.credit--
		bump(&s.evictions, &s.counts.evictions)
		lighter := s.entries.Replace(i, key, uint32(hash), value, weight, life)
		if s.entries.Weights != nil {
			c.quota.Give(lighter)
			s.announceNewcomer()
		}
		evicted = true
	default:
		s.mu.Unlock()
		return c.putSlow(key, hash, value, e)
	}
	if life != nil && life.Deadline() < s.due {
		s.setDue(life.Deadline(), e.now)
	}
	s.mu.Unlock()
	if evicted && c.sink != nil {
		c.sink.Call(oldKey, old, Evicted)
	}
	return evicted
}

// putSlow is for what the fast path has declined.
func (c *Cache[K, V]) putSlow(key K, hash uint64, value V, e *extent) (evicted bool) {
	ch, w := c.begin(), write[K, V]{key: key, value: value, hash: hash, extent: e.orPlain()}
	c.store(&ch, &w, nil)
	ch.events.Deliver()
	return ch.evicted
}

// admit minds the times, the weights and the loads, for a write that takes the place of
// entry i. If it reports true, the write must go ahead.
func (s *shard[K, V]) admit(key K, i uint32, e *extent) (ok bool) {
	inline.Do(func() {
		ok = !s.entries.Timed() || s.entries.LivesPast(i, e.horizon(s.clock))
		if ok && (s.loads != nil || s.entries.Weights != nil) {
			ok = s.admitRoomAndLoads(key, i, e.weightOr1())
		}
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
