package shardlru

import (
	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/table"
)

// putFast is the one fast path of a write, which Add, AddWithTTL and Compute try first
// under any Config. Most writes overwrite a live entry, take free room, or take the place
// of their shard's own victim. At most one value then leaves, so they need no reservation
// and no batch of events, and an overwrite takes half as many instructions as in
// shard.put. That states the rules, and does all that putFast declines.
//
// Given a watch, it writes only over the watched entry, and then ends the watch. If it is
// done, it has delivered the event. If not, it has changed nothing.
func (c *Cache[K, V]) putFast(w *write[K, V], watch *engine.Watch) (done, evicted bool) {
	if w.life.Expires <= w.now || c.screens && (c.forecast.Samples(w.hash) || c.unfindable(w.key)) {
		return false, false
	}
	s := c.shardOf(w.hash)
	s.mu.Lock()
	i := s.entries.Find(w.key, uint32(w.hash))
	if i == 0 && watch == nil {
		return c.insertFastAndUnlock(s, w)
	}
	horizon, life := c.horizon(w)
	if watch != nil && (i == 0 || i != s.entries.Watched(*watch)) ||
		s.entries.Timed() && !s.entries.LivesPast(i, horizon) ||
		(s.loads != nil || s.entries.Weights != nil) && !s.admitFast(w, i) {
		s.mu.Unlock()
		return false, false
	}
	if watch != nil {
		s.entries.Unwatch(*watch)
		*watch = 0
		s.entries.Consult(i, uint32(w.hash))
	}
	oldKey, old := s.entries.Key(i), s.entries.Value(i)
	lighter := s.entries.Overwrite(i, w.value, w.weight, life)
	c.quota.Give(lighter)
	if life != nil && life.Deadline() < s.due {
		s.setDue(life.Deadline(), w.now)
	}
	s.mu.Unlock()
	if c.sink != nil {
		c.sink.Call(oldKey, old, Replaced)
	}
	return true, false
}

// horizon returns a time after which every deadline is surely still to come, and the life
// of w, or nil if it has none.
func (c *Cache[K, V]) horizon(w *write[K, V]) (int64, *table.Life) {
	if w.now == 0 {
		return clock.Never - 1, nil
	}
	return c.clock.Horizon(w.now), w.life.OrNil()
}

// insertFastAndUnlock ends putFast for a key that s lacks.
func (c *Cache[K, V]) insertFastAndUnlock(s *shard[K, V], w *write[K, V]) (done, evicted bool) {
	horizon, life := c.horizon(w)
	var oldKey K
	var old V
	switch {
	case c.quota.TakeAll(w.weight):
		s.loads.written(w.key, false)
		s.entries.Insert(w.key, uint32(w.hash), w.value, w.weight, life)
		s.announceNewcomer()
	case s.credit > 0 && c.sweeper.Next() > horizon: // or else the victim may be in another shard
		i := s.entries.Victim(0)
		special := s.loads != nil || s.entries.Weights != nil
		if i == 0 || special && (!s.mayEvictUnasked(i) || !s.admitFast(w, i)) {
			s.mu.Unlock()
			return false, false
		}
		if c.sink != nil { // reading them costs a CPU cache miss, so skip it if there is no callback
			oldKey, old = s.entries.Key(i), s.entries.Value(i)
		}
		s.credit--
		bump(&s.evictions, &s.counts.evictions)
		lighter := s.entries.Replace(i, w.key, uint32(w.hash), w.value, w.weight, life)
		if special {
			s.quota.Give(lighter)
			s.announceNewcomer()
		}
		evicted = true
	default:
		s.mu.Unlock()
		return false, false
	}
	if life != nil && life.Deadline() < s.due {
		s.setDue(life.Deadline(), w.now)
	}
	s.mu.Unlock()
	if evicted && c.sink != nil {
		c.sink.Call(oldKey, old, Evicted)
	}
	return true, evicted
}

// admitFast minds the loads and the weights, if the shard has either, for a write that
// takes the place of entry i. If it reports true, the write must go ahead.
func (s *shard[K, V]) admitFast(w *write[K, V], i uint32) bool {
	need := w.weight - s.entries.WeightOf(i)
	if s.loads.held() > 0 || need > 0 && !s.quota.TakeAll(need) {
		return false
	}
	s.loads.written(w.key, false)
	return true
}
