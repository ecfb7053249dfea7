package flight

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru/internal/container/list"
	"github.com/shardlru/shardlru/internal/engine/tags"
	"github.com/shardlru/shardlru/internal/flight/negative"
)

// A load is one run of a loader. It runs on a goroutine of its own, so that a loader
// which ignores its context cannot hold a caller.
type load struct {
	nesting
	gating
	group    *group
	typed    typedPart
	requests []*request   // its call's; it loads those whose attempts have started
	ctx      *loadContext // nil until it is prepared
	removals *tags.Cursor // of tags, from its launch on; nil unless values have tags
	start    int64        // in real time
	mode     Mode
	batch    bool  // its loader is for many keys
	size     int32 // how many keys it loads

	// refs is the load's reference count. At 0 it is cancelled, and stays so. Each waiter
	// that wants the load holds a reference. So does the load itself: until it is launched
	// or, if it goes on without callers, until it has no use.
	refs      atomic.Int32
	holdsSelf atomic.Bool
	open      atomic.Int32 // its open attempts, and one more until it is launched or, for Reload, always

	gone atomic.Int32 // how many parties have let go of it: see reuse.go

	// The lock of its home stripe guards these.
	workers  int8            // its goroutines: the loader's, and one more while it times out
	counted  bool            // in the statistics
	link     list.Link[load] // among the running
	finished chan struct{}   // nil unless Shutdown waits for it

	place *place // among the refreshes, if it is one
	result
}

// A result is how a loader ended.
type result struct {
	err     error            // for the keys that have no value
	failed  bool             // err is not nil, and is no mere absence
	lasting negative.Failure // err again, if it is to be remembered
	now     int64            // on the cache's clock: when the loader returned, or else when its call began
}

// prepare gives l its context, after which its attempts may be started.
func (l *load) prepare(values context.Context) {
	l.ctx = &loadContext{values: values}
	l.refs.Store(1)
	l.holdsSelf.Store(true)
	l.open.Store(1)
}

func (l *load) prepared() bool { return l.ctx != nil }

// launch runs the loader, unless it has no key to load.
func (l *load) launch() {
	if l.size == 0 {
		return
	}
	l.ctx.load = l
	if log := l.group.cfg.TagLog; log != nil {
		end := log.End()
		l.removals = &end
	}
	l.register()
	if l.mode != Reload { // whose result is of use even after an older load has answered
		l.dropOpenCount() // the one that prepare added
	}
	if !l.isRefresh() && !l.group.cfg.FinishLoads {
		l.releaseSelf()
	}
	if l.group.closed.Load() { // Close may have missed it
		l.stop()
	}
	go func() {
		growStack(false) // not in run, which would be one more frame to move
		l.run()
	}()
}

func (l *load) isRefresh() bool { return l.mode == Background }

// home returns the stripe that keeps l's place among the running, and its statistics.
func (l *load) home() *stripe { return l.group.stripeOf(l.requests[0].hash) }

// attempts yields the requests whose keys l loads.
func (l *load) attempts(yield func(*request) bool) {
	for _, r := range l.requests {
		if r.attempted() && !yield(r) {
			return
		}
	}
}

func (l *load) cancelled() bool { return l.refs.Load() == 0 }

// retain takes a reference, unless l is cancelled.
func (l *load) retain() (ok bool) {
	for {
		if n := l.refs.Load(); n == 0 || l.refs.CompareAndSwap(n, n+1) {
			return n != 0
		}
	}
}

// release gives up a reference, and returns 1 if that cancels a running loader, or else 0.
func (l *load) release() (cancelled uint64) {
	if l.refs.Add(-1) == 0 && l.ctx.end(context.Canceled) && !l.returned.Load() {
		return 1
	}
	return 0
}

func (l *load) releaseSelf() {
	if l.holdsSelf.Swap(false) {
		l.release()
	}
}

func (l *load) attemptOpened() {
	l.size++
	l.open.Add(1)
}

func (l *load) dropOpenCount() {
	if l.open.Add(-1) == 0 {
		l.releaseSelf()
	}
}

// supersede is told that a later load has answered one of l's keys.
func (l *load) supersede() {
	if l.mode == Reload {
		l.releaseSelf()
	}
}

// run calls the loader, and has the load finished however that ends.
func (l *load) run() {
	defer func() {
		l.returned.Store(true)
		l.ctx.forgetLoad()
		l.finish()
	}()
	if l.isDiscarded() { // Shutdown may have returned already
		l.result = result{err: errAskAgain, failed: true}
		return
	}
	l.group.guard(l.callLoader, l.panicked)
}

func (l *load) callLoader() {
	l.err = l.typed.callLoader(l.ctx)
	cancelled := false
	if l.err != nil {
		cancelled = errors.Is(l.ctx.Err(), context.Canceled)
		l.classify(cancelled)
	}
	end, now := l.group.times()
	l.now = now
	l.count(end, l.failed && !cancelled)
}

// classify decides what the loader's error means. That calls the error's methods, which
// are a user's functions.
func (l *load) classify(cancelled bool) {
	panicked := l.group.cfg.IsPanic(l.err) // in a load that the loader has waited for
	// Once the context has ended, an error beside ErrNotFound may be a driver's word for that.
	l.failed = panicked || !IsAbsence(l.err, l.batch || l.ctx.Err() != nil)
	if !l.failed {
		return
	}
	if deadline, ok := l.ctx.Deadline(); ok && !time.Now().Before(deadline) {
		l.err = context.DeadlineExceeded // the loader has noticed before the timer
	} else if l.batch {
		l.err = BatchFailure(l.err)
	}
	// Not every driver wraps context.Canceled, so no error after a cancellation is trusted.
	if l.group.cfg.ErrorTTL > 0 && !cancelled && !panicked && !errors.Is(l.err, context.Canceled) {
		l.lasting = negative.Measure(l.err)
	}
}

func (l *load) panicked(err error) {
	l.result = result{err: err, failed: true, now: l.now}
	l.count(l.group.cfg.Clock.Real(), true)
	l.group.guard(func() { l.now = l.group.cfg.Clock.Now() }, func(error) {})
}
