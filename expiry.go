package shardlru

import (
	"math"
	"time"
	"weak"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/event"
	"github.com/shardlru/shardlru/internal/table"
)

// Forever is the TTL of an entry that does not expire.
const Forever time.Duration = math.MaxInt64

const (
	// sweepBatch is how many entries a sweep looks at in one hold of a lock.
	sweepBatch = 128

	// maxSweeps bounds the background sweeps that user functions can hold up at once.
	maxSweeps = 8
)

// AddWithTTL is like [Cache.Add], with ttl in place of the configured TTL or
// TTLFunc. It works on any cache. A ttl of 0 or less means already expired: the
// old value leaves as [Replaced], and the new one as [Expired].
func (c *Cache[K, V]) AddWithTTL(key K, value V, ttl time.Duration) (evicted bool) {
	op := c.begin()
	w := write[K, V]{key: key, hash: c.hash(key), value: value, weight: c.weigh(key, value)}
	w.life = c.lifeOf(&op, ttl, c.refreshOf(key, value))
	c.store(&op, &w, nil)
	op.events.Deliver()
	return op.evicted
}

// SetTTL gives key's entry ttl to live from now, and reports whether there was
// one. A ttl of 0 or less expires it at once. It restarts the idle time, but is
// not a use for the policy.
func (c *Cache[K, V]) SetTTL(key K, ttl time.Duration) bool {
	op, hash := c.begin(), c.hash(key)
	defer op.events.Deliver()
	if ttl <= 0 {
		return c.remove(&op, key, hash, Expired, func(_ *shard[K, V], i uint32) bool { return i != 0 })
	}
	life := c.lifeOf(&op, ttl, Forever)
	s, i := c.lock(&op, key, hash)
	if i != 0 {
		life.Stale = s.entries.Life(i).Stale
		s.entries.SetLife(i, life.OrNil())
		s.dueBy(life.Deadline(), op.now)
	}
	s.unlock(&op)
	return i != 0
}

// TTL returns how long key's entry has left if nothing touches it, or [Forever],
// and whether there is one. It is not a use.
func (c *Cache[K, V]) TTL(key K) (time.Duration, bool) {
	s, i, now := c.lockToRead(key, c.hash(key))
	defer s.mu.Unlock()
	switch {
	case i == 0:
		return 0, false
	case s.entries.Deadline(i) == clock.Never:
		return Forever, true
	}
	return time.Duration(s.entries.Deadline(i) - now), true
}

// Cleanup removes the entries that have expired, now. The cache does so by
// itself about once a second, until it is closed.
func (c *Cache[K, V]) Cleanup() {
	c.checkMade()
	c.cleanupAt(c.clock.Now())
}

func (c *Cache[K, V]) cleanupAt(now int64) {
	event.Each(func() bool {
		op := c.begin()
		op.now = now
		more := c.sweep(&op)
		op.events.Deliver()
		return more
	})
	c.sweeper.Rearm(c.clock.Real())
}

// sweep removes one batch of the entries that have expired at op.now, and reports
// false if there are none. No shard may be locked.
func (c *Cache[K, V]) sweep(op *call[K, V]) bool {
	id, ok := c.sweeper.Due(op.now)
	if ok {
		s := c.shards[id]
		s.mu.Lock()
		s.sweep(op)
		s.mu.Unlock()
	}
	return ok
}

func (s *shard[K, V]) sweep(op *call[K, V]) {
	var freed int64
	s.entries.Sweep(op.now, sweepBatch, func(i uint32) { freed += s.drop(op, i, Expired) })
	if s.quota.Give(freed); freed != 0 && s.entries.Len == 0 {
		s.entries.Clear()
	}
	s.entries.Shrink()
	s.setDue(min(s.entries.NextDue(), s.loads.sweep(op.now)), op.now)
}

