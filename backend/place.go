package backend

import (
	"context"
	"runtime"
	"time"

	"github.com/shardlru/shardlru/internal/flight/gated"
)

// A place is one call's hold on its gate. The call holds it from its start to its end, except
// while any of its goroutines waits for another load. If one goroutine could take it back while
// another still waits, the first would hold it while it waited for the second.
type place struct {
	call gated.Call
	gate *Gate

	held, ended bool
	pauses      int
	resumer     *waiter // the latest to ask for the place back, or nil
}

func (g *Gate) newPlace(loads []gated.Load) *place {
	p := &place{gate: g}
	p.call.Place, p.call.Loads = p, loads
	return p
}

func (g *Gate) owns(call *gated.Call) bool { return call.Place.(*place).gate == g }

// within returns the context for the call, in which a cache finds p.
func (p *place) within(ctx context.Context) context.Context {
	return context.WithValue(ctx, gated.Key{}, &p.call)
}

// take holds a free place. The first time, it counts a call for so many keys. The gate is locked.
func (p *place) take(keys int, first bool) {
	stats := &p.gate.stats
	p.held = true
	stats.Running++
	if first {
		stats.Calls++
		stats.Keys += uint64(keys)
	}
}

// release gives the place to others, or stops asking for it. The gate is locked.
func (p *place) release() {
	if p.held {
		p.held = false
		p.gate.stats.Running--
		p.gate.dispatch(time.Now())
	} else if p.resumer != nil && p.resumer.inLine.Listed() {
		p.resumer.settle(nil)
	}
}

// end is told that the call has returned.
func (p *place) end() {
	p.gate.mu.Lock()
	defer p.gate.mu.Unlock()
	p.ended = true
	p.release()
}

// Pause first lets the load that the call has just started reach the gate, so that the place
// goes to that load. Otherwise it goes to the next waiter, which may pause in its turn, until
// the whole queue has started and is too late to finish.
func (p *place) Pause() {
	runtime.Gosched()
	p.gate.mu.Lock()
	defer p.gate.mu.Unlock()
	p.pauses++
	p.release()
}

// Resume waits even if the call's context has ended, as the call may still use the back end.
// It has the first rank, so it waits only for some running call to return.
func (p *place) Resume() {
	g, w := p.gate, &waiter{gate: p.gate, place: p, settled: make(chan struct{})}
	g.mu.Lock()
	p.pauses--
	if p.pauses > 0 || p.ended {
		g.mu.Unlock()
		return
	}
	now := time.Now()
	p.resumer = w
	g.queue.line(w, resuming, now)
	g.dispatch(now)
	g.mu.Unlock()
	<-w.settled
}
