package flight

import (
	"cmp"
	"context"
	"sync/atomic"
)

// A Loader is a user's function for one key, or one for many.
type Loader[K comparable, V any] struct {
	One  func(context.Context, K) (V, error)
	Many func(context.Context, []K) (map[K]V, error)
}

// A call is one caller's wait for some keys, and the load that it starts for those that
// it cannot join.
type call[K comparable, V any] struct {
	load[K, V]
	pending  atomic.Int32          // the waiters not yet woken, and one more while it is joining
	served   chan struct{}         // closed when pending falls to 0
	panicked atomic.Pointer[error] // in the events of a load that served it
	one      [1]request[K, V]      // the memory of keys, if one is enough
}

// A request is all that a call may need for one key, in one piece of memory.
type request[K comparable, V any] struct {
	Key[K]
	waiter  waiter[K, V]
	attempt attempt[K, V] // used if the call loads the key
	flight  flight[K, V]  // used if the key has none
}

// Load returns the answer for a key that has just missed.
func (g *Group[K, V]) Load(ctx context.Context, key Key[K], mode Mode, loader func(context.Context, K) (V, error)) Answer[V] {
	for {
		c := g.newCall([]Key[K]{key}, mode, Loader[K, V]{One: loader})
		err := c.do(ctx)
		answer := &c.keys[0].waiter.Answer
		if err = cmp.Or(err, answer.Err); err == nil {
			return *answer
		}
		if answer.Release != nil { // it had its value when a user's function panicked
			answer.Release()
		}
		if !isDiscarded(err) {
			return Answer[V]{Err: err, Outcome: answer.Outcome}
		}
	}
}

// LoadMany sets in values those of keys that have just missed, and deletes from it the
// keys that it gets none for. It returns the first failure.
func (g *Group[K, V]) LoadMany(ctx context.Context, keys []Key[K], loader func(context.Context, []K) (map[K]V, error), values map[K]V) (err error) {
	for len(keys) > 0 {
		c := g.newCall(keys, Get, Loader[K, V]{Many: loader})
		err = cmp.Or(err, c.do(ctx))
		keys = nil
		for i := range c.keys {
			key, answer := c.keys[i].Key, &c.keys[i].waiter.Answer
			if answer.Found {
				values[key.Key] = answer.Value
			} else {
				delete(values, key.Key)
			}
			if isDiscarded(answer.Err) {
				keys = append(keys, key)
			} else if !answer.Absent {
				err = cmp.Or(err, answer.Err)
			}
		}
	}
	return BatchFailure(err) // it may be that of a load of one key
}

func (g *Group[K, V]) newCall(keys []Key[K], mode Mode, loader Loader[K, V]) *call[K, V] {
	c := new(call[K, V])
	c.group, c.mode, c.loader, c.keys = g, mode, loader, c.one[:]
	if len(keys) != 1 {
		c.keys = make([]request[K, V], len(keys))
	}
	for i, key := range keys {
		c.keys[i].Key = key
	}
	return c
}

// do gets each waiter of c its answer. An error is for the whole call.
func (c *call[K, V]) do(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	done := ctx.Done()
	c.nestIn(enclosingLoad(ctx))
	if c.outer != nil && c.closesCycle() {
		return ErrOwnKey
	}
	c.served = make(chan struct{})
	c.pending.Store(1)
	c.joinAll(ctx)
	gaveUp := c.pending.Add(-1) > 0 && !c.await(done) && c.leave()
	c.detached.Store(true)
	if gaveUp {
		return ctx.Err()
	}
	if err := c.panicked.Load(); err != nil {
		return *err
	}
	return nil
}

// await waits until every waiter has been woken, and reports false if done is closed first.
func (c *call[K, V]) await(done <-chan struct{}) bool {
	select {
	case <-c.served:
		return true
	case <-done:
		return false
	}
}

// joinAll joins each key, and launches the load if that has any.
func (c *call[K, V]) joinAll(ctx context.Context) {
	c.start, c.now = c.group.times()
	if c.group.opts.LoadContext == nil {
		c.prepare(ctx)
	}
	for i := range c.keys {
		for !c.join(&c.keys[i]) {
			c.prepareWithLoadContext(ctx)
		}
	}
	c.launch()
}

// prepareWithLoadContext runs the user's LoadContext. The call has started no attempt
// yet, so nobody depends on it if that blocks or panics.
func (c *call[K, V]) prepareWithLoadContext(ctx context.Context) {
	defer func() {
		if c.ctx == nil {
			c.leave()
		}
	}()
	values := c.group.opts.LoadContext(ctx)
	if values == nil {
		values = context.Background()
	}
	c.start, c.now = c.group.times()
	c.prepare(values)
}

// join answers r from the store, or makes it wait for an attempt. It reports false, with
// nothing done, if it has to start an attempt and the load is not prepared.
func (c *call[K, V]) join(r *request[K, V]) (ok bool) {
	g, w := c.group, &r.waiter
	s := g.stripeOf(r.Hash)
	s.mu.Lock()
	defer s.mu.Unlock()

	f := s.flightOf(r)
	w.Answer = g.store.Begin(&f.ticket, c.mode, c.now)
	if w.Outcome != 0 { // a load has ended since the miss, or the answer is remembered
		if w.Outcome == Remembered {
			s.stats.Remembered++
		}
		return true
	}

	w.call = c
	oldest := f.oldest()
	shares := oldest != nil && c.mode != Reload
	hung := shares && oldest.isHung(c.start)
	if shares && !hung && (c.mode == Background || w.waitFor(f.newest())) {
		w.Outcome = Joined
	} else if c.ctx != nil {
		w.Outcome = Loaded
		s.start(f, r, &c.load)
		if hung {
			f.setRival(oldest, &r.attempt)
		}
		if c.mode != Background {
			w.waitFor(&r.attempt)
		}
	} else {
		g.endIfIdle(s, f)
		return false
	}

	if c.mode == Background {
		g.postponeDuringLoad(f, c.start, c.now)
	} else {
		w.backUp(oldest)
		c.pending.Add(1)
	}
	return true
}

// leave withdraws the waiters that have no answer, and reports whether there were any.
func (c *call[K, V]) leave() (left bool) {
	for i := range c.keys {
		w, s := &c.keys[i].waiter, c.group.stripeOf(c.keys[i].Hash)
		s.mu.Lock()
		if w.attempt != nil {
			w.stopWaiting()
			left = true
		}
		s.mu.Unlock()
	}
	return left
}

// wake is called once for each waiter of c that has been served.
func (c *call[K, V]) wake() {
	if c.pending.Add(-1) == 0 {
		close(c.served)
	}
}
