package shardlru

import (
	"github.com/shardlru/shardlru/internal/engine/event"
	"github.com/shardlru/shardlru/internal/engine/tags"
)

// RemoveTags keeps promise 9 by the order of its steps: it shows the log that it has begun, removes
// the entries from each shard, and logs its end. A load reads the log and stores its value in one
// critical section of its shard. So if it starts before that end, there are two cases:
//
//  1. The load reads the log after the removal has begun. It stores nothing.
//  2. It reads the log before. Then it holds the shard's lock before RemoveTags comes to
//     that shard, which finds its value in the index.
//
// A Restore does the same as a load.
//
// To log only the beginning would fail for a page that is built from a fragment in the same cache:
//
//  1. RemoveTags removes the page from one shard.
//  2. A new load of the page finds the old fragment in another, and stores an old page.
//  3. RemoveTags removes the fragment.

//go:noinline
func (c *sharded[K, V]) initTags() {
	c.tagLog = tags.NewLog()
	for _, s := range c.shards {
		s.entries.Tags = new(tags.Index)
	}
}

func (c *sharded[K, V]) RemoveTags(names []string) (removed int) {
	if c.tagLog == nil {
		return 0
	}
	now := c.nowBeforeLock() // first, as a panic must not leave the tags half removed
	end := c.tagLog.Begin(names)
	shards, walk := c.shards, tags.NewWalk(names)
	event.Each(func() bool { // a bounded batch of events at a time
		if len(shards) == 0 {
			return false
		}
		ch := c.begin()
		var keys []K
		for len(shards) > 0 && max(ch.events.Len(), len(keys)) < sweepBatch {
			ch.now = now
			n, more := shards[0].removeTagged(&ch, &walk, c.forecast != nil)
			removed, keys = removed+n, append(keys, more...)
			if walk.Done() {
				shards, walk = shards[1:], tags.NewWalk(names)
			}
		}
		if len(shards) == 0 {
			end() // before the last events, which are mostly all, so that OnEvict can load again
		}
		defer ch.events.Deliver() // even if a Hasher panics
		for _, key := range keys {
			c.forecast.Remove(c.rareHash(key))
		}
		return true
	})
	return removed
}

// removeTagged locks s, and takes one batch of the steps of walk. It returns how many live
// entries that removed and, if asked, their keys.
func (s *shard[K, V]) removeTagged(ch *change[K, V], walk *tags.Walk, withKeys bool) (removed int, keys []K) {
	s.mu.Lock()
	for steps := 0; steps < sweepBatch && !walk.Done(); steps++ {
		switch i := walk.Step(s.entries.Tags); {
		case i == 0:
		case s.expired(i, &ch.now):
			ch.reserved.Weight += s.drop(ch, i, Expired)
		default:
			key := s.entries.Key(i)
			s.remove(ch, key, i, Removed)
			removed++
			if withKeys {
				keys = append(keys, key)
			}
		}
	}
	s.unlock(ch)
	return removed, keys
}
