// Package gated is what the loading layer and a gate of package backend tell each other.
// They meet only in a loader's context, so a cache needs no setting to use a gate.
//
//   - A [Load] is one run of a loader by a cache. It tells the gate who waits for it.
//   - A [Call] is one use of the back end, which a gate has let through. The cache pauses
//     it while it waits for another load, which may need its place.
package gated

import (
	"context"
	"sync"
	"sync/atomic"
)

// Key is the context key of the innermost [Load] or [*Call]. One key serves both, so that a
// load hides the call that started it, and a miss searches its context once.
type Key struct{}

// A Load is one run of a loader.
type Load interface {
	// Demand returns who wants the result now.
	Demand() Demand

	// Changed returns a channel that is closed when a caller next comes or leaves. It is
	// nil once the loader has returned.
	Changed() <-chan struct{}
}

// A Demand says who wants the result of a [Load].
type Demand struct {
	Callers int   // how many wait for it
	Blocks  *Call // a paused call that is among them, or waits for one of them; or nil

	// MaxRefreshes is 0 unless the load is a refresh. Then it is how many of those its cache
	// runs at once, so no larger batch of them can gather.
	MaxRefreshes int

	// Repeat says that another load of the key is waiting for this one. The keys may need each
	// other in a cycle, which the cache can find only if this load has a call to itself.
	Repeat bool
}

// A Call is one use of the back end.
type Call struct {
	Place
	Loads []Load // those that wait for it; none if no cache is involved
	Batch bool   // the gate has gathered its keys

	once sync.Once
	node any
}

// A Place is a call's share of its gate. Pauses may overlap, and may outlast the call.
type Place interface {
	// Pause gives the place to others.
	Pause()

	// Resume ends one pause. After the last, it waits until the call has a place again.
	Resume()
}

// Node returns the loading layer's own record of c, which create makes on first use.
func (c *Call) Node(create func() any) any {
	c.once.Do(func() { c.node = create() })
	return c.node
}

// InBatch reports whether ctx was given to a call whose keys a gate has gathered.
func InBatch(ctx context.Context) bool {
	c, ok := ctx.Value(Key{}).(*Call)
	return ok && c.Batch
}

// Pause pauses the call that was given ctx, if there is one, until resume is called.
func Pause(ctx context.Context) (resume func()) {
	c, ok := ctx.Value(Key{}).(*Call)
	if !ok {
		return func() {}
	}
	c.Pause()
	return c.Resume
}

// A Signal implements [Load.Changed]. While nobody listens, to raise it is one atomic load.
type Signal struct{ next atomic.Pointer[chan struct{}] }

// Next returns a channel that the next Raise closes.
func (s *Signal) Next() <-chan struct{} {
	for {
		if next := s.next.Load(); next != nil {
			return *next
		}
		if next := make(chan struct{}); s.next.CompareAndSwap(nil, &next) {
			return next
		}
	}
}

// Raise may be called under any lock.
func (s *Signal) Raise() {
	if next := s.next.Load(); next != nil && s.next.CompareAndSwap(next, nil) {
		close(*next)
	}
}
