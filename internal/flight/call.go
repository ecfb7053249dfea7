package flight

import (
	"context"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/engine/tags"
)

// A call is one caller's wait for some keys, and the load that it starts for those that
// it cannot join. So its ctx is the loader's context, and never the caller's.
type call struct {
	load
	pending    atomic.Int32          // the waiters not yet woken, and one more while it is joining
	done       chan struct{}         // closed when pending falls to 0
	began      tags.Position         // where the log of removed tags ended when its caller first asked
	eventPanic atomic.Pointer[error] // from the events of a load that served it
}

// A request is all that a call may need for one key, in one piece of memory.
type request struct {
	item      item
	hash      uint64
	waiter    waiter
	attempt   attempt // used if the call loads the key
	ownFlight flight  // used if the key has none
}

// attempted reports whether the call's load includes r.
func (r *request) attempted() bool { return r.attempt.load != nil }

// do gets each waiter of c its answer. An error is for the whole call.
func (c *call) do(ctx context.Context, began tags.Position) error {
	c.began = began
	if err := ctx.Err(); err != nil {
		return err
	}
	left := ctx.Done()
	outer, gatedCall := enclosing(ctx)
	c.nestIn(outer)
	c.gatedCall = gatedCall
	if c.outer != nil && c.closesCycle() {
		return ErrOwnKey
	}
	c.done = make(chan struct{})
	c.pending.Store(1)
	c.joinAll(ctx)
	gaveUp := c.pending.Add(-1) > 0 && c.await(left)
	c.detached.Store(true)
	if gaveUp {
		return ctx.Err()
	}
	if err := c.eventPanic.Load(); err != nil {
		return *err
	}
	return nil
}

// await waits until every waiter has been woken, or leaves if left is closed first.
func (c *call) await(left <-chan struct{}) (gaveUp bool) {
	if c.gatedCall != nil {
		c.gatedCall.Pause()
		defer c.gatedCall.Resume() // after leave, which may cancel the load that has its place
	}
	select {
	case <-c.done:
		return false
	case <-left:
		return c.leave()
	}
}

// joinAll joins each key, and launches the load if that has any.
func (c *call) joinAll(ctx context.Context) {
	c.start, c.now = c.group.times()
	if !c.prepared() && c.group.cfg.LoadContext == nil {
		c.prepare(ctx)
	}
	for _, r := range c.requests {
		for !c.join(r) {
			c.prepareWithLoadContext(ctx)
		}
	}
	c.launch()
}

// prepareWithLoadContext runs the user's LoadContext. The call has started no attempt
// yet, so nobody depends on it if that blocks or panics.
func (c *call) prepareWithLoadContext(ctx context.Context) {
	defer func() {
		if !c.prepared() {
			c.leave()
		}
	}()
	values := c.group.valuesFor(ctx)
	c.start, c.now = c.group.times()
	c.prepare(values)
}

// join answers r from the store, or makes it wait for an attempt. It reports false, with
// nothing done, if it has to start an attempt and the load is not prepared.
func (c *call) join(r *request) (ok bool) {
	g, w := c.group, &r.waiter
	s := g.stripeOf(r.hash)
	s.mu.Lock()
	defer s.mu.Unlock()

	var f *flight
	if w.Answer, f = r.item.begin(c.mode, c.now); f == nil { // a load has ended since the miss, or the answer is remembered
		if w.Outcome == Remembered {
			s.stats.Remembered++
		}
		return true
	}

	w.call, w.item = c, r.item
	oldest := f.oldest()
	shares := oldest != nil && c.mode != Reload
	hung := shares && oldest.isHung(c.start)
	if shares && !hung && (c.mode == Background || w.waitFor(f.newest())) {
		w.Outcome = Joined
	} else if c.prepared() {
		w.Outcome = Loaded
		f.start(r, &c.load)
		if hung {
			f.setRival(oldest, &r.attempt)
		}
		if c.mode != Background {
			w.waitFor(&r.attempt)
		}
	} else {
		f.endIfIdle()
		return false
	}

	if c.mode == Background {
		f.owner.postpone(c.now, clock.After(c.now, g.pauseDuringLoad(f, c.start)))
	} else {
		w.backUp(oldest)
		c.pending.Add(1)
	}
	return true
}

// leave withdraws the waiters that have no answer, and reports whether there were any.
func (c *call) leave() (left bool) {
	for _, r := range c.requests {
		w, s := &r.waiter, c.group.stripeOf(r.hash)
		s.mu.Lock()
		if w.attempt != nil {
			s.stats.LoadsAbandoned += w.stopWaiting()
			left = true
		}
		s.mu.Unlock()
	}
	return left
}

// wake is called once for each waiter of c that has been served.
func (c *call) wake() {
	if c.pending.Add(-1) == 0 {
		close(c.done)
	}
}
