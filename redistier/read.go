package redistier

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/shardlru/shardlru"
)

var errNotString = errors.New("the key holds another Redis type than a string")

// A getter is store.get or store.peek.
type getter = func(*store, context.Context, string) (record, error)

// A reading is what one read of a key found: an outcome or else a vacancy.
type reading[V any] struct {
	outcome[V]
	gap *vacancy[V]
}

// A vacancy is what a read found in place of a value or an absence. All who
// shared the read have the same vacancy, and so make one claim between them.
type vacancy[V any] struct {
	found record
	junk  error // why what was found is not a value; nil for nothing, or a lease

	once  sync.Once
	lease *lease[V] // set by once
}

// read returns what key holds. Concurrent calls share one request, until the key
// is invalidated. It does not count as a lookup in the statistics or forecast.
func (c *Cache[V]) read(ctx context.Context, get getter, key string) (reading[V], error) {
	if _, ok := c.absences.Get(key); ok {
		return reading[V]{outcome: absence[V]()}, nil
	}
	return c.reads.Do(ctx, key, func(ctx context.Context, key string) (reading[V], error) {
		return c.fetch(ctx, get, key)
	})
}

// fetch reads key from Redis, and keeps a copy of a value or an absence. This is
// the only place that does. It watches the key from before the request, or else:
//
//  1. Redis replies with the old value, which is being decoded.
//  2. The key changes, and the invalidation finds no copy to drop.
//  3. The old value is kept, and Redis no longer tracks the key.
func (c *Cache[V]) fetch(ctx context.Context, get getter, key string) (r reading[V], err error) {
	if e, ok := c.local.Peek(key); ok { // another read has ended since the miss
		return reading[V]{outcome: outcome[V]{value: e.value}}, nil
	}
	changed := c.fetches.add(key)
	defer c.fetches.remove(key, changed)
	sent := time.Since(c.epoch) // not the reply's time: the copy would outlive the key
	found, err := get(c.redis, ctx, key)
	if err != nil {
		return r, err
	}
	deadline := sent + min(found.ttl, c.cfg.Local.TTL)
	var junk error
	switch found.kind {
	case kindValue:
		value, err := c.cfg.Codec.Decode([]byte(found.data))
		if err == nil {
			c.keepCopy(key, entry[V]{value, deadline}, c.appraise(key, value, sent), changed)
			return reading[V]{outcome: outcome[V]{value: value}}, nil
		}
		junk = keyError("decode", key, err)
	case kindOther:
		junk = keyError("decode", key, errNotString)
	case kindAbsence:
		if c.cfg.Local.NotFoundTTL > 0 {
			c.fetches.unlessWoken(changed, func() { c.absences.Add(key, deadline) })
			return reading[V]{outcome: absence[V]()}, nil
		}
	}
	return reading[V]{gap: &vacancy[V]{found: found, junk: junk}}, nil
}

func (c *Cache[V]) keepCopy(key string, e entry[V], a appraisal, changed chan struct{}) {
	add := func() {
		c.incoming = a
		c.local.Add(key, e)
	}
	if !c.fetches.unlessWoken(changed, add) {
		c.counts.overtaken.Add(1)
		c.notify(key, e, shardlru.Rejected)
	}
}

// appraise runs the user's functions on a value whose read was sent at some time since the
// epoch. The local cache cannot, as a copy is added under a lock.
func (c *Cache[V]) appraise(key string, value V, sent time.Duration) (a appraisal) {
	if cost := c.cfg.Local.Cost; cost != nil {
		a.cost = cost(key, value, time.Since(c.epoch)-sent)
	}
	if weigh := c.cfg.Local.Weigher; weigh != nil {
		a.weight = weigh(key, value)
	}
	return a
}

// invalidate drops what is known of key. It runs on the connection's reader, so
// it must not block or call a user function.
func (c *Cache[V]) invalidate(key string) {
	c.fetches.wake(key) // first, so that no older read is kept after the removals
	c.local.Remove(key)
	c.absences.Remove(key)
	c.spare.Remove(key)
	c.reads.Forget(key) // after the copies, which a read may return
	c.watches.wake(key) // last, so that the woken cannot join an older read
}

// invalidateAll is invalidate for every key, except that it leaves spare, which
// exists for the times when this is called.
func (c *Cache[V]) invalidateAll() {
	c.fetches.wakeAll()
	c.local.Clear()
	c.absences.Clear()
	c.reads.ForgetAll()
	c.watches.wakeAll()
}
