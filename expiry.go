package shardlru

import (
	"math"
	"time"

	"github.com/shardlru/shardlru/internal/engine"
)

// Forever is the TTL of an entry that does not expire.
const Forever time.Duration = math.MaxInt64

// limited reports whether a duration from Config sets a limit.
func limited(d time.Duration) bool { return orForever(d) != Forever }

func orForever(d time.Duration) time.Duration {
	if d == 0 {
		return Forever
	}
	return d
}

// clock returns the nanoseconds since New, from 1, so that 0 can mean no time.
func (c *Cache[K, V]) clock() int64 { return int64(max(time.Since(c.epoch), 0)) + 1 }

// clockOnce returns *now, after reading the clock into it if it is 0. A reading
// costs more than a lookup, so a call takes one only when needed, and only once.
func (c *Cache[K, V]) clockOnce(now *int64) int64 {
	if *now == 0 {
		*now = c.clock()
	}
	return *now
}

// after returns the time d after now, without overflow.
func after(now int64, d time.Duration) int64 {
	if d == Forever {
		return engine.Never
	}
	return now + min(int64(d), engine.Never-1-now)
}

// expired reports whether the deadline of entry i has come. s must be locked.
func (c *Cache[K, V]) expired(s *shard[K, V], i uint32, now *int64) bool {
	deadline := s.entries.Deadline(i)
	return deadline != engine.Never && deadline <= c.clockOnce(now)
}

// lifeOf returns the life of a value that op stores now.
func (c *Cache[K, V]) lifeOf(op *call[K, V], ttl time.Duration) engine.Life {
	now := c.clockOnce(&op.now)
	life := engine.Life{Ceiling: after(now, ttl), Stale: after(now, orForever(c.cfg.RefreshAfter))}
	life.Deadline = min(life.Ceiling, after(now, orForever(c.cfg.IdleTTL)))
	if op.due == 0 || life.Deadline < op.due {
		op.due = life.Deadline
	}
	return life
}

// judge tells the state of an entry at now, or, if that is 0, at this moment.
func (c *Cache[K, V]) judge(life *engine.Life, now int64) presence {
	switch {
	case min(life.Deadline, life.Stale) == engine.Never:
		return fresh
	case life.Deadline <= c.clockOnce(&now):
		return absent
	case life.Stale <= now:
		return stale
	}
	return fresh
}

// judgeLocked judges entry i, and restarts its idle time if this is a use.
func (c *Cache[K, V]) judgeLocked(s *shard[K, V], i uint32, how engine.Intent) presence {
	life := s.entries.Life(i)
	if how == engine.Peek || !limited(c.cfg.IdleTTL) {
		return c.judge(&life, 0)
	}
	now := c.clock()
	state := c.judge(&life, now)
	if state != absent {
		life.Deadline = min(life.Ceiling, after(now, c.cfg.IdleTTL))
		s.entries.SetLife(i, life)
	}
	return state
}

// AddWithTTL is like [Cache.Add], with ttl in place of the configured TTL or
// TTLFunc. It works on any cache. A ttl of 0 or less means already expired: the
// old value leaves as [Replaced], and the new one as [Expired].
func (c *Cache[K, V]) AddWithTTL(key K, value V, ttl time.Duration) (evicted bool) {
	return c.add(&write[K, V]{key: key, value: value, hash: c.hash(key), weight: c.weigh(key, value), ttl: ttl})
}

// SetTTL gives key's entry ttl to live from now, and reports whether there was
// one. A ttl of 0 or less expires it at once. It restarts the idle time, but is
// not a use for the policy.
func (c *Cache[K, V]) SetTTL(key K, ttl time.Duration) bool {
	op, hash := c.begin(), c.hash(key)
	s, i := c.lock(key, hash)
	live := i != 0 && !c.expired(s, i, &op.now)
	switch {
	case !live:
	case ttl <= 0:
		c.removeLocked(&op, s, key, 0) // a refresh under way must not bring it back
		c.room.give(c.dropLocked(&op, s, i, Expired))
	default:
		life := c.lifeOf(&op, ttl)
		life.Stale = s.entries.Life(i).Stale
		s.entries.SetLife(i, life)
	}
	s.mu.Unlock()
	if ttl <= 0 {
		c.forecast.Remove(hash)
	}
	c.end(&op)
	return live
}

// TTL returns how long key's entry has left if nothing touches it, or [Forever],
// and whether there is one. It is not a use.
func (c *Cache[K, V]) TTL(key K) (time.Duration, bool) {
	s, i := c.lock(key, c.hash(key))
	defer s.mu.Unlock()
	var now int64
	switch {
	case i == 0 || c.expired(s, i, &now):
		return 0, false
	case s.entries.Deadline(i) == engine.Never:
		return Forever, true
	}
	return time.Duration(s.entries.Deadline(i) - now), true
}
