package flight

import (
	"context"

	"github.com/shardlru/shardlru/internal/event"
)

// An outcome is what is left to do, with no lock held, after attempts have ended.
type outcome[K comparable, V any] struct {
	served list[waiter[K, V]] // to be woken
	failed *[]refreshError[K] // to be reported; nil unless the load is a refresh
}

// Finish takes a load whose loader has returned through its last steps. It calls
// apply for each attempt that has brought a value or an absence, and then deliver
// for the events that this has caused. Both may run user functions, and the later
// steps are taken even if those panic or exit the goroutine.
//
// apply must lock the key's part and call [Attempt.Answer], unless it finds the
// attempt discarded.
func (l *Load[K, V]) Finish(apply func(*Attempt[K, V]), deliver func()) {
	g, out := l.group, &l.outcome
	if l.refresh != nil {
		out.failed = new([]refreshError[K])
	}
	var panicked error
	defer func() {
		if l.refresh != nil {
			g.refreshes.remove(l.refresh)
		}
		out.wake(panicked, false)
		l.report(out, panicked)
	}()

	// Events wait until every attempt has ended, as a callback may load these keys.
	// Loaders do not wait for the events, as a callback may be waiting for them.
	defer func() {
		if timer := l.timer.Load(); g.opts.Timeout > 0 && (timer == nil || !timer.Stop()) {
			l.pinned.Store(true)
		}
		out.wake(nil, true)
		g.guard(deliver, func(err error) { panicked = err })
	}()

	next := 0
	event.Each(func() bool {
		if next == len(l.keys) {
			return false
		}
		a := &l.keys[next].Attempt
		if next++; a.load != nil {
			l.finishAttempt(a, apply)
		}
		return true
	})
}

func (l *Load[K, V]) finishAttempt(a *Attempt[K, V], apply func(*Attempt[K, V])) {
	failure := l.result
	defer func() {
		if a.flight != nil { // it has not been answered
			s := l.group.cache.Lock(a.Hash)
			a.fail(s, failure, &l.outcome)
			a.flight.finish(s, a)
			l.group.cache.Unlock(a.Hash)
		}
	}()
	if a.Absent = !a.loaded && !l.failed; (a.loaded || a.Absent) && !a.Discarded() {
		l.group.guard(func() { apply(a) }, func(err error) { failure = result{err: err, now: l.now} })
	}
}

// timeOut fails the attempts of a load that has run for too long. The loader may
// go on, and what it brings may still be stored.
func (l *Load[K, V]) timeOut() {
	g := l.group
	l.ctx.end(context.DeadlineExceeded)
	now := g.realTime()
	l.count(now, true)
	failure := result{err: context.DeadlineExceeded, lasting: true}
	out := outcome[K, V]{}
	if l.refresh != nil {
		out.failed = new([]refreshError[K])
	}
	defer func() {
		for a := range l.attempts {
			a.fail(g.cache.Lock(a.Hash), failure, &out)
			g.cache.Unlock(a.Hash)
		}
		out.wake(nil, false)
		l.report(&out, nil)
	}()
	g.guard(func() { failure.now = g.cacheTime(now) }, func(error) { failure.lasting = false })
}

// fail gives a failure to the waiters of a, unless a has been given up. Those of
// other attempts go on waiting. The key's part is locked.
func (a *Attempt[K, V]) fail(s *Slot[K, V], failure result, out *outcome[K, V]) {
	if a.over {
		return
	}
	f, g, key := a.flight, a.load.group, a.Key.Key
	if a.Discarded() {
		failure.err = errDiscarded
	} else if out.failed != nil {
		*out.failed = append(*out.failed, refreshError[K]{key, failure.err})
		if a.MayStore() {
			g.cache.Postpone(a.Key, after(failure.now, g.retryPause()))
		}
	}

	// Only the latest word on a key is remembered, and only if nothing else is known.
	if g.opts.ErrorTTL > 0 && failure.lasting && !a.Discarded() && a.MayStore() && a.link.listed() && a.link.next == nil {
		knownAbsent, _ := s.remembered(key, failure.now)
		if _, state := g.cache.Peek(a.Key, failure.now); state == Absent && !knownAbsent {
			s.unmark(key)
			g.mark(&s.table.failures, a.Key, failure.err, failure.now, g.opts.ErrorTTL)
		}
	}

	for w := range f.waiters.all {
		if w.attempt == a {
			w.err = failure.err
			f.remove(w)
			out.served.push(&w.link, w)
		}
	}
	f.abandon(a)
	f.review()
}

// wake lets the calls of the served waiters return: all of them, or only those
// that loaders have made.
func (out *outcome[K, V]) wake(panicked error, onlyLoaders bool) {
	for w := range out.served.all {
		c := w.call
		if onlyLoaders && c.outer == nil {
			continue
		}
		out.served.remove(&w.link)
		if panicked != nil {
			err := panicked // a copy, so that only a panic costs an allocation
			c.panicked.Store(&err)
		}
		if c.pending.Add(-1) == 0 {
			c.signal()
		}
	}
}