// backgroundSweep returns the function of the sweeper's timer. It holds the cache
// weakly, so that a cache which is dropped without Close is collected.
func (c *Cache[K, V]) backgroundSweep() func() {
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

// tryClock is clock for when no caller could receive a panic. It then returns 0.
func (c *Cache[K, V]) tryClock() int64 {
	defer func() { _ = recover() }()
	return c.clock.Now()
}

// limited reports whether a duration from Config sets a limit.
func limited(d time.Duration) bool { return orForever(d) != Forever }

func orForever(d time.Duration) time.Duration {
	if d == 0 {
		return Forever
	}
	return d
}

// ttlOf returns the TTL that the Config gives a value. No lock may be held.
func (c *Cache[K, V]) ttlOf(key K, value V) time.Duration {
	if c.cfg.TTLFunc != nil {
		return c.cfg.TTLFunc(key, value)
	}
	return orForever(c.cfg.TTL)
}

// refreshOf returns the age at which the Config makes a value stale. No lock may be held.
func (c *Cache[K, V]) refreshOf(key K, value V) time.Duration {
	if c.cfg.RefreshFunc != nil {
		return c.cfg.RefreshFunc(key, value)
	}
	return orForever(c.cfg.RefreshAfter)
}

// lifeOf returns the times of a value that is stored now, and notes the time in op
// if they depend on it. No lock may be held.
func (c *Cache[K, V]) lifeOf(op *call[K, V], ttl, refreshAfter time.Duration) table.Life {
	if op.now = 0; ttl != Forever || c.timed {
		op.now = c.clock.Now()
	}
	return c.lifeAt(op.now, ttl, refreshAfter)
}

func (c *Cache[K, V]) lifeAt(now int64, ttl, refreshAfter time.Duration) table.Life {
	return table.Life{
		Expires: clock.After(now, max(ttl, 0)),
		Idle:    clock.After(now, orForever(c.cfg.IdleTTL)),
		Stale:   clock.After(now, max(refreshAfter, 0)),
	}
}

// lockToRead locks the shard of key, and returns it with the key's live entry or
// 0, and the time if the entry has a deadline. It removes nothing.
func (c *Cache[K, V]) lockToRead(key K, hash uint64) (s *shard[K, V], i uint32, now int64) {
	s = c.shardOf(hash)
	now = c.lockAt(s, 0)
	if i = s.entries.Find(key, uint32(hash)); s.entries.Expired(i, now) {
		i = 0
	}
	return s, i, now
}

// judgeUnlocked tells the state of an entry that was read without the lock, or false
// if only the lock can tell. A use restarts the idle time.
func (c *Cache[K, V]) judgeUnlocked(at table.Position, how intent) (state presence, sure bool) {
	life, ok := at.Life()
	if !ok || life.OrNil() == nil {
		return fresh, ok
	}
	now := c.clock.Now()
	if life.Deadline() <= now { // a write may have put the deadline off since
		return absent, false
	}
	if how == use && life.Idle != clock.Never {
		ok = at.ExtendIdle(life.Idle, clock.After(now, c.cfg.IdleTTL))
	}
	return freshness(life, now), ok
}

// judgeLocked tells the state of key, whose entry in s is i or 0, and returns its
// live entry or 0. A use restarts the idle time. If now is 0 and the time is
// needed, it lets go of the lock to read the clock.
func (c *Cache[K, V]) judgeLocked(s *shard[K, V], i uint32, key K, hash uint64, now int64, how intent) (uint32, presence) {
	if now == 0 && s.entries.Deadline(i) != clock.Never {
		s.mu.Unlock()
		_, i, now = c.lockToRead(key, hash)
	}
	if i == 0 || s.entries.Expired(i, now) {
		if i != 0 && how == use {
			s.entries.Consult(i, uint32(hash)) // the key is wanted, though not this value
		}
		return 0, absent
	}
	if how == use && limited(c.cfg.IdleTTL) {
		s.entries.ExtendIdle(i, clock.After(now, c.cfg.IdleTTL))
	}
	return i, freshness(s.entries.Life(i), now)
}

func freshness(life table.Life, now int64) presence {
	switch {
	case now < life.Stale:
		return fresh
	case life.Postponed(now):
		return stale
	}
	return refreshDue
}
