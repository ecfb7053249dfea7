package shardlru

import (
	"github.com/shardlru/shardlru/internal/engine/event"
	"github.com/shardlru/shardlru/internal/engine/quota"
	"github.com/shardlru/shardlru/internal/policy"
)

func (c *sharded[K, V]) Capacity() int64 {
	return c.quota.Capacity()
}

func (c *sharded[K, V]) Weight() int64 {
	return c.quota.Used()
}

func (c *sharded[K, V]) Resize(capacity int64) error {
	if err := checkCapacity(capacity); err != nil {
		return err
	}
	now, cursor := c.clock.Now(), 0 // first, as a panic must not leave the cache overfull
	c.setCapacity(capacity)
	event.Each(func() bool { // a bounded batch of events at a time
		if !c.quota.Overfull() {
			return false
		}
		ch := c.begin()
		ch.now = now
		cursor = c.shrink(&ch, cursor)
		ch.events.Deliver()
		return true
	})
	return nil
}

// shrink removes one batch of entries from a cache that is over its capacity. It looks for
// victims from the shard numbered cursor, and returns where to go on. No shard may be locked.
func (c *sharded[K, V]) shrink(ch *change[K, V], cursor int) int {
	if c.sweep(ch) {
		return cursor
	}
	least, next := c.quota.Least(cursor, -1, comparedShards)
	c.makeRoom(ch, sourceOf(least, quota.None, policy.Margin), nil, func() bool {
		c.quota.Release(&ch.reserved)
		return !c.quota.Overfull()
	})
	c.quota.Release(&ch.reserved)
	return next
}

func (c *sharded[K, V]) setCapacity(capacity int64) {
	c.resizing.Lock()
	defer c.resizing.Unlock()
	c.quota.Resize(capacity)
	// This also waits out the writes that have seen the old capacity.
	c.eachShard(func(s *shard[K, V]) {
		s.entries.Expect(capacity/int64(len(c.shards)), capacity)
		if c.quota.Overfull() {
			s.credit = 0 // so that its writes leave the fast path, and help
		}
	})
	if c.forecast != nil {
		c.forecast.Resize(capacity, c.lookupCount())
	}
}
