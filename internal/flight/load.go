package flight

import (
	"context"
	"errors"
	"runtime/debug"
	"sync/atomic"
	"time"
)

// A Load is one run of a loader. It runs on a goroutine of its own, so that a
// loader which ignores its context cannot hold a caller.
type Load[K comparable, V any] struct {
	node
	group  *Group[K, V]
	loader Loader[K, V]
	ctx    *loadContext
	wake   chan struct{} // tells the call that started it to look again
	start  int64         // in real time

	keys     []request[K, V] // its call's; fixed at launch, size of them have attempts
	keyCache atomic.Pointer[map[K]bool]
	size     int32

	// wanted counts the attempts that someone wants. Once it is 0 it stays so, and
	// the load is cancelled.
	wanted atomic.Int32

	entry    func()       // its call's enter method
	others   atomic.Int32 // how many have not let go of its call, less one
	finisher atomic.Int32
	begun    atomic.Bool // entry has been called
	counted  atomic.Bool // in the statistics
	timer    atomic.Pointer[time.Timer]

	refresh *refresh // nil unless it runs in the background
	result
	outcome outcome[K, V]
}

// A result is how a loader ended. It is set before the load is finished.
type result struct {
	failed  bool  // err is not nil, and is no mere absence
	lasting bool  // the failure may be remembered
	err     error // for the keys that have no value
	now     int64 // on the cache's clock
}

// Who finishes a load. See Options.FinishOnCaller.
const (
	byLoad    int32 = iota // its own goroutine, or it has been done
	undecided              // the caller, if it still waits when the loader returns
	byCaller               // the caller, which has been woken for that
)

// prepare readies l for its attempts to be started, at the cache's time now.
func (l *Load[K, V]) prepare(ctx context.Context, now int64) {
	l.now = now // it stands if the clock panics later, so that a value is not lost
	l.ctx = &loadContext{values: ctx}
	l.wanted.Store(1) // until launch
}

// launch runs the loader, unless it has no key to load.
func (l *Load[K, V]) launch() {
	if l.size == 0 {
		return
	}
	opts := &l.group.opts
	l.load = l
	l.ctx.node = &l.node
	if opts.FinishOnCaller && l.refresh == nil {
		l.finisher.Store(undecided)
	}
	if opts.Timeout > 0 {
		l.ctx.deadline = time.Now().Add(opts.Timeout)
	}
	l.release()
	l.others.Store(1)
	if opts.Timeout > 0 {
		l.timer.Store(time.AfterFunc(opts.Timeout, l.entry))
	}
	go l.entry()
}

// retain adds to l.wanted, unless l has been cancelled.
func (l *Load[K, V]) retain() (ok bool) {
	for {
		if n := l.wanted.Load(); n == 0 || l.wanted.CompareAndSwap(n, n+1) {
			return n != 0
		}
	}
}

// release takes from l.wanted, and reports whether l goes on.
func (l *Load[K, V]) release() (goesOn bool) {
	if l.wanted.Add(-1) > 0 {
		return true
	}
	l.ctx.end(context.Canceled)
	return false
}

func (l *Load[K, V]) attempts(yield func(*Attempt[K, V]) bool) {
	for i := range l.keys {
		if a := &l.keys[i].Attempt; a.load != nil && !yield(a) {
			return
		}
	}
}

// run calls the loader, and has the load finished however that ends. It and what
// it calls keep their frames small, to fit the stack that a goroutine starts with.
func (l *Load[K, V]) run() {
	returned := false
	defer func() {
		l.returned.Store(true)
		l.ctx.mu.Lock()
		l.ctx.node = nil
		l.ctx.mu.Unlock()
		if l.finisher.CompareAndSwap(undecided, byCaller) {
			l.signal()
		} else {
			l.group.cache.Finish(l)
		}
	}()
	defer func() {
		if !returned {
			l.panicked(recover())
		}
	}()
	if l.loader.Many != nil {
		l.callMany()
	} else {
		a := &l.keys[0].Attempt
		a.Value, l.err = l.loader.One(l.ctx, a.Key.Key)
		a.loaded = l.err == nil
	}
	end := l.group.realTime()
	if l.err != nil {
		l.classify()
	}
	l.now = l.group.cacheTime(end)
	l.count(end, l.failed)
	returned = true
}

func (l *Load[K, V]) callMany() {
	keys := make([]K, 0, l.size)
	for a := range l.attempts {
		keys = append(keys, a.Key.Key)
	}
	var values map[K]V
	values, l.err = l.loader.Many(l.ctx, keys)
	for a := range l.attempts {
		a.Value, a.loaded = values[a.Key.Key]
	}
}

// classify decides what the loader's error means. That calls the error's
// methods, which are user functions.
func (l *Load[K, V]) classify() {
	if l.failed = !absent(l.err); !l.failed {
		return
	}
	if deadline, ok := l.ctx.Deadline(); ok && !time.Now().Before(deadline) {
		l.err = context.DeadlineExceeded // the loader has noticed before the timer
	} else if l.loader.Many != nil && errors.Is(l.err, ErrNotFound) {
		l.err = batchFailure{l.err}
	}
	// Not every driver wraps context.Canceled, so no error after it is trusted.
	l.lasting = l.wanted.Load() > 0 && !errors.Is(l.err, context.Canceled) && !l.group.opts.IsPanic(l.err)
}

func (l *Load[K, V]) panicked(value any) {
	l.result = result{failed: true, err: l.group.opts.PanicError(value, debug.Stack()), now: l.now}
	l.count(l.group.realTime(), true)
	l.group.guard(func() { l.now = l.group.cacheTime(l.group.realTime()) }, func(error) {})
}

// absence returns the error for a key that the loader has not found.
func (l *Load[K, V]) absence() error {
	if l.err != nil {
		return l.err
	}
	return ErrNotFound
}

// count adds l to the statistics, when it ends or when it times out.
func (l *Load[K, V]) count(end int64, failed bool) {
	if l.group.opts.Timeout == 0 || !l.counted.Swap(true) {
		l.group.record(end-l.start, failed)
	}
}

// signal wakes the call that started l.
func (l *Load[K, V]) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// Now returns the time on the cache's clock at which the loader returned or, if the
// clock panicked then, at which the load began.
func (l *Load[K, V]) Now() int64 { return l.now }
