package table

import (
	"cmp"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/container/mintree"
	"github.com/shardlru/shardlru/internal/cpu/inline"
)

// Times are an entry's times, on any clock that stays above 0. Where a method
// takes a pointer to one, nil means that all three are Never.
type Times struct {
	Expires int64 // the end of its TTL
	Idle    int64 // when it expires unless it is used
	Stale   int64 // when it should be reloaded; negative after Postpone
}

// Endless returns Times that are all Never.
func Endless() Times { return Times{clock.Never, clock.Never, clock.Never} }

// Deadline returns when the entry expires.
func (l Times) Deadline() int64 { return min(l.Expires, l.Idle) }

// OrNil returns l, or nil if all its times are Never.
func (l *Times) OrNil() *Times {
	if l.Expires&l.Idle&l.Stale == clock.Never {
		return nil
	}
	return l
}

// timeColumns has what a table with times needs besides Times.Expires, which is in its rows. A
// free slot's times are Never.
type timeColumns struct {
	idles, stales column
	retired       atomic.Bool // idles is being copied, or has been: see Position.ExtendIdle

	// due has a leaf for each block of slots, with a time before which nothing in
	// the block expires. A write only ever lowers it. So the usual write, whose
	// deadline is the latest yet, costs one comparison, and a removal nothing.
	// Sweep corrects a block's time when that comes.
	due mintree.Tree
}

// blockSlots is the size of a block.
const blockSlots = 16

// A column is one time for each slot, or nil if that time is always Never.
type column []int64

func (c column) at(i uint32) int64 {
	if c == nil {
		return clock.Never
	}
	return atomic.LoadInt64(&c[i])
}

func (c column) moved(moves Moves, n int) column {
	return movedAtomic(c, moves, n, clock.Never, atomic.LoadInt64)
}

// moveTimes replaces a.times by a copy after the moves. The rows must have made them already.
func (a *arrays) moveTimes(moves Moves, opts Options) {
	old, n := cmp.Or(a.times, new(timeColumns)), int(a.rows.len)
	old.retired.Store(opts.Idles)
	a.times, a.several = &timeColumns{due: mintree.New((n-1)/blockSlots + 1)}, opts.Idles || opts.Stales
	if opts.Idles {
		a.times.idles = old.idles.moved(moves, n)
	}
	if opts.Stales {
		a.times.stales = old.stales.moved(moves, n)
	}
	for i := range a.rows.len {
		a.times.due.Lower(int(i/blockSlots), a.Deadline(i))
	}
}

func (a *arrays) expires(i uint32) int64 { return atomic.LoadInt64(a.rows.at(i).expires()) }

func (a *arrays) storeTime(at *int64, t int64) {
	if a.concurrent {
		atomic.StoreInt64(at, t)
	} else {
		*at = t
	}
}

// setTimes replaces the times of slot i. Most writes only put off the end of a TTL. The
// block's due time is then early enough already, so they touch nothing but the row.
//
// That reasoning fails once Expired has overwritten the old end, so such an entry must be
// freed before its slot gets other times.
func (a *arrays) setTimes(i uint32, times *Times) {
	inline.Do4(func() {
		if times == nil {
			times = &endless
		}
		expires := a.rows.at(i).expires()
		others := a.several || times.Expires < *expires
		a.storeTime(expires, times.Expires)
		if others {
			a.times.set(a, i, times)
		}
	})
}

func (t *timeColumns) set(a *arrays, i uint32, times *Times) {
	deadline := times.Expires
	if t.idles != nil {
		a.storeTime(&t.idles[i], times.Idle)
		deadline = times.Deadline()
	}
	if t.stales != nil {
		a.storeTime(&t.stales[i], times.Stale)
	}
	t.due.Lower(int(i/blockSlots), deadline)
}

var endless = Endless()

// Timed reports whether entries may have Times.
func (a *arrays) Timed() bool { return a.times != nil }

// Soonest returns a time before which entry i of a Timed table is both live and fresh.
func (a *arrays) Soonest(i uint32) (soonest int64) {
	inline.Do4(func() {
		soonest = a.expires(i)
		if t := a.times; a.several {
			soonest = min(soonest, t.idles.at(i), max(t.stales.at(i), longAgo))
			if t.retired.Load() { // see Position.Times
				soonest = longAgo
			}
		}
	})
	return soonest
}

// Times returns the times of entry i.
func (a *arrays) Times(i uint32) Times {
	if !a.Timed() {
		return Endless()
	}
	return Times{a.expires(i), a.times.idles.at(i), a.times.stales.at(i)}
}

// Deadline returns when entry i expires, or Never if i is 0.
func (a *arrays) Deadline(i uint32) (deadline int64) {
	inline.Do4(func() {
		deadline = clock.Never
		if a.Timed() {
			deadline = a.expires(i)
			if a.several {
				deadline = min(deadline, a.times.idles.at(i))
			}
		}
	})
	return deadline
}

// Expired reports whether the deadline of entry i has come at now. Once it has,
// the entry stays expired, whatever time a later call gives: that call may have
// read the clock earlier, and must not bring the entry back.
func (a *arrays) Expired(i uint32, now int64) bool {
	if !a.Timed() {
		return false
	}
	if a.expires(i) <= now {
		a.storeTime(a.rows.at(i).expires(), longAgo)
		return true
	}
	for { // a reader may be extending the idle time, and only one of the two can win
		idle := a.times.idles.at(i)
		if idle > now || atomic.CompareAndSwapInt64(&a.times.idles[i], idle, longAgo) {
			return idle <= now
		}
	}
}

// longAgo is before any reading of the clock.
const longAgo = 0

// ExtendIdle moves the idle time of entry i, which is live, to until if that is
// later.
func (a *arrays) ExtendIdle(i uint32, until int64) {
	for idle := a.times.idles.at(i); idle < until; idle = a.times.idles.at(i) {
		if a.concurrent {
			atomic.CompareAndSwapInt64(&a.times.idles[i], idle, until)
		} else {
			a.times.idles[i] = until
		}
	}
}

// Postpone puts off the reload of entry i, which stays stale meanwhile. One column holds
// both facts: Times.Stale is then until, negated.
func (a *arrays) Postpone(i uint32, until int64) { a.storeTime(&a.times.stales[i], -until) }

// Postponed reports whether the reload is put off at the time now.
func (l Times) Postponed(now int64) bool { return now < -l.Stale }

// NextDue returns a time before which nothing expires, or Never.
func (a *arrays) NextDue() int64 {
	if !a.Timed() {
		return clock.Never
	}
	return a.times.due.Min()
}

// Sweep looks at no more than limit slots, and calls remove for the entries that
// have expired at now. It must remove them. Others may be left unless NextDue is
// after now.
func (a *arrays) Sweep(now int64, limit int, remove func(i uint32)) {
	for ; limit >= blockSlots && a.NextDue() <= now; limit -= blockSlots {
		block, next := a.times.due.MinLeaf(), clock.Never
		for i := uint32(block * blockSlots); i < min(uint32(block+1)*blockSlots, a.rows.len); i++ {
			if a.Deadline(i) <= now && a.Expired(i, now) {
				remove(i)
			} else {
				next = min(next, a.Deadline(i))
			}
		}
		a.times.due.Set(block, next)
	}
}

// CountExpired returns how many entries have expired at now. It looks at all.
func (a *arrays) CountExpired(now int64) (n uint64) {
	for i := range a.rows.len {
		if a.Expired(i, now) {
			n++
		}
	}
	return n
}
