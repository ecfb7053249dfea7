package flight

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru/internal/container/list"
)

// A load is one run of a loader. It runs on a goroutine of its own, so that a loader
// which ignores its context cannot hold a caller.
type load[K comparable, V any] struct {
	node
	group  *Group[K, V]
	loader Loader[K, V]
	keys   []request[K, V] // its call's; it loads those whose attempts have started
	ctx    *loadContext    // nil until it is prepared
	start  int64           // in real time
	mode   Mode

	// refs is the load's reference count. At 0 it is cancelled, and stays so. Each waiter
	// that wants the load holds a reference. So does the load itself: until it is launched
	// or, if it goes on without callers, until it has no use.
	refs      atomic.Int32
	holdsSelf atomic.Bool
	open      atomic.Int32 // its open attempts, and one more until it is launched or, for Reload, always

	// The lock of its home stripe guards these.
	counted  bool                  // in the statistics
	link     list.Link[load[K, V]] // among the running
	finished chan struct{}         // nil unless Shutdown waits for it

	place *place // among the refreshes, if it is one
	result
}

// A result is how a loader ended.
type result struct {
	err     error // for the keys that have no value
	failed  bool  // err is not nil, and is no mere absence
	lasting bool  // the failure may be remembered
	now     int64 // on the cache's clock: when the loader returned, or else when its call began
}

// prepare gives l its context, after which its attempts may be started.
func (l *load[K, V]) prepare(values context.Context) {
	l.ctx = &loadContext{values: values}
	l.refs.Store(1)
	l.holdsSelf.Store(true)
	l.open.Store(1)
}

// launch runs the loader, unless it has no key to load.
func (l *load[K, V]) launch() {
	if l.size == 0 {
		return
	}
	l.ctx.node = &l.node
	l.names = l
	l.register()
	if l.mode != Reload { // whose result is of use even after an older load has answered
		l.attemptClosed()
	}
	if !l.isRefresh() && !l.group.opts.FinishLoads {
		l.releaseSelf()
	}
	if l.group.closed.Load() { // Close may have missed it
		l.stop()
	}
	go l.run()
}

func (l *load[K, V]) isRefresh() bool { return l.mode == Background }

// home returns the stripe that keeps l's place among the running, and its statistics.
func (l *load[K, V]) home() *stripe[K, V] { return l.group.stripeOf(l.keys[0].Hash) }

// attempts yields the requests whose keys l loads.
func (l *load[K, V]) attempts(yield func(*request[K, V]) bool) {
	for i := range l.keys {
		if r := &l.keys[i]; r.attempt.load != nil && !yield(r) {
			return
		}
	}
}

func (l *load[K, V]) cancelled() bool { return l.refs.Load() == 0 }

// retain takes a reference, unless l is cancelled.
func (l *load[K, V]) retain() (ok bool) {
	for {
		if n := l.refs.Load(); n == 0 || l.refs.CompareAndSwap(n, n+1) {
			return n != 0
		}
	}
}

func (l *load[K, V]) release() {
	if l.refs.Add(-1) == 0 {
		l.ctx.end(context.Canceled)
	}
}

func (l *load[K, V]) releaseSelf() {
	if l.holdsSelf.Swap(false) {
		l.release()
	}
}

func (l *load[K, V]) attemptOpened() {
	l.size++
	l.open.Add(1)
}

func (l *load[K, V]) attemptClosed() {
	if l.open.Add(-1) == 0 {
		l.releaseSelf()
	}
}

// supersede is told that a later load has answered one of l's keys.
func (l *load[K, V]) supersede() {
	if l.mode == Reload {
		l.releaseSelf()
	}
}

// run calls the loader, and has the load finished however that ends.
func (l *load[K, V]) run() {
	growStack(false)
	defer func() {
		l.returned.Store(true)
		l.ctx.forgetNode()
		l.finish()
	}()
	if l.isDiscarded() { // Shutdown may have returned already
		l.result = result{err: errDiscarded, failed: true}
		return
	}
	l.group.guard(l.callLoader, l.panicked)
}

func (l *load[K, V]) callLoader() {
	if l.loader.Many != nil {
		l.callMany()
	} else {
		r := &l.keys[0]
		r.attempt.value, l.err = l.loader.One(l.ctx, r.Key.Key)
		r.attempt.found = l.err == nil
	}
	cancelled := false
	if l.err != nil {
		cancelled = errors.Is(l.ctx.Err(), context.Canceled)
		l.classify(cancelled)
	}
	end, now := l.group.times()
	l.now = now
	l.count(end, l.failed && !cancelled)
}

func (l *load[K, V]) callMany() {
	keys := make([]K, 0, len(l.keys))
	for r := range l.attempts {
		keys = append(keys, r.Key.Key)
	}
	var values map[K]V
	values, l.err = l.loader.Many(l.ctx, keys)
	for r := range l.attempts {
		r.attempt.value, r.attempt.found = values[r.Key.Key]
	}
}

// classify decides what the loader's error means. That calls the error's methods, which
// are a user's functions.
func (l *load[K, V]) classify(cancelled bool) {
	panicked := l.group.opts.IsPanic(l.err) // in a load that the loader has waited for
	// Once the context has ended, an error beside ErrNotFound may be a driver's word for that.
	l.failed = panicked || !IsAbsence(l.err, l.loader.Many != nil || l.ctx.Err() != nil)
	if !l.failed {
		return
	}
	if deadline, ok := l.ctx.Deadline(); ok && !time.Now().Before(deadline) {
		l.err = context.DeadlineExceeded // the loader has noticed before the timer
	} else if l.loader.Many != nil {
		l.err = BatchFailure(l.err)
	}
	// Not every driver wraps context.Canceled, so no error after a cancellation is trusted.
	l.lasting = !cancelled && !panicked && !errors.Is(l.err, context.Canceled)
}

func (l *load[K, V]) panicked(err error) {
	l.result = result{err: err, failed: true, now: l.now}
	l.count(l.group.opts.Clock.Real(), true)
	l.group.guard(func() { l.now = l.group.opts.Clock.Now() }, func(error) {})
}
