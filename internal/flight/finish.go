package flight

import (
	"cmp"

	"github.com/shardlru/shardlru/internal/container/list"
	"github.com/shardlru/shardlru/internal/engine/event"
)

// An aftermath is what is left to do, with no lock held, after attempts have ended.
type aftermath[K comparable, V any] struct {
	served    list.List[waiter[K, V]] // to be woken
	failures  []keyError[K]           // of a refresh, to be reported
	hasEvents bool                    // some attempt has
	panicked  error                   // in the events
}

type keyError[K comparable] struct {
	key K
	err error
}

// finish takes a load whose loader has returned through its last steps. Several run a
// user's functions, and the later steps are taken even if those panic or exit the
// goroutine.
func (l *load[K, V]) finish() {
	var out aftermath[K, V]
	defer func() {
		l.releaseSelf()
		l.group.refreshes.release(l.place)
		l.unregister()
		out.wake(false)
		l.report(&out)
	}()

	// Events wait until every attempt has ended, as a callback may load these keys. Other
	// loaders do not wait for the events, as a callback may be waiting for them.
	defer func() {
		if out.hasEvents {
			out.wake(true)
			l.group.guard(l.deliverEvents, func(err error) { out.panicked = err })
		}
	}()

	if len(l.keys) == 1 { // the usual load, with four frames fewer
		l.finishAttempt(&l.keys[0], &out)
		return
	}
	event.EachOf(l.keys, func(r *request[K, V]) {
		if r.attempt.load != nil {
			l.finishAttempt(r, &out)
		}
	})
}

// finishAttempt commits the loader's value or absence for req, or else fails it.
func (l *load[K, V]) finishAttempt(req *request[K, V], out *aftermath[K, V]) {
	g, a := l.group, &req.attempt
	r := Result[V]{Value: a.value, Now: l.now, Absent: !a.found}
	failure, answered := l.result, a.found || !l.failed
	defer func() {
		s := g.stripeOf(req.Hash)
		s.mu.Lock()
		defer s.mu.Unlock()
		if answered {
			a.commit(r, out)
		} else {
			a.fail(failure, out)
		}
		a.flight.unfinished--
		g.endIfIdle(s, a.flight)
	}()
	if a.found {
		g.guard(func() { r.Terms = g.store.Prepare(req.Key.Key, a.value) }, func(err error) {
			failure, answered = result{err: err, failed: true, now: l.now}, false
		})
	}
}

// commit gives the value or absence of a to the store, and to the waiters that it serves.
// The key's stripe is locked.
func (a *attempt[K, V]) commit(r Result[V], out *aftermath[K, V]) {
	f, l := a.flight, a.load
	r.Late, r.Last = a.number < f.answered || l.isDiscarded(), f.unfinished == 1

	var served list.List[waiter[K, V]]
	take := func(w *waiter[K, V]) {
		w.stopWaiting()
		served.Push(&w.link, w)
		if a.found && w.call.mode == Hold {
			r.Holders++
		}
	}
	for w := range a.waiters.All {
		take(w)
	}
	f.close(a)
	if !r.Late {
		// The first answer serves everyone but the callers of Reload. It closes every
		// attempt, so an older answer cannot reach those who come after this one.
		f.answered = a.number
		for other := range f.open.All {
			for w := range other.waiters.All {
				if w.call.mode == Reload {
					w.backUp(nil)
				} else {
					take(w)
				}
			}
			f.close(other)
			if other.number < a.number { // even a Reload has no use now
				other.load.supersede()
			}
		}
	}

	receipt := l.group.store.Commit(&f.ticket, r)
	if receipt.Events != nil {
		a.events, out.hasEvents = receipt.Events, true
	}
	for w := range served.All {
		w.Value, w.Found, w.Absent = a.value, a.found, !a.found
		switch {
		case !a.found:
			w.Err = cmp.Or(l.err, ErrNotFound)
		case l.failed && &w.call.load == l: // its own batch has failed in part
			w.Err = l.err
		}
		if a.found && w.call.mode == Hold {
			w.Release, receipt.Releases = receipt.Releases[0], receipt.Releases[1:]
		}
		served.Remove(&w.link)
		out.served.Push(&w.link, w)
	}
}

// fail gives a failure to the waiters of a. Those of other attempts go on waiting. The
// key's stripe is locked.
func (a *attempt[K, V]) fail(failure result, out *aftermath[K, V]) {
	f, l, g := a.flight, a.load, a.load.group
	if l.isDiscarded() {
		failure.err = errDiscarded
	} else if a.link.Listed() { // the failure of an attempt that was given up is no news
		if l.isRefresh() {
			out.failures = append(out.failures, keyError[K]{f.ticket.Key(), failure.err})
			g.postponeAfterFailure(f, failure.now)
		}
		if failure.lasting && g.opts.ErrorTTL > 0 && a == f.newest() {
			g.store.Remember(&f.ticket, failure.err, failure.now)
		}
	}
	for w := range a.waiters.All {
		w.stopWaiting()
		w.Err = failure.err
		out.served.Push(&w.link, w)
	}
	f.close(a)
}

// abort fails the attempts of a load whose loader may still be running, and wakes their
// waiters. A value that the loader brings later is committed as usual.
func (l *load[K, V]) abort(failure result) {
	var out aftermath[K, V]
	for r := range l.attempts {
		s := l.group.stripeOf(r.Hash)
		s.mu.Lock()
		r.attempt.fail(failure, &out)
		s.mu.Unlock()
	}
	out.wake(false)
	l.report(&out)
}

func (l *load[K, V]) deliverEvents() {
	event.EachOf(l.keys, func(r *request[K, V]) {
		if events := r.attempt.events; events != nil {
			r.attempt.events = nil
			events.Deliver()
		}
	})
}

// wake lets the calls of the served waiters return: all of them, or only those that
// loaders have made.
func (out *aftermath[K, V]) wake(onlyLoaders bool) {
	for w := range out.served.All {
		if onlyLoaders && w.call.outer == nil {
			continue
		}
		out.served.Remove(&w.link)
		if out.panicked != nil {
			err := out.panicked // a copy, so that only a panic costs an allocation
			w.call.panicked.Store(&err)
		}
		w.call.wake()
	}
}
