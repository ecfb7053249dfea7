package shardlru

import (
	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/engine/event"
	"github.com/shardlru/shardlru/internal/engine/quota"
)

// A write is a value on its way in, with all that user functions say about it.
type write[K comparable, V any] struct {
	key   K
	value V
	hash  uint64
	metadata
	consults    bool // the caller was shown the old value, or its absence
	restored    bool // it comes from a snapshot, which the forecaster is shown as a whole
	keepsTicket bool // it is a loader's value, and other loads may share the key's ticket
	paced       bool // the budget has been told of it
}

// A change is the state of one call that may change the cache.
type change[K comparable, V any] struct {
	events   event.Batch[K, V, Reason] // collected under the locks, and delivered after
	reserved quota.Reservation         // taken for its write, and not yet filled
	now      int64                     // its reading of the clock; 0: it has needed none
	releases []func()                  // its write fills each with a hold on the value, stored or not
	evicted  bool                      // it pushed an entry out
	helped   bool                      // it has evicted a batch for a Resize
	refused  bool                      // its value left at once, as Rejected or Expired
}

// A condition decides, under the shard's lock, whether a write goes ahead. It
// is given the key's live entry or 0. It may be asked more than once, and the
// write takes effect in the same critical section as its last answer.
type condition[K comparable, V any] func(s *shard[K, V], i uint32) bool

// store is the slow path, which can do any write. It reports whether the write met its
// condition; a nil one always holds. The caller must deliver the events of ch.
func (c *sharded[K, V]) store(ch *change[K, V], w *write[K, V], when condition[K, V]) bool {
	ch.now = w.now
	if c.pacing.Load() != nil {
		c.helpBudget(ch, w)
	}
	s, i := c.lock(ch, w.key, w.hash)
	for when == nil || when(s, i) {
		need, from := s.put(ch, i, w, c.unfindable(w.key))
		if need == 0 {
			s.unlock(ch)
			if c.forecast.Samples(w.hash) && !w.restored {
				c.forecastWrite(w, i != 0)
			}
			return true
		}
		// Other shards must give room, and no call locks two. The key may change
		// meanwhile, so the write starts again.
		s.mu.Unlock()
		c.makeRoom(ch, from, w, func() bool { return c.quota.Fill(&ch.reserved, need) })
		s, i = c.lock(ch, w.key, w.hash)
	}
	s.unlock(ch)
	return false
}

func (c *sharded[K, V]) Remove(key K) (found bool) {
	ch := c.begin()
	c.remove(&ch, key, c.hash(key), Removed, func(_ *shard[K, V], i uint32) bool {
		found = i != 0
		return true
	})
	ch.events.Deliver()
	return found
}

// remove is the way that keys are removed, as store is for writes.
func (c *sharded[K, V]) remove(ch *change[K, V], key K, hash uint64, why Reason, when condition[K, V]) bool {
	s, i := c.lock(ch, key, hash)
	met := when(s, i)
	if met {
		s.remove(ch, key, i, why)
	}
	s.unlock(ch)
	if met {
		c.forecast.Remove(hash)
	}
	return met
}

func (c *sharded[K, V]) begin() change[K, V] {
	return change[K, V]{events: event.Batch[K, V, Reason]{Sink: c.sink}}
}

// lock locks the shard of key for a change, and returns it with the key's live
// entry or 0.
func (c *sharded[K, V]) lock(ch *change[K, V], key K, hash uint64) (*shard[K, V], uint32) {
	s := c.shardOf(hash)
	if ch.now == 0 {
		ch.now = c.nowBeforeLock()
	}
	s.mu.Lock()
	return s, s.find(ch, key, hash)
}

// lockToRead locks the shard of key, and returns it with the key's live entry or 0. It
// removes nothing.
func lockToRead[K comparable, V any](c *sharded[K, V], key K, hash uint64) (s *shard[K, V], i uint32) {
	inline.Do2(func() {
		now := c.nowBeforeLock()
		s = c.shardOf(hash)
		s.mu.Lock()
		i = s.entries.Find(key, uint32(hash))
		if s.entries.Timed() && s.expired(i, &now) {
			i = 0
		}
	})
	return s, i
}

// nowBeforeLock reads a user's clock, which must not run under a lock. For the real one it
// returns 0, and the shard reads that if it meets a deadline.
func (c *sharded[K, V]) nowBeforeLock() int64 {
	if c.clock.Custom() {
		return c.clock.Now()
	}
	return 0
}
