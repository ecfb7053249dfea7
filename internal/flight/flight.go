package flight

import (
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/container/list"
	"github.com/shardlru/shardlru/internal/container/smallmap"
	"github.com/shardlru/shardlru/internal/flight/ticket"
)

// The lock of the key's stripe guards a flight, its attempts and its waiters. Every
// function in this file needs it.

// hungAfter is the age at which a load is taken for hung, if the call that started it has
// given up. It then gets a rival, and a refresh no longer counts against MaxRefreshes.
const hungAfter = time.Minute

// A flight is all the attempts at one key since the last write to it. Mostly that is
// one. There are more when a cancelled loader has not returned, when a hung one has a
// rival, after Reload, and where joining would deadlock.
type flight[K comparable, V any] struct {
	entry  smallmap.Entry[K, flight[K, V]]
	ticket ticket.Ticket[K]
	open   list.List[attempt[K, V]] // those that may be joined, oldest first

	started    int64 // how many attempts there have been, which numbers them from 1
	answered   int64 // the highest number that has brought a value or an absence
	unfinished int32 // the attempts whose loaders have not returned
	depth      int32 // the least nesting depth of their loads
}

// An attempt is one load's try at one key. Once it is closed, only the caller of Reload
// that started it can still be waiting for it.
type attempt[K comparable, V any] struct {
	load    *load[K, V]
	flight  *flight[K, V]
	link    list.Link[attempt[K, V]] // in flight.open
	waiters list.List[waiter[K, V]]
	number  int64
	rival   *rival[K, V] // nil unless it has been taken for hung

	value  V // the loader's, if found
	found  bool
	events interface{ Deliver() } // of its commit, or nil
}

// A rival is the latest attempt to race against a hung one.
type rival[K comparable, V any] struct {
	*attempt[K, V]
	patience time.Duration // how long it has before another replaces it
}

// A waiter is one call's wait for one key. It keeps two loads from being cancelled: that
// of the attempt that it waits for, and that of another which may answer first.
type waiter[K comparable, V any] struct {
	Answer[V]
	call    *call[K, V]
	attempt *attempt[K, V]          // nil once it is served or has left
	backup  *load[K, V]             // or nil
	link    list.Link[waiter[K, V]] // in attempt.waiters, and then among the served
}

// flightOf returns the flight that r may join, or else r's own, which has not started.
// Nobody joins a flight whose ticket is void, as its loaders may have read an old row.
func (s *stripe[K, V]) flightOf(r *request[K, V]) *flight[K, V] {
	if f := s.flights.Get(r.Key.Key); f != nil {
		if !f.ticket.Void() {
			return f
		}
		s.flights.Remove(&f.entry)
	}
	r.flight.ticket.Init(r.Key.Key, r.Hash)
	return &r.flight
}

// start adds the attempt of r to f, as a part of l.
func (s *stripe[K, V]) start(f *flight[K, V], r *request[K, V], l *load[K, V]) {
	if f.started == 0 {
		f.entry.Key, f.depth = r.Key.Key, l.depth
		s.flights.Add(&f.entry, f)
	}
	f.started++
	f.unfinished++
	f.depth = min(f.depth, l.depth)
	a := &r.attempt
	a.load, a.flight, a.number = l, f, f.started
	f.open.Push(&a.link, a)
	l.attemptOpened()
}

// close keeps anyone else from joining a. Its result may still be stored.
func (f *flight[K, V]) close(a *attempt[K, V]) {
	if a.link.Listed() {
		f.open.Remove(&a.link)
		a.load.attemptClosed()
	}
}

// endIfIdle forgets f and returns its ticket, if no loader is running for it.
func (g *Group[K, V]) endIfIdle(s *stripe[K, V], f *flight[K, V]) {
	if f.unfinished > 0 {
		return
	}
	if f.entry.Listed() {
		s.flights.Remove(&f.entry)
	}
	g.store.End(&f.ticket)
}

// oldest and newest return an open attempt, or nil. They close the cancelled ones that
// they meet, as a batch may be cancelled under the lock of another key.
func (f *flight[K, V]) oldest() *attempt[K, V] { return f.live(f.open.First) }
func (f *flight[K, V]) newest() *attempt[K, V] { return f.live(f.open.Last) }

func (f *flight[K, V]) live(end func() *attempt[K, V]) *attempt[K, V] {
	a := end()
	for ; a != nil && a.load.cancelled(); a = end() {
		f.close(a)
	}
	return a
}

// rivalAt returns the real time from which a may get its next rival.
func (a *attempt[K, V]) rivalAt() int64 {
	if a.rival == nil {
		return clock.After(a.load.start, hungAfter)
	}
	return clock.After(a.rival.load.start, a.rival.patience)
}

func (a *attempt[K, V]) isHung(realTime int64) bool {
	return realTime >= a.rivalAt() && a.load.leftBehind()
}

// setRival makes a, which has just started, the rival of hung. It replaces the rival
// before it and has twice as long, so that a back end which has become slow gets its time.
// Its loader is not running yet, so to wait for it cannot deadlock.
func (f *flight[K, V]) setRival(hung, a *attempt[K, V]) {
	patience := hungAfter
	if previous := hung.rival; previous != nil {
		patience = previous.patience
		for w := range previous.waiters.All {
			w.waitFor(a)
		}
		f.close(previous.attempt)
	}
	hung.rival = &rival[K, V]{a, 2 * min(patience, clock.Forever/2)}
	for w := range hung.waiters.All {
		w.backUp(a)
	}
}

// waitFor makes w wait for a, in place of any other attempt. It reports false if a is
// nil or cancelled, or if that would deadlock.
func (w *waiter[K, V]) waitFor(a *attempt[K, V]) (ok bool) {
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
func (w *waiter[K, V]) backUp(a *attempt[K, V]) {
	previous := w.backup
	w.backup = nil
	if a != nil && a != w.attempt && w.call.want(a.load) {
		w.backup = a.load
	}
	if previous != nil {
		w.call.unwant(previous)
	}
}

func (w *waiter[K, V]) leaveAttempt() {
	if a := w.attempt; a != nil {
		w.attempt = nil
		a.waiters.Remove(&w.link)
		w.call.unwant(a.load)
	}
}

func (w *waiter[K, V]) stopWaiting() {
	w.leaveAttempt()
	w.backUp(nil)
}

// want takes a reference to l for c, unless l is cancelled or that would deadlock.
func (c *call[K, V]) want(l *load[K, V]) (ok bool) {
	if c.outer != nil && !c.outer.beginWait(&l.node) {
		return false
	}
	ok = l.retain()
	if !ok && c.outer != nil {
		c.outer.endWait(&l.node)
	}
	return ok
}

func (c *call[K, V]) unwant(l *load[K, V]) {
	if c.outer != nil {
		c.outer.endWait(&l.node)
	}
	l.release()
}
