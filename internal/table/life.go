package table

import (
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/inline"
	"github.com/shardlru/shardlru/internal/mintree"
)

// A Life is an entry's times, on any clock that stays above 0. Where a method
// takes a pointer to one, nil means that all three are Never.
type Life struct {
	Expires int64 // the end of its TTL
	Idle    int64 // when it expires unless it is used
	Stale   int64 // when it should be reloaded; negative after Postpone
}

// Endless returns the Life whose times are all Never.
func Endless() Life { return Life{clock.Never, clock.Never, clock.Never} }

// Deadline returns when the entry expires.
func (l Life) Deadline() int64 { return min(l.Expires, l.Idle) }

// OrNil returns l, or nil if all its times are Never.
func (l *Life) OrNil() *Life {
	if l.Expires&l.Idle&l.Stale == clock.Never {
		return nil
	}
	return l
}

// times holds each field of Life in a column of its own. A free slot holds Never.
type times struct {
	expires       column
	concurrent    bool
	several       bool // there is a column of idles or of stales
	idles, stales column
	retired       atomic.Bool // idles is being copied, or has been: see Position.ExtendIdle

	// due has a leaf for each block of slots, with a time before which nothing in
	// the block expires. A write only ever lowers it. So the usual write, whose
	// deadline is the latest yet, costs one comparison, and a removal nothing.
	// Sweep corrects a block's time when that comes.
	due mintree.Tree
}

// blockSlots is the size of a block: two cache lines of a column.
const blockSlots = 16

// A column is one time for each slot, or nil if that time is always Never.
type column []int64

func (c column) at(i uint32) int64 {
	if c == nil {
		return clock.Never
	}
	return atomic.LoadInt64(&c[i])
}

func (c column) set(i uint32, t int64, concurrent bool) {
	switch {
	case c == nil:
	case concurrent:
		atomic.StoreInt64(&c[i], t)
	default:
		c[i] = t
	}
}

func (c column) moved(moves Moves, n int) column {
	return movedAtomic(c, moves, n, clock.Never, atomic.LoadInt64)
}

// moved returns a copy of t, which may be nil, after the moves, for n slots.
func (t *times) moved(moves Moves, n int, opts Options, concurrent bool) *times {
	if t == nil {
		t = new(times)
	}
	t.retired.Store(opts.Idles)
	c := &times{expires: t.expires.moved(moves, n), concurrent: concurrent, several: opts.Idles || opts.Stales, due: mintree.New((n-1)/blockSlots + 1)}
	if opts.Idles {
		c.idles = t.idles.moved(moves, n)
	}
	if opts.Stales {
		c.stales = t.stales.moved(moves, n)
	}
	for i := range uint32(n) {
		c.due.Lower(int(i/blockSlots), c.deadline(i))
	}
	return c
}

func (t *times) deadline(i uint32) int64 { return min(t.expires.at(i), t.idles.at(i)) }

func (t *times) life(i uint32) Life { return Life{t.expires.at(i), t.idles.at(i), t.stales.at(i)} }

// soonest returns a time before which entry i is both live and fresh.
func (t *times) soonest(i uint32) (soonest int64) {
	inline.Outer(func() {
		soonest = atomic.LoadInt64(&t.expires[i])
		if t.several {
			soonest = min(soonest, t.idles.at(i), max(t.stales.at(i), longAgo))
			if t.retired.Load() { // see Position.Life
				soonest = longAgo
			}
		}
	})
	return soonest
}

func (t *times) set(i uint32, life *Life) {
	if life == nil {
		life = &endless
	}
	if t.concurrent {
		atomic.StoreInt64(&t.expires[i], life.Expires)
	} else {
		t.expires[i] = life.Expires
	}
	deadline := life.Expires
	if t.several {
		t.idles.set(i, life.Idle, t.concurrent)
		t.stales.set(i, life.Stale, t.concurrent)
		deadline = life.Deadline()
	}
	t.due.Lower(int(i/blockSlots), deadline)
}

var endless = Endless()

// Soonest returns a time before which entry i of a Timed table is both live and fresh.
func (t *Table[K, V]) Soonest(i uint32) int64 { return t.times.soonest(i) }

// LivesPast reports whether entry i of a Timed table expires after the given time.
func (t *Table[K, V]) LivesPast(i uint32, at int64) bool {
	return atomic.LoadInt64(&t.times.expires[i]) > at && (!t.times.several || t.times.idles.at(i) > at)
}

// Timed reports whether entries may have a Life.
func (t *Table[K, V]) Timed() bool { return t.times != nil }

// Life returns the times of entry i.
func (t *Table[K, V]) Life(i uint32) Life {
	if t.times == nil {
		return Endless()
	}
	return t.times.life(i)
}

// Deadline returns when entry i expires, or Never if i is 0.
func (t *Table[K, V]) Deadline(i uint32) int64 {
	if t.times == nil {
		return clock.Never
	}
	return t.times.deadline(i)
}

// Expired reports whether the deadline of entry i has come at now. Once it has,
// the entry stays expired, whatever time a later call gives: that call may have
// read the clock earlier, and must not bring the entry back.
func (t *Table[K, V]) Expired(i uint32, now int64) bool {
	return t.times != nil && t.times.expire(i, now)
}

func (t *times) expire(i uint32, now int64) bool {
	if t.expires.at(i) <= now {
		t.expires.set(i, longAgo, t.concurrent)
		return true
	}
	for { // a reader may be extending the idle time, and only one of the two can win
		idle := t.idles.at(i)
		if idle > now || atomic.CompareAndSwapInt64(&t.idles[i], idle, longAgo) {
			return idle <= now
		}
	}
}

// longAgo is before any reading of the clock.
const longAgo = 0

// ExtendIdle moves the idle time of entry i, which is live, to until if that is
// later.
func (t *Table[K, V]) ExtendIdle(i uint32, until int64) {
	for idle := t.times.idles.at(i); idle < until; idle = t.times.idles.at(i) {
		if t.concurrent {
			atomic.CompareAndSwapInt64(&t.times.idles[i], idle, until)
		} else {
			t.times.idles[i] = until
		}
	}
}

// Postpone puts off the reload of entry i, which stays stale meanwhile. One column holds
// both facts: Life.Stale is then until, negated.
func (t *Table[K, V]) Postpone(i uint32, until int64) { t.times.stales.set(i, -until, t.concurrent) }

// Postponed reports whether the reload is put off at the time now.
func (l Life) Postponed(now int64) bool { return now < -l.Stale }

// NextDue returns a time before which nothing expires, or Never.
func (t *Table[K, V]) NextDue() int64 {
	if t.times == nil {
		return clock.Never
	}
	return t.times.due.Min()
}

// Sweep looks at no more than limit slots, and calls remove for the entries that
// have expired at now. It must remove them. Others may be left unless NextDue is
// after now.
func (t *Table[K, V]) Sweep(now int64, limit int, remove func(i uint32)) {
	for ; limit >= blockSlots && t.NextDue() <= now; limit -= blockSlots {
		block, next := t.times.due.MinLeaf(), clock.Never
		for i := uint32(block * blockSlots); i < uint32(min((block+1)*blockSlots, len(t.Hashes))); i++ {
			if t.times.expire(i, now) {
				remove(i)
			} else {
				next = min(next, t.times.deadline(i))
			}
		}
		t.times.due.Set(block, next)
	}
}

// CountExpired returns how many entries have expired at now. It looks at all.
func (t *Table[K, V]) CountExpired(now int64) (n uint64) {
	for i := range uint32(len(t.Hashes)) {
		if t.Expired(i, now) {
			n++
		}
	}
	return n
}
