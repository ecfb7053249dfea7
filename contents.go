package shardlru

import (
	"iter"

	"github.com/shardlru/shardlru/internal/engine/event"
	"github.com/shardlru/shardlru/internal/engine/table"
)

// Len returns the number of entries. It may count some that have just expired.
func (c *Cache[K, V]) Len() int {
	if c.cfg.Weigher == nil {
		return int(c.Weight())
	}
	var n int64
	c.eachShard(func(s *shard[K, V]) { n += int64(s.entries.Len) })
	// Room that moved between shards during the count may be in it twice.
	return int(min(n, c.Weight()))
}

// All yields the entries. It is not a use, and the loop's body may call the
// cache. It yields each key that is present throughout exactly once, with the
// value that it has just then, and no key twice. One LRU shard yields oldest
// first.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	c.checkMade()
	return func(yield func(K, V) bool) {
		for key := range c.storedKeys {
			if value, ok := c.Peek(key); ok && !yield(key, value) {
				return
			}
		}
	}
}

// Keys yields the keys of [Cache.All].
func (c *Cache[K, V]) Keys() iter.Seq[K] {
	c.checkMade()
	return func(yield func(K) bool) {
		c.All()(func(key K, _ V) bool { return yield(key) })
	}
}

// Values yields the values of [Cache.All].
func (c *Cache[K, V]) Values() iter.Seq[V] {
	c.checkMade()
	return func(yield func(V) bool) {
		c.All()(func(_ K, value V) bool { return yield(value) })
	}
}

// storedKeys yields, unlocked, the keys that each shard had when its turn came.
func (c *Cache[K, V]) storedKeys(yield func(K) bool) {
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

// RemoveFunc removes the entries for which f returns true, and returns how
// many. It visits them as [Cache.All] does. It removes only the value that f
// judged, never one written since, and cannot see unfinished loads: to
// invalidate keys, use [Cache.RemoveKeys].
func (c *Cache[K, V]) RemoveFunc(f func(K, V) bool) (removed int) {
	c.checkMade()
	for key := range c.storedKeys {
		judged := false
		_, _, done := c.tryCompute(key, func(value V, found bool) (V, Op) {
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

// RemoveKeys calls [Cache.Remove] for each key for which f returns true, and
// returns how many entries that removed. f is asked once about each key that has an
// entry, a load under way, or a remembered absence or error. So nothing that was
// stored or being loaded before the call is cached after it.
//
// f may call the cache. A key that is first written during the call may stay.
func (c *Cache[K, V]) RemoveKeys(f func(K) bool) (removed int) {
	c.checkMade()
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

// Clear removes every entry, as [Removed], and releases the cache's memory. It
// empties one shard after another, so an entry written meanwhile may stay.
func (c *Cache[K, V]) Clear() {
	c.checkMade()
	now := c.clock.Now()
	var left []cleared[K, V]
	c.eachShard(func(s *shard[K, V]) {
		// After Config.Now has stepped back, an entry may have expired before s.alarm.Due().
		if c.cfg.RecordStats && (s.alarm.Due() <= now || c.clock.Custom()) {
			s.counts.expirations += s.entries.CountExpired(now)
		}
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
