package shardlru

import (
	"time"

	"github.com/shardlru/shardlru/internal/engine"
)

// A write is a value on its way in, with all that user functions say about it.
type write[K comparable, V any] struct {
	key    K
	value  V
	hash   uint64
	weight int64
	ttl    time.Duration
}

// prepare runs the user functions that a write needs, so no lock may be held.
func (c *Cache[K, V]) prepare(key K, hash uint64, value V) write[K, V] {
	w := write[K, V]{key: key, value: value, hash: hash, weight: c.weigh(key, value), ttl: c.ttl}
	if c.cfg.TTLFunc != nil {
		w.ttl = c.cfg.TTLFunc(key, value)
	}
	return w
}

func (c *Cache[K, V]) weigh(key K, value V) int64 {
	if c.cfg.Weigher == nil {
		return 1
	}
	return max(c.cfg.Weigher(key, value), 1)
}

// A condition decides, under the shard's lock, whether a write goes ahead. It
// is given the key's live entry or 0. It may be asked more than once, and the
// write takes effect in the same critical section as its last answer.
type condition[K comparable, V any] func(s *shard[K, V], i uint32) bool

func (c *Cache[K, V]) add(w *write[K, V]) (evicted bool) {
	op := c.begin()
	c.store(&op, w, nil)
	c.end(&op)
	return op.evicted
}

// store is the way that values enter the cache. It reports whether the write
// met its condition; a nil one always holds.
func (c *Cache[K, V]) store(op *call[K, V], w *write[K, V], when condition[K, V]) bool {
	var r reservation
	for {
		s, i := c.lock(w.key, w.hash)
		if i != 0 && s.entries.Timed() && c.expired(s, i, &op.now) {
			c.room.give(c.dropLocked(op, s, i, Expired))
			i = 0
		}
		if when != nil && !when(s, i) {
			c.room.settle(&r)
			s.mu.Unlock()
			return false
		}
		if short := c.storeLocked(op, s, i, w, &r); short != 0 {
			s.mu.Unlock()
			c.gatherFor(op, w, short, &r)
			continue
		}
		c.room.settle(&r)
		s.mu.Unlock()
		if c.forecast.Samples(w.hash) {
			c.forecastWrite(w, i != 0)
		}
		return true
	}
}

// storeLocked carries out a write whose key has the live entry i, or 0. If it
// needs room that this shard should not give, it returns the weight that r must
// hold for the next try, and the key is unchanged.
func (c *Cache[K, V]) storeLocked(op *call[K, V], s *shard[K, V], i uint32, w *write[K, V], r *reservation) (short int64) {
	refused := w.ttl <= 0 || w.weight > c.room.capacity.Load() || c.unfindable(w.key)
	need := w.weight - s.entries.WeightOf(i)
	if !refused && need > r.held && !c.reserveLocked(op, s, i, need, r) {
		return need
	}
	if s.claims != nil {
		s.claims.stored(w.key)
	}
	if op.refused = refused; refused {
		why := Rejected
		if w.ttl <= 0 {
			why = Expired
		}
		if i != 0 {
			r.held += c.dropLocked(op, s, i, Replaced)
		}
		s.reportLocked(op, w.key, w.value, why)
		return 0
	}
	r.held -= need
	var life *engine.Life
	if w.ttl != Forever || c.aging {
		fresh := c.lifeOf(op, w.ttl)
		life = &fresh
	}
	if i == 0 {
		s.entries.Insert(w.key, uint32(w.hash), w.value, w.weight, life)
		return 0
	}
	s.reportLocked(op, s.entries.Key(i), s.entries.Value(i), Replaced)
	s.entries.Update(i, w.value, w.weight, life)
	s.entries.Touch(i)
	return 0
}
