package flight

import (
	"time"

	"cmp"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/container/list"
	"github.com/shardlru/shardlru/internal/engine/event"
)

// An aftermath is what is left to do, with no lock held, after attempts have ended.
type aftermath struct {
	toWake    list.List[waiter] // they have their answers
	failures  []keyError        // of a refresh, to be reported
	hasEvents bool              // some attempt has
	panicked  error             // in the events
}

type keyError struct {
	item item
	err  error
}

// finish takes a load whose loader has returned through its last steps. Several run a
// user's functions, and the later steps are taken even if those panic or exit the
// goroutine.
func (l *load) finish() {
	var out aftermath
	defer l.endWork()
	defer func() {
		l.releaseSelf()
		l.group.refreshes.release(l.place)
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

	var loadTime time.Duration
	if cfg := &l.group.cfg; cfg.TimesLoads {
		loadTime = time.Duration(cfg.Clock.Real()-l.start) / time.Duration(l.size)
	}
	if len(l.requests) == 1 { // the usual load, with four frames fewer
		l.finishAttempt(l.requests[0], loadTime, &out)
		return
	}
	event.EachOf(l.requests, func(r **request) {
		if (*r).attempted() {
			l.finishAttempt(*r, loadTime, &out)
		}
	})
}

// finishAttempt commits the loader's value or absence for req, or else fails it.
func (l *load) finishAttempt(req *request, loadTime time.Duration, out *aftermath) {
	g, a := l.group, &req.attempt
	r := Result{Now: l.now, Absent: !a.found}
	failure, answered := l.result, a.found || !l.failed
	defer func() {
		s := g.stripeOf(req.hash)
		s.mu.Lock()
		defer s.mu.Unlock()
		if answered {
			a.commit(r, out)
		} else {
			a.fail(failure, out)
		}
		if a.flight.started > 1 {
			l.pin()
		}
		a.flight.unfinished--
		a.flight.endIfIdle()
	}()
	if a.found {
		g.guard(func() { r.Config = a.item.prepare(loadTime) }, func(err error) {
			failure, answered = result{err: err, failed: true, now: l.now}, false
		})
		r.Config.Tags.LoadedFrom(l.removals)
	}
}

// commit gives the value or absence of a to the store, and to the waiters that it serves.
// The key's stripe is locked.
//
// A value is outdated if one of its tags was removed during its load. The store rejects it, and
// a waiter whose call began after that removal asks again. It closes the older attempts, so all
// that are left started after the waiter joined, and cannot be outdated for it. A removal that
// comes later than this check is later than every waiter, and only keeps the value from the store.
func (a *attempt) commit(r Result, out *aftermath) {
	f, l := a.flight, a.load
	r.Late = a.number < f.answered || l.isDiscarded()
	outdated := r.Config.Tags.Outdated()

	var served list.List[waiter]
	take := func(w *waiter) {
		w.stopWaiting()
		if outdated && r.Config.Tags.OutdatedBefore(w.call.began) {
			w.Err = errAskAgain
			out.toWake.Push(&w.link, w)
			return
		}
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
			if outdated && other.number > a.number {
				break
			}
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

	if outdated && l.isRefresh() {
		f.owner.postpone(r.Now, r.Now) // so the next hit starts another
	}

	receipt := f.owner.commit(a.item, r)
	if receipt.Events != nil {
		a.events, out.hasEvents = receipt.Events, true
	}
	for w := range served.All {
		w.item.serve(a.item)
		w.Found, w.Absent = a.found, !a.found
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
		out.toWake.Push(&w.link, w)
	}
}

// fail gives a failure to the waiters of a. Those of other attempts go on waiting. The
// key's stripe is locked.
func (a *attempt) fail(failure result, out *aftermath) {
	f, l, g := a.flight, a.load, a.load.group
	if l.isDiscarded() {
		failure.err = errAskAgain
	} else if a.link.Listed() { // the failure of an attempt that was given up is no news
		if l.isRefresh() {
			out.failures = append(out.failures, keyError{a.item, failure.err})
			f.owner.postpone(failure.now, clock.After(failure.now, max(g.pause(), g.cfg.ErrorTTL)))
		}
		if failure.lasting.Err != nil && g.cfg.ErrorTTL > 0 && a == f.newest() {
			f.owner.remember(failure.lasting, failure.now)
		}
	}
	for w := range a.waiters.All {
		w.stopWaiting()
		w.Err = failure.err
		out.toWake.Push(&w.link, w)
	}
	f.close(a)
}

// abort fails the attempts of a load whose loader may still be running, and wakes their
// waiters. A value that the loader brings later is committed as usual.
func (l *load) abort(failure result) {
	var out aftermath
	for r := range l.attempts {
		s := l.group.stripeOf(r.hash)
		s.mu.Lock()
		r.attempt.fail(failure, &out)
		s.mu.Unlock()
	}
	out.wake(false)
	l.report(&out)
}

func (l *load) deliverEvents() {
	event.EachOf(l.requests, func(r **request) {
		if a := &(*r).attempt; a.events != nil {
			events := a.events
			a.events = nil
			events.Deliver()
		}
	})
}

// wake lets the calls of the served waiters return: all of them, or only those that
// loaders have made.
func (out *aftermath) wake(onlyLoaders bool) {
	for w := range out.toWake.All {
		if onlyLoaders && w.call.outer == nil {
			continue
		}
		out.toWake.Remove(&w.link)
		if out.panicked != nil {
			err := out.panicked // a copy, so that only a panic costs an allocation
			w.call.eventPanic.Store(&err)
		}
		w.call.wake()
	}
}
