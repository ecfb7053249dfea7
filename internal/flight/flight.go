package flight

import "time"

// hungAfter is the age at which a load is taken for hung, if the call that
// started it has given up: it gets a rival, and a refresh no longer counts
// against MaxRefreshes.
const hungAfter = time.Minute

// A flight is all the loading of one key since the last write to it. Mostly that
// is one attempt. There are more when one is abandoned but has not returned, when
// a hung one has a rival, after Reload, and where joining would deadlock.
//
// The lock of the key's part guards a flight, its attempts and its waiters, and
// every method in this file needs it.
type flight[K comparable, V any] struct {
	owner   *node // of the call whose memory this is
	waiters list[waiter[K, V]]
	open    list[Attempt[K, V]] // those that may be joined
	rival   *Attempt[K, V]      // the latest rival of the oldest open attempt

	started    int64 // how many attempts there have been, which numbers them from 1
	answered   int64 // the highest number that has brought a value or an absence
	unfinished int32
	callers    int32 // the waiters that are not loaders
	beaten     bool  // it has left its slot, or its key is NaN and could not enter
}

// An Attempt is one load's try at one key.
type Attempt[K comparable, V any] struct {
	Key[K]

	// The loader's result for the key. With neither a value nor an absence, the
	// attempt has failed with its load's error.
	Value  V
	Absent bool
	loaded bool

	wanted bool  // it counts in load.wanted
	over   bool  // it has no waiter and will get none
	rivals uint8 // how many it has had

	waiters int32
	backers int32 // the waiters whose backup it is
	number  int64
	rivalAt int64 // the real time from which it may get its next rival
	load    *Load[K, V]
	flight  *flight[K, V]
	link    link[Attempt[K, V]]
}

// A waiter is one call's wait for one key.
type waiter[K comparable, V any] struct {
	call    *call[K, V]
	attempt *Attempt[K, V]     // what it waits for; nil once it has its result
	awaited *node              // its edge in the graph of waits, or nil
	backup  *Attempt[K, V]     // an older one that it keeps going, or nil
	link    link[waiter[K, V]] // in its flight, and then among those to be woken

	value   V
	release func()
	err     error
	absent  bool // err means only that the key does not exist
}

// flightOf returns the flight of r's key. If there is none, r's spare becomes it.
func (l *Load[K, V]) flightOf(s *Slot[K, V], r *request[K, V]) *flight[K, V] {
	key := r.Key.Key
	if key != key { // a NaN could never be found again
		r.spare.beaten = true
		return &r.spare
	}
	flights := &s.open(&l.group.pools.tables).flights
	if f := flights.Get(key); f != nil {
		f.owner.pinned.Store(true)
		l.pinned.Store(true)
		return f
	}
	r.spare.owner = &l.node
	flights.Add(key, &r.spare)
	return &r.spare
}

// start adds a to f, as an attempt of l.
func (f *flight[K, V]) start(a *Attempt[K, V], l *Load[K, V]) {
	f.started++
	f.unfinished++
	a.load, a.flight, a.number, a.rivalAt = l, f, f.started, after(l.start, hungAfter)
	f.open.push(&a.link, a)
	a.wanted = true
	l.wanted.Add(1)
	l.size++
}

// needsRival reports whether the oldest attempt, which must exist, is taken for
// hung at the real time now.
func (f *flight[K, V]) needsRival(now int64) bool {
	oldest := f.open.first()
	return now >= oldest.rivalAt && oldest.load.leftBehind()
}

// startRival is start for a rival. It replaces the rival before it, and has twice
// as long as that had, so that a back end which has become slow gets its time.
func (f *flight[K, V]) startRival(a *Attempt[K, V], l *Load[K, V]) {
	oldest := f.open.first()
	oldest.rivals = min(oldest.rivals+1, 24) // thirty years, and no overflow
	oldest.rivalAt = after(l.start, hungAfter<<oldest.rivals)
	f.start(a, l)
	if previous := f.rival; previous != nil && previous != oldest {
		for w := range f.waiters.all {
			if w.attempt == previous {
				w.attach(a) // l is not running yet, so this closes no cycle
			}
		}
		f.abandon(previous)
	}
	f.rival = a
}

// attach makes w wait for a, unless that would deadlock.
func (w *waiter[K, V]) attach(a *Attempt[K, V]) (ok bool) {
	c := w.call
	var awaited *node
	if c.outer != nil && a.load != &c.Load { // the call has one edge for all its own keys
		if awaited = &a.load.node; !c.outer.beginWait(awaited) {
			return false
		}
	}
	w.detach()
	w.attempt, w.awaited = a, awaited
	a.waiters++
	return true
}

func (w *waiter[K, V]) detach() {
	if w.attempt != nil {
		w.attempt.waiters--
	}
	if w.awaited != nil {
		w.call.outer.endWait(w.awaited)
	}
	w.attempt, w.awaited = nil, nil
}

