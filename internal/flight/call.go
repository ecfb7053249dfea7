package flight

import (
	"context"
	"sync/atomic"
)

// A Mode is what a call wants of its keys.
type Mode uint8

// The modes.
const (
	Get    Mode = iota // the value, from the cache or from any load
	Hold               // the same, and a hold on it
	Reload             // the result of a load that this call starts
)

// A Loader is a user's function for one key, or one for many.
type Loader[K comparable, V any] struct {
	One  func(context.Context, K) (V, error)
	Many func(context.Context, []K) (map[K]V, error)
}

// A call is one caller's wait for some keys, and the load that it starts for
// those that it cannot join.
type call[K comparable, V any] struct {
	Load[K, V]
	mode     Mode
	pending  atomic.Int32          // the waiters that have not been woken
	panicked atomic.Pointer[error] // in the events of a load that served it
	one      [1]request[K, V]      // the memory of keys, if one is enough
}

// A request is all that a call may need for one key, in one piece of memory.
type request[K comparable, V any] struct {
	Attempt[K, V] // only its Key is used, unless the call loads the key
	waiter        waiter[K, V]
	spare         flight[K, V]
}

// Load returns the value of a key that has just missed. In the mode Hold it also
// returns the function that releases the value.
func (g *Group[K, V]) Load(ctx context.Context, key Key[K], mode Mode, loader func(context.Context, K) (V, error)) (none V, _ func(), _ error) {
	for {
		c := g.newCall([]Key[K]{key}, mode, Loader[K, V]{One: loader})
		w, err := &c.keys[0].waiter, c.do(ctx)
		if err == nil {
			err = w.err
		}
		value, release := w.value, w.release
		if c.letGo(); err == nil {
			return value, release, nil
		}
		if release != nil { // it had its value when a user function panicked
			release()
		}
		if !discarded(err) {
			return none, nil, err
		}
	}
}

// LoadMany sets the values of keys that have just missed in result, and deletes
// from it those that do not exist.
func (g *Group[K, V]) LoadMany(ctx context.Context, keys []Key[K], loader func(context.Context, []K) (map[K]V, error), result map[K]V) error {
	c := g.newCall(keys, Get, Loader[K, V]{Many: loader})
	defer c.letGo()
	if err := c.do(ctx); err != nil {
		return err
	}
	var again []Key[K]
	for i, key := range keys {
		switch w := &c.keys[i].waiter; {
		case w.err == nil:
			result[key.Key] = w.value
		case w.absent:
			delete(result, key.Key)
		case discarded(w.err):
			again = append(again, key)
		default:
			return w.err
		}
	}
	if again == nil {
		return nil
	}
	return g.LoadMany(ctx, again, loader, result)
}

// do gets each waiter of c its result, or returns an error for the whole call.
func (c *call[K, V]) do(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	g, done := c.group, ctx.Done()
	c.start = g.realTime()
	now := g.cacheTime(c.start)
	if c.outer = runningNode(ctx); c.outer != nil {
		if c.closesCycle() {
			return ErrOwnKey
		}
		c.outer.beginWait(&c.node)
		defer c.outer.endWait(&c.node)
	}
	c.wake = make(chan struct{}, 1)
	c.prepare(ctx, now)
	for i := range c.keys {
		r := &c.keys[i]
		c.join(g.cache.Lock(r.Hash), r, now)
		g.cache.Unlock(r.Hash)
	}
	c.launch()

	gaveUp := !c.wait(done)
	c.detached.Store(true)
	if c.finisher.Load() != byLoad && c.finisher.Swap(byLoad) == byCaller {
		g.cache.Finish(&c.Load)
	}
	if gaveUp && c.leave() {
		return ctx.Err()
	}
	if err := c.panicked.Load(); err != nil {
		return *err
	}
	return nil
}

// join answers r from the cache or a mark, or makes it wait for an attempt.
func (c *call[K, V]) join(s *Slot[K, V], r *request[K, V], now int64) {
	g, w := c.group, &r.waiter
	if c.mode != Reload {
		if value, state := g.cache.Peek(r.Key, now); state != Absent { // a load has ended since the miss
			if w.value = value; c.mode == Hold {
				w.release = g.cache.Hold(r.Key)
			}
			return
		}
		if w.absent, w.err = s.remembered(r.Key.Key, now); w.err != nil {
			return
		}
	}
	f := c.flightOf(s, r)
	w.call = c
	c.pending.Add(1)
	f.add(w)
	f.review()
	switch {
	case f.open.front == nil || c.mode == Reload:
		f.start(&r.Attempt, &c.Load)
	case f.needsRival(c.start):
		f.startRival(&r.Attempt, &c.Load)
	case f.open.back.item.want(true) && w.attach(f.open.back.item):
	default: // that load has just been cancelled, or is waiting for this caller
		f.start(&r.Attempt, &c.Load)
	}
	if w.attempt == nil {
		w.attach(&r.Attempt)
	}
	f.backUp(w)
	f.review()
}

// wait reports whether every waiter was woken before done was closed.
func (c *call[K, V]) wait(done <-chan struct{}) bool {
	for c.pending.Load() > 0 {
		select {
		case <-c.wake:
		case <-done:
			return false
		}
		if c.finisher.CompareAndSwap(byCaller, byLoad) {
			c.group.cache.Finish(&c.Load)
		}
	}
	return true
}

// leave withdraws the waiters that have no result, and reports whether there
// were any.
func (c *call[K, V]) leave() (left bool) {
	for i := range c.keys {
		r := &c.keys[i]
		c.group.cache.Lock(r.Hash)
		if a := r.waiter.attempt; a != nil {
			a.flight.remove(&r.waiter)
			a.flight.review()
			left = true
		}
		c.group.cache.Unlock(r.Hash)
	}
	return left
}
