package flight

import (
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/container/list"
)

// This file records the loads under way. There is one map of them: a shard's tickets, each of
// which points to its flight. The lock of the key's stripe guards a flight, its attempts and its
// waiters, and every function in this file needs it.
//
// These designs were turned down:
//
//   - One load for each key, as in singleflight. A loader that hangs, or ignores its
//     cancellation, would take its key out of service. So a flight has a list of attempts.
//   - A placeholder in the shard's table. It would have to be kept from eviction and from every
//     reader, and a refresh needs the old value in that very place.
//   - A map of flights beside the tickets. Each miss then changed two maps, and all of this
//     package had to be compiled for each type of key.
//   - The shard's lock in place of the stripe's. A commit lets go of the shard when another has to
//     give room, and its waiters must not change meanwhile.
//   - Running the loader on its caller's goroutine. That is faster, but the caller could not leave
//     at its deadline.
//   - Letting the caller commit, as its stack has grown already. A Weigher or OnEvict could hold it
//     past its deadline, so that was a second way to finish, for few caches. See stack.go.

// hungAfter is the age at which a load is taken for hung, if the call that started it has
// given up. It then gets a rival, and a refresh no longer counts against MaxRefreshes.
const hungAfter = time.Minute

// A flight is all the attempts at one key since the last write to it. Mostly that is
// one. There are more when a cancelled loader has not returned, when a hung one has a
// rival, after Reload, and where joining would deadlock.
type flight struct {
	owner item               // of the request that began it, which has its ticket
	open  list.List[attempt] // those that may be joined, oldest first

	started    int64 // how many attempts there have been, which numbers them from 1
	answered   int64 // the highest number that has brought a value or an absence
	unfinished int32 // the attempts whose loaders have not returned
	depth      int32 // the least nesting depth of their loads
}

// An attempt is one load's try at one key. Once it is closed, only the caller of Reload
// that started it can still be waiting for it.
type attempt struct {
	load    *load // nil until it starts
	item    item
	flight  *flight
	link    list.Link[attempt] // in flight.open
	waiters list.List[waiter]
	number  int64
	rival   *rival // nil unless it has been taken for hung

	found  bool                   // the loader has brought a value, which is in the item
	events interface{ Deliver() } // of its commit, or nil
}

// A rival is the latest attempt to race against a hung one.
type rival struct {
	*attempt
	patience time.Duration // how long it has before another replaces it
}

// A waiter is one call's wait for one key. It keeps two loads from being cancelled: that
// of the attempt that it waits for, and that of another which may answer first.
type waiter struct {
	Answer
	call    *call
	item    item
	attempt *attempt          // nil once it is served or has left
	backup  *load             // or nil
	link    list.Link[waiter] // in attempt.waiters, and then among the served
}

// start adds the attempt of r to f, as a part of l.
func (f *flight) start(r *request, l *load) {
	if f.started == 0 {
		f.depth = l.depth
	}
	f.started++
	f.unfinished++
	f.depth = min(f.depth, l.depth)
	a := &r.attempt
	a.load, a.item, a.flight, a.number = l, r.item, f, f.started
	f.open.Push(&a.link, a)
	l.attemptOpened()
}

// close keeps anyone else from joining a. Its result may still be stored.
func (f *flight) close(a *attempt) {
	if a.link.Listed() {
		f.open.Remove(&a.link)
		a.load.dropOpenCount()
	}
}

// endIfIdle gives back the ticket of f, if no loader is running for it.
func (f *flight) endIfIdle() {
	if f.unfinished == 0 {
		f.owner.end()
	}
}

// oldest and newest return an open attempt, or nil. They close the cancelled ones that
// they meet, as a batch may be cancelled under the lock of another key.
func (f *flight) oldest() *attempt { return f.live(f.open.First) }
func (f *flight) newest() *attempt { return f.live(f.open.Last) }

func (f *flight) live(end func() *attempt) *attempt {
	a := end()
	for ; a != nil && a.load.cancelled(); a = end() {
		f.close(a)
	}
	return a
}

// rivalAt returns the real time from which a may get its next rival.
func (a *attempt) rivalAt() int64 {
	if a.rival == nil {
		return clock.After(a.load.start, hungAfter)
	}
	return clock.After(a.rival.load.start, a.rival.patience)
}

func (a *attempt) isHung(realTime int64) bool {
	return realTime >= a.rivalAt() && a.load.leftBehind()
}

// setRival makes a, which has just started, the rival of hung. It replaces the rival
// before it and has twice as long, so that a back end which has become slow gets its time.
// Its loader is not running yet, so to wait for it cannot deadlock.
func (f *flight) setRival(hung, a *attempt) {
	patience := hungAfter
	if previous := hung.rival; previous != nil {
		patience = previous.patience
		for w := range previous.waiters.All {
			w.waitFor(a)
		}
		f.close(previous.attempt)
	}
	hung.rival = &rival{a, 2 * min(patience, clock.Forever/2)}
	for w := range hung.waiters.All {
		w.backUp(a)
	}
}

// waitFor makes w wait for a, in place of any other attempt. It reports false if a is
// nil or cancelled, or if that would deadlock.
func (w *waiter) waitFor(a *attempt) (ok bool) {
	if a == nil || !w.call.want(a.load) {
		return false
	}
	w.leaveAttempt()
	w.attempt = a
	a.waiters.Push(&w.link, w)
	return true
}

// backUp makes w keep the load of a going, in place of its last backup. a may be nil. If
// that load is waiting for w's caller, the two would keep each other going for ever, so
// then it does not.
func (w *waiter) backUp(a *attempt) {
	previous := w.backup
	w.backup = nil
	if a != nil && a != w.attempt && w.call.want(a.load) {
		w.backup = a.load
	}
	if previous != nil {
		w.call.unwant(previous)
	}
}

func (w *waiter) leaveAttempt() (cancelled uint64) {
	if a := w.attempt; a != nil {
		w.attempt = nil
		a.waiters.Remove(&w.link)
		cancelled = w.call.unwant(a.load)
	}
	return cancelled
}

// stopWaiting returns how many running loaders that has cancelled.
func (w *waiter) stopWaiting() (cancelled uint64) {
	cancelled = w.leaveAttempt()
	if w.backup != nil {
		cancelled += w.call.unwant(w.backup)
		w.backup = nil
	}
	return cancelled
}

// want takes a reference to l for c, unless l is cancelled or that would deadlock.
func (c *call) want(l *load) (ok bool) {
	if c.outer != nil && !c.outer.beginWait(l) {
		c.repeat.Store(true)
		return false
	}
	if ok = l.retain(); ok {
		l.noteCaller(c)
	} else if c.outer != nil {
		c.outer.endWait(l)
	}
	return ok
}

func (c *call) unwant(l *load) (cancelled uint64) {
	if c.outer != nil {
		c.outer.endWait(l)
	}
	cancelled = l.release()
	l.callersChanged.Raise()
	return cancelled
}