// add puts w in f. The caller then attaches it, and calls review.
func (f *flight[K, V]) add(w *waiter[K, V]) {
	if f.waiters.push(&w.link, w); w.call.outer == nil {
		f.callers++
	}
}

// backUp makes a loader's waiter keep the oldest attempt going, as any other
// waiter does, unless that load is waiting for the loader. The two would then
// keep each other from being cancelled, for ever.
func (f *flight[K, V]) backUp(w *waiter[K, V]) {
	oldest, outer := f.open.first(), w.call.outer
	if outer != nil && oldest != w.attempt && outer.beginWait(&oldest.load.node) {
		w.backup = oldest
		oldest.backers++
	}
}

// remove takes w out of f. The caller then calls review.
func (f *flight[K, V]) remove(w *waiter[K, V]) {
	a := w.attempt
	w.detach()
	f.waiters.remove(&w.link)
	if outer := w.call.outer; outer == nil {
		f.callers--
	} else if w.backup != nil {
		outer.endWait(&w.backup.load.node)
		w.backup.backers--
		w.backup = nil
	}
	if a.waiters == 0 && !a.link.listed() {
		f.abandon(a)
	}
}

// review decides which open attempts are wanted, after a change to f. A load is
// cancelled when none of its attempts is. Until then one that is not wanted stays
// open, as its batch goes on for the sake of other keys.
func (f *flight[K, V]) review() {
	for a := range f.open.all {
		racing := a.backers > 0 || f.callers > 0 && (a == f.open.first() || a == f.rival)
		if !a.want(racing || a.waiters > 0 || a.load.refresh != nil) || a.load.discarded() {
			f.close(a)
		}
	}
}

// want says whether a is wanted, and reports whether its load goes on.
func (a *Attempt[K, V]) want(wanted bool) (goesOn bool) {
	switch {
	case a.wanted == wanted:
		return wanted || a.load.wanted.Load() > 0
	case wanted:
		a.wanted = a.load.retain()
		return a.wanted
	}
	a.wanted = false
	return a.load.release()
}

// close keeps anyone else from joining a.
func (f *flight[K, V]) close(a *Attempt[K, V]) {
	if a.link.listed() {
		f.open.remove(&a.link)
	}
	if f.rival == a {
		f.rival = nil
	}
}

// abandon gives up an attempt that has no waiter. It may still store.
func (f *flight[K, V]) abandon(a *Attempt[K, V]) {
	f.close(a)
	a.over = true
	a.want(false)
}

// Discarded reports whether a is part of a refresh that Close has cancelled. Its
// result is then dropped with no event. Once true, it stays so.
func (a *Attempt[K, V]) Discarded() bool { return a.load.discarded() }

// MayStore reports whether a's result may go into the cache: no write, removal or
// later load has come first.
func (a *Attempt[K, V]) MayStore() bool {
	return !a.flight.beaten && a.number > a.flight.answered
}

// Answer ends an attempt that has brought a value or an absence, under the same
// hold of the lock that has stored or rejected it. It calls hold for each waiter
// that wants to hold the value.
func (a *Attempt[K, V]) Answer(s *Slot[K, V], hold func() (release func())) {
	f, l := a.flight, a.load
	if a.MayStore() {
		s.unmark(a.Key.Key)
		if ttl := l.group.opts.NotFoundTTL; a.Absent && ttl > 0 {
			l.group.mark(&s.table.absences, a.Key, ErrNotFound, l.now, ttl)
		}
	}

	// The first answer serves everyone but the callers of Reload. An answer that
	// is older than another must not reach those who came after that one.
	newest := a.number > f.answered
	f.answered = max(f.answered, a.number)
	for w := range f.waiters.all {
		if w.attempt != a && (!newest || w.call.mode == Reload) {
			continue
		}
		if a.Absent {
			w.err, w.absent = l.absence(), true
		} else if w.value = a.Value; w.call.mode == Hold {
			w.release = hold()
		}
		if &w.call.Load == l && l.failed {
			w.err = l.err // a batch that failed in part
		}
		f.remove(w)
		l.outcome.served.push(&w.link, w)
	}
	for other := range f.open.all {
		if newest && other.waiters == 0 {
			f.abandon(other)
		} else if other.number < f.answered {
			f.close(other)
		}
	}
	f.finish(s, a)
}

// finish forgets a, whose waiters have been served, and f too if a was its last.
func (f *flight[K, V]) finish(s *Slot[K, V], a *Attempt[K, V]) {
	f.abandon(a)
	f.review()
	a.flight = nil
	if f.unfinished--; f.unfinished == 0 && !f.beaten {
		s.table.flights.Delete(a.Key.Key)
		s.closeIfEmpty()
	}
}
