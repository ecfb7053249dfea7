// Package wheel is a hierarchical timer wheel over entry numbers.
//
// A time is read as digits of six bits. An entry waits at the level of the
// highest digit in which its deadline differs from the wheel's time, in the
// bucket named by that digit. Bitmaps of the occupied buckets let the wheel
// jump over idle time, so its work follows the deadlines and not the clock.
package wheel

import (
	"math"
	"math/bits"
)

// Never is the deadline of what does not expire.
const Never int64 = math.MaxInt64

const (
	digit  = 6
	fanout = 1 << digit
	levels = (63 + digit - 1) / digit

	// first marks a prev that holds a bucket's number and not an entry's.
	first = 1 << 31
)

// A link's prev is 0 if and only if the entry is not scheduled.
type link struct{ prev, next uint32 }

// A Wheel orders entries, numbered from 1, by deadlines that are not negative.
// It does not store the deadlines. The zero Wheel is empty, and has room for no
// entry until it grows.
type Wheel struct {
	links    []link
	now      int64  // no bucket ends before it
	draining uint32 // if not 0, first plus a bucket whose time has come
	occupied [levels]uint64
	heads    [levels * fanout]uint32
}

// Grow makes room for the entries below n.
func (w *Wheel) Grow(n int) {
	links := make([]link, n)
	copy(links, w.links)
	w.links = links
}

// Schedule adds entry i, which must not be scheduled, unless deadline is Never.
func (w *Wheel) Schedule(i uint32, deadline int64) {
	if deadline == Never {
		return
	}
	deadline = max(deadline, w.now)
	level := (bits.Len64(uint64(deadline^w.now)|1) - 1) / digit
	slot := int(deadline>>(level*digit)) & (fanout - 1)
	b := uint32(level*fanout + slot)
	next := w.heads[b]
	w.links[i] = link{first | b, next}
	if next != 0 {
		w.links[next].prev = i
	} else {
		w.occupied[level] |= 1 << slot
	}
	w.heads[b] = i
}

// Cancel removes entry i if it is scheduled.
func (w *Wheel) Cancel(i uint32) {
	l := w.links[i]
	if l.prev == 0 {
		return
	}
	w.links[i] = link{}
	if l.next != 0 {
		w.links[l.next].prev = l.prev
	}
	if l.prev&first == 0 {
		w.links[l.prev].next = l.next
		return
	}
	b := l.prev &^ first
	if w.heads[b] = l.next; l.next == 0 {
		w.occupied[b/fanout] &^= 1 << (b % fanout)
		if w.draining == l.prev {
			w.draining = 0
		}
	}
}

// Pop removes and returns an entry that may be due at now, or 0 if none is
// due. The caller schedules it again if its deadline is still ahead, which
// moves it down a level.
func (w *Wheel) Pop(now int64) uint32 {
	if now < w.now {
		// A later sweep has passed this one. What it is draining is not due for
		// this one, which would put it back in the same bucket forever.
		return 0
	}
	if w.draining == 0 {
		b, start := w.earliest()
		if start > now || start == Never {
			w.now = now
			return 0
		}
		w.now, w.draining = max(w.now, start), first|b
	}
	i := w.heads[w.draining&^first]
	w.Cancel(i)
	return i
}

// Now returns the time that the wheel has reached.
func (w *Wheel) Now() int64 { return w.now }

// Next returns a time before which nothing is due, or Never if the wheel is
// empty.
func (w *Wheel) Next() int64 {
	_, start := w.earliest()
	return start
}

func (w *Wheel) earliest() (bucket uint32, start int64) {
	start = Never
	for level, occupied := range w.occupied {
		if occupied == 0 {
			continue
		}
		slot := bits.TrailingZeros64(occupied)
		shift := level * digit
		if t := (w.now>>shift&^(fanout-1) | int64(slot)) << shift; t <= start {
			bucket, start = uint32(level*fanout+slot), t
		}
	}
	return bucket, start
}
