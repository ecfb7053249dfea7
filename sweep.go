package shardlru

import (
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/event"
)

const (
	// sweepTick spaces the background sweeps, so that each serves many entries.
	sweepTick = int64(time.Second)

	// sweepBatch is how many entries a sweep handles in one hold of a lock.
	sweepBatch = 128

	// maxSweeps bounds the background sweeps that OnEvict can hold up at once.
	maxSweeps = 8
)

// A sweeper is the cache's one timer. It is set only for a deadline that
// exists, and holds the cache weakly.
type sweeper struct {
	at      atomic.Int64 // when the timer fires; 0: it is not set. Changes under mu.
	running atomic.Int32 // background sweeps

	mu     sync.Mutex
	timer  *time.Timer
	closed bool
}

// wakeBy makes sure that a sweep starts within a tick after deadline.
func (c *Cache[K, V]) wakeBy(deadline int64) {
	sw := &c.sweeper
	covered := func() bool {
		at := sw.at.Load()
		return deadline > engine.Never-sweepTick || at != 0 && at <= deadline+sweepTick
	}
	if covered() {
		return
	}
	sw.mu.Lock()
	defer sw.mu.Unlock()
	if covered() || sw.closed {
		return
	}
	now := c.clock()
	at := (max(deadline, now)/sweepTick+1)*sweepTick + 1
	sw.at.Store(at)
	if sw.timer != nil {
		sw.timer.Reset(time.Duration(at - now))
		return
	}
	cache := weak.Make(c)
	sw.timer = time.AfterFunc(time.Duration(at-now), func() {
		if c := cache.Value(); c != nil {
			c.sweepInBackground()
		}
	})
}

func (c *Cache[K, V]) sweepInBackground() {
	defer c.sweeper.running.Add(-1)
	if c.sweeper.running.Add(1) <= maxSweeps {
		c.Cleanup()
		return
	}
	c.sweeper.stop()
	c.wakeBy(c.clock())
}

// stop unsets the timer. The caller must then visit every shard, and wake the
// sweeper for the deadlines that it leaves there. A write that comes later to a
// shard does so itself.
func (sw *sweeper) stop() {
	sw.mu.Lock()
	defer sw.mu.Unlock()
	if sw.timer != nil && !sw.closed {
		sw.timer.Stop()
		sw.at.Store(0)
	}
}

// Cleanup removes the entries that have expired, now. The cache does so by
// itself about once a second, until it is closed.
func (c *Cache[K, V]) Cleanup() {
	c.sweeper.stop()
	now, next, at := c.clock(), engine.Never, 0
	event.Each(func() bool {
		if at == len(c.shards) {
			c.wakeBy(next)
			return false
		}
		op := c.begin()
		op.now = now
		s := c.shards[at]
		s.mu.Lock()
		if done := c.sweepLocked(&op, s); done {
			next = min(next, s.entries.NextDue())
			at++
		}
		s.mu.Unlock()
		c.end(&op)
		return true
	})
}

// sweepLocked removes one batch of what is due, and reports whether it was the
// last.
func (c *Cache[K, V]) sweepLocked(op *call[K, V], s *shard[K, V]) (done bool) {
	var freed int64
	for n := 0; n < sweepBatch && !done; n++ {
		i, more := s.entries.Due(op.now)
		if done = !more; i != 0 {
			freed += c.dropLocked(op, s, i, Expired)
		}
	}
	if freed == 0 {
		return done
	}
	c.room.give(freed)
	if s.entries.Len() == 0 {
		s.entries.Clear()
	}
	if c.sink != nil {
		op.due = op.now // if a callback blocks, the next sweep takes over
	}
	return done
}

// Close stops the cache's timer, and cancels refreshes and discards their
// results. It does not wait for user functions that are running, and raises no
// event. It is optional, and may be called twice or from a callback.
//
// A closed cache still works, but refreshes nothing, and an expired entry,
// though never seen, stays until Cleanup or a write removes it.
func (c *Cache[K, V]) Close() {
	sw := &c.sweeper
	sw.mu.Lock()
	if sw.closed = true; sw.timer != nil {
		sw.timer.Stop()
	}
	sw.at.Store(1) // covers every deadline
	sw.mu.Unlock()
	c.loads.close()
}
