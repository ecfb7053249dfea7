package backend

import (
	"context"
	"errors"
	"time"

	"github.com/shardlru/shardlru/internal/container/list"
	"github.com/shardlru/shardlru/internal/flight/gated"
)

// maxGathering is how long a refresh waits for company, unless its deadline is near.
const maxGathering = time.Second

// errEnded stands for the error of a waiter's context, which is not read under the lock.
var errEnded = errors.New("backend: the context has ended")

// A waiter is a load that waits for a call, or a paused call that waits for its place.
type waiter struct {
	gate     *Gate
	loads    []gated.Load // the caches' loads that it works for
	outer    *gated.Call  // the call that made it, if no cache is between them
	ended    <-chan struct{}
	arrived  time.Time
	deadline time.Time       // zero: none
	changed  <-chan struct{} // closed when demand is out of date
	demand   gated.Demand

	// A waiter is for a place of its own, or else for a key in a batch.
	place *place
	keys  int // how many its call is for
	member

	rank               rank
	since              time.Time // when it joined its line
	inLine, inArrivals list.Link[waiter]

	settled chan struct{} // closed once it has left the queue
	err     error         // why it got no call
}

func (g *Gate) newWaiter(ctx context.Context) *waiter {
	w := &waiter{gate: g, ended: ctx.Done(), arrived: time.Now(), settled: make(chan struct{})}
	if deadline, ok := ctx.Deadline(); ok {
		w.deadline = deadline
	}
	switch around := ctx.Value(gated.Key{}).(type) {
	case gated.Load:
		w.loads = []gated.Load{around}
	case *gated.Call:
		w.loads, w.outer = around.Loads, around
	}
	return w
}

// askDemand finds out who waits for w. With no cache to say, that is its own caller.
func (w *waiter) askDemand() gated.Demand {
	demand := gated.Demand{Callers: 1}
	if len(w.loads) == 1 {
		w.changed = w.loads[0].Changed() // first, so that no change is missed
		demand = w.loads[0].Demand()
	}
	if w.outer != nil {
		demand.Blocks = w.outer
	}
	return demand
}

// arrive puts a load in the queue, which it leaves at once if a place is free.
func (w *waiter) arrive() {
	g, demand := w.gate, w.askDemand()
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	g.stats.Waiting++
	g.queue.arrivals.Push(&w.inArrivals, w)
	w.demand = demand
	r := w.rankByDemand()
	if w.batcher != nil {
		w.batcher.add(w)
		if r == refresh && len(w.batcher.byKey) < min(w.batcher.maxKeys, demand.MaxRefreshes) && g.stats.Waiting < g.maxWaiting {
			r = gathering
		}
	}
	g.queue.line(w, r, now)
	g.dispatch(now)
	if g.stats.Waiting > g.maxWaiting {
		g.stats.Refused++
		g.queue.arrivals.First().settle(ErrOverloaded)
	}
}

func (w *waiter) rankByDemand() rank {
	switch d := w.demand; {
	case d.Blocks != nil && w.gate.owns(d.Blocks):
		return nested
	case d.Callers > 0:
		return wanted
	case d.MaxRefreshes > 0:
		return refresh
	}
	return abandoned
}

// await returns nil once w has its call. Meanwhile it keeps the rank of w true.
func (w *waiter) await(ctx context.Context) error {
	var gathered <-chan time.Time
	if w.batcher != nil && w.demand.MaxRefreshes > 0 {
		wait := maxGathering
		if !w.deadline.IsZero() {
			wait = min(wait, w.deadline.Sub(w.arrived)/3)
		}
		gathered = time.After(wait)
	}
	for {
		select {
		case <-w.settled:
			if errors.Is(w.err, errEnded) {
				return ctx.Err()
			}
			return w.err
		case <-w.ended:
			w.update(func(now time.Time) { w.dropIfEnded(now) })
		case <-w.changed:
			demand := w.askDemand()
			w.update(func(now time.Time) { w.follow(demand, now) })
		case <-gathered:
			w.update(func(now time.Time) {
				if w.rank == gathering {
					w.gate.queue.line(w, refresh, now)
				}
			})
		}
	}
}

// update runs change under the gate's lock, unless w has left the queue.
func (w *waiter) update(change func(now time.Time)) {
	w.gate.mu.Lock()
	defer w.gate.mu.Unlock()
	if w.inLine.Listed() {
		now := time.Now()
		change(now)
		w.gate.dispatch(now)
	}
}

// follow moves w to the line that its new demand calls for. In a long line, a load that
// another caller joins is as new as that caller. Otherwise a popular key would lie at the
// bottom until it timed out. The gate is locked.
func (w *waiter) follow(demand gated.Demand, now time.Time) {
	q, joined := &w.gate.queue, demand.Callers >= max(w.demand.Callers, 1)
	w.demand = demand
	r := w.rankByDemand()
	if r == abandoned {
		q.gaveUp(w, now)
	}
	if r != w.rank || joined && q.isLong(&q.lines[r], now) {
		q.line(w, r, now)
	}
}

// dropIfEnded takes w out of the queue if its context has ended. The gate is locked.
func (w *waiter) dropIfEnded(now time.Time) (dropped bool) {
	select {
	case <-w.ended:
		w.gate.queue.gaveUp(w, now)
		w.settle(errEnded)
		return true
	default:
		return false
	}
}

// settle takes w out of the queue, and wakes its goroutine. The gate is locked.
func (w *waiter) settle(err error) {
	g := w.gate
	g.queue.unline(w)
	if w.inArrivals.Listed() {
		g.queue.arrivals.Remove(&w.inArrivals)
		g.stats.Waiting--
	}
	if w.batcher != nil {
		w.batcher.remove(w)
	}
	w.err = err
	close(w.settled)
}
