package shardlru

import (
	"iter"

	"github.com/shardlru/shardlru/internal/engine/event"
	"github.com/shardlru/shardlru/internal/engine/table"
)

func (c *sharded[K, V]) Len() int {
	if c.cfg.Weigher == nil {
		return int(c.Weight())
	}
	var n int64
	c.eachShard(func(s *shard[K, V]) { n += int64(s.entries.Len) })
	// Room that moved between shards during the count may be in it twice.
	return int(min(n, c.Weight()))
}

//go:noinline
func (c *sharded[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for key := range c.storedKeys {
			if value, ok := c.facade.Peek(key); ok && !yield(key, value) {
				return
			}
		}
	}
}

// storedKeys yields, unlocked, the keys that each shard had when its turn came.
func (c *sharded[K, V]) storedKeys(yield func(K) bool) {
	var keys []K
	for _, s := range c.shards {
		s.mu.Lock()
		keys = s.entries.Keys(keys[:0])
		s.mu.Unlock()
		for _, key := range keys {
			if !yield(key) {
				return
			}
		}
	}
}

func (c *sharded[K, V]) RemoveFunc(f func(K, V) bool) (removed int) {
	for key := range c.storedKeys {
		judged := false
		_, _, done := tryCompute(c, key, func(value V, found bool) (V, Op) {
			judged = found && f(key, value)
			if judged {
				return value, Delete
			}
			return value, Keep
		})
		if done && judged {
			removed++
		}
	}
	return removed
}

func (c *sharded[K, V]) RemoveKeys(f func(K) bool) (removed int) {
	var keys []K
	for _, s := range c.shards {
		// In one critical section, or a load could end unseen between the two lists.
		s.mu.Lock()
		keys = s.loads.appendKeys(keys[:0])
		loads := len(keys)
		keys = s.entries.Keys(keys)
		s.mu.Unlock()
		asked := make(map[K]bool, loads) // a key that is being refreshed is in both
		for n, key := range keys {
			if n < loads {
				asked[key] = true
			} else if asked[key] {
				continue
			}
			if f(key) && c.Remove(key) {
				removed++
			}
		}
	}
	return removed
}

func (c *sharded[K, V]) Clear() {
	now := c.clock.Now()
	var left []cleared[K, V]
	c.eachShard(func(s *shard[K, V]) {
		var expired uint64
		// After Config.Now has stepped back, an entry may have expired before s.alarm.Due().
		if c.cfg.RecordStats && (s.alarm.Due() <= now || c.clock.Custom()) {
			expired = s.entries.CountExpired(now)
		}
		s.counts.expirations += expired
		s.counts.removals += uint64(s.entries.Len) - expired
		var slots []uint32
		if c.sink != nil || s.loads.held() > 0 {
			slots = s.leaveHeld(s.entries.Order(), now)
		}
		old := s.clear(now)
		if len(slots) > 0 && c.sink != nil {
			left = append(left, cleared[K, V]{old, slots})
		}
	})
	c.forecast.Clear()
	event.Each(func() bool {
		if len(left) == 0 {
			return false
		}
		old, i, why := left[0].entries, left[0].slots[0], Removed
		left[0].slots = left[0].slots[1:]
		if len(left[0].slots) == 0 {
			left = left[1:]
		}
		if old.Deadline(i) <= now {
			why = Expired
		}
		c.sink.Call(old.Key(i), old.Value(i), why)
		return true
	})
}

// cleared is the entries of a shard whose events Clear has yet to deliver.
type cleared[K comparable, V any] struct {
	entries *table.Table[K, V]
	slots   []uint32
}
