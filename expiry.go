package shardlru

import (
	"time"
	"weak"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/engine/event"
)

// Forever is the TTL of an entry that does not expire.
const Forever time.Duration = clock.Forever

const (
	// sweepBatch is how many entries a sweep looks at in one critical section.
	sweepBatch = 128

	// maxSweeps bounds the background sweeps that user functions can hold up at once.
	maxSweeps = 8
)

func (c *sharded[K, V]) AddWithTTL(key K, value V, ttl time.Duration) (evicted bool) {
	var m metadata
	c.describeWithTTL(&m, key, value, ttl)
	return c.add(key, c.hash(key), value, &m)
}

func (c *sharded[K, V]) SetTTL(key K, ttl time.Duration) bool {
	ch, hash := c.begin(), c.hash(key)
	defer ch.events.Deliver()
	if ttl <= 0 {
		return c.remove(&ch, key, hash, Expired, func(_ *shard[K, V], i uint32) bool { return i != 0 })
	}
	var m metadata
	var t entryConfig
	c.setDurations(&t, ttl, Forever)
	c.startNow(&m, &t)
	ch.now = m.now
	s, i := c.lock(&ch, key, hash)
	if i != 0 {
		m.Times.Stale = s.entries.Times(i).Stale
		s.entries.SetTimes(i, m.Times.OrNil())
		s.alarm.Lower(m.Times.Deadline(), ch.now)
	}
	s.unlock(&ch)
	return i != 0
}

func (c *sharded[K, V]) TTL(key K) (time.Duration, bool) {
	hash := c.hash(key)
	s, now := c.shardOf(hash), c.nowBeforeLock()
	s.mu.Lock()
	defer s.mu.Unlock()
	i := s.entries.Find(key, uint32(hash))
	deadline := s.entries.Deadline(i)
	if deadline != clock.Never && now == 0 {
		now = c.clock.Now()
	}
	switch {
	case i == 0 || s.entries.Expired(i, now):
		return 0, false
	case deadline == clock.Never:
		return Forever, true
	}
	return time.Duration(s.entries.Deadline(i) - now), true
}

func (c *sharded[K, V]) Cleanup() {
	c.cleanupAt(c.clock.Now())
}

func (c *sharded[K, V]) cleanupAt(now int64) {
	event.Each(func() bool {
		ch := c.begin()
		ch.now = now
		more := c.sweep(&ch)
		ch.events.Deliver()
		return more
	})
	c.sweeper.Rearm(c.clock.Real())
}

// sweep removes one batch of the entries that have expired at ch.now, and reports
// false if there are none. No shard may be locked.
func (c *sharded[K, V]) sweep(ch *change[K, V]) bool {
	id, ok := c.sweeper.Due(ch.now)
	if !ok {
		return false
	}
	s := c.shards[id]
	s.mu.Lock()
	defer s.mu.Unlock()
	freed := s.sweep(ch)
	s.quota.Give(freed)
	if freed != 0 && s.entries.Len == 0 {
		s.entries.Clear()
	}
	s.entries.Shrink()
	return true
}

// backgroundSweep returns the function of the sweeper's timer. It holds the cache
// weakly, so that a cache which is dropped without Close is collected.
func (c *sharded[K, V]) backgroundSweep() func() {
	cache := weak.Make(c)
	return func() {
		c := cache.Value()
		if c == nil {
			return
		}
		c.sweeper.Rearm(c.clock.Real()) // if a user function blocks, the next sweep takes over
		defer c.sweeps.Add(-1)
		if c.sweeps.Add(1) > maxSweeps {
			return
		}
		if now := c.tryClock(); now != 0 {
			c.cleanupAt(now)
		}
	}
}

// tryClock reads the clock for when no caller could receive a panic. It then returns 0.
func (c *sharded[K, V]) tryClock() int64 {
	defer func() { _ = recover() }()
	return c.clock.Now()
}
