package flight

import (
	"context"
	"sync"
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/engine/event"
)

// refresh starts the load of a call in the mode Background, in the given place. from is the
// cascade that it follows from, or nil.
func (c *call) refresh(ctx context.Context, place *place, from *cascade) {
	if from == nil {
		from = new(cascade)
	}
	c.place, c.cascade = place, from
	c.detached.Store(true)
	defer func() {
		if c.size == 0 {
			c.group.refreshes.release(place)
		}
	}()
	c.joinAll(ctx)
}

// enqueue makes q wait for a place. Those that the queue has no room for ask again after a pause.
func (g *group) enqueue(q queued, now int64) {
	for _, dropped := range g.refreshes.enqueue(q) {
		dropped.drop(clock.After(now, g.pause()))
	}
}

// isDiscarded reports whether l is a refresh that Close has cancelled. Once true, it
// stays so.
func (l *load) isDiscarded() bool { return l.isRefresh() && l.group.closed.Load() }

// A cascade is the refreshes that follow from one, as its loader reads stale entries
// whose loaders read others. After the first, each key is refreshed once. Otherwise two keys
// whose loaders read each other would go on for ever, with no caller.
type cascade struct {
	mu      sync.Mutex
	reached map[name]bool
}

// cascadeOf returns the cascade of the loader that was given ctx, or nil.
func cascadeOf(ctx context.Context) *cascade {
	if outer, _ := enclosing(ctx); outer != nil {
		return outer.cascade
	}
	return nil
}

// admit reports whether the cascade has reached a key for the first time.
func (c *cascade) admit(key name) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.reached[key] {
		return false
	}
	if c.reached == nil {
		c.reached = map[name]bool{}
	}
	c.reached[key] = true
	return true
}

// maxPause bounds how long a stale entry waits before it asks for a refresh again.
const maxPause = 5 * time.Second

func (g *group) pause() time.Duration {
	if g.cfg.RefreshAfter == 0 {
		return maxPause
	}
	return min(g.cfg.RefreshAfter, maxPause)
}

// pauseDuringLoad returns how long hits keep away from the locks while f loads their key. They
// must come back in time to start a rival, and soon after a load that is no refresh has failed.
func (g *group) pauseDuringLoad(f *flight, realTime int64) time.Duration {
	if untilRival := f.open.First().rivalAt() - realTime; untilRival > 0 {
		return min(g.pause(), time.Duration(untilRival))
	}
	return g.pause()
}

// report tells OnRefreshError of a refresh's failures. A panic in its events is a failure
// for all its keys. A panic in OnRefreshError has nowhere to go.
func (l *load) report(out *aftermath) {
	if !l.isRefresh() {
		return
	}
	if out.panicked != nil {
		out.failures = nil
		for r := range l.attempts {
			out.failures = append(out.failures, keyError{r.item, out.panicked})
		}
	}
	event.EachOf(out.failures, func(failure *keyError) {
		l.group.guard(func() { failure.item.reportFailure(failure.err) }, func(error) {})
	})
}
