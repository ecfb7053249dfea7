package engine

import (
	"slices"
	"sync/atomic"
)

// Under Adaptive a new entry waits in a window (the entrance), and then must win
// its place in the main queue, a CLOCK. It wins if the time between its last two
// uses, its reuse distance, is shorter than main's victim has been idle. A scan
// has no reuse distance, so it never gets in. A loop's keys all have the same,
// so those that are in stay in, and hit on every round.
//
// A large window makes the whole an LRU, which some traffic prefers. So the
// window grows when a little more of it would have made a hit, and shrinks when
// a little more of main would have.
//
// A hit moves nothing. It only updates the entry's use: a count in the low two
// bits, under the time. Time is the number of inserts, and wraps at 2^30. Only
// differences are used, so a wrap can at worst flatter an entry that has been
// idle for that long.
const (
	countMask = 3
	timeOne   = countMask + 1
)

// An entry's state in the window is unseen, or seenAt plus the reuse distance
// that its ghost gave.
const (
	unseen = 1
	seenAt = 2
)

const (
	firstWindow, minWindow, maxWindow = 0.03, 0.01, 0.95 // shares of the weight

	// Hits see the time advance in steps of 1/timeSteps of the entries, and let the
	// use of an entry with a full count lag by 1/lagSteps. So most hits on a hot
	// entry write nothing, and its cache line stays shared between cores.
	timeSteps = 64
	lagSteps  = 8

	// A ghost was a near miss if it is among the latest evictions from its queue,
	// up to 1/nearMiss of the entries. It moves the window's edge by nudge entries.
	nearMiss = 16
	nudge    = 2

	// A returning key that crosses the window unused shrinks it by this much.
	// Without that, a loop would find the window as wide as earlier traffic left
	// it, since a long loop makes no near miss.
	drag = 1.0 / 32
)

// A tuner is the state of the Adaptive policy.
type tuner struct {
	clock  uint32
	window float64
	ghosts ghosts
}

// A dial shows hits the time. The high half is the time, and the low half how
// old the use of an entry with a full count may be and still stand.
type dial = atomic.Uint64

// hit records a use in m, which held old. If m has changed since, someone else
// has recorded one or the entry has gone.
func hit(m *mark, old, shown uint64) {
	if use := uint32(old); ^use&countMask != 0 || uint32(shown>>32)+countMask-use > uint32(shown) {
		m.CompareAndSwap(old, old>>32<<32|shown>>32|min(old&countMask+1, countMask))
	}
}

// idle returns the time since a use.
func (t *tuner) idle(use uint32) uint32 { return (t.clock - use&^countMask) / timeOne }

func (o *order) windowWeight() int64 { return max(int64(o.tuner.window*float64(o.weight)), 1) }

func (o *order) widen(entries float64) {
	o.tuner.window = min(max(o.tuner.window+entries/float64(o.count), minWindow), maxWindow)
}

// arrive takes in entry i, which is new in the window, and returns its use.
func (o *order) arrive(i uint32, marks []mark, shown *dial) uint32 {
	if o.tuner == nil {
		o.tuner = &tuner{window: firstWindow}
	}
	t := o.tuner
	t.clock += timeOne
	now := uint32(shown.Load() >> 32)
	if t.idle(now) > o.count/timeSteps {
		now = t.clock
		shown.Store(uint64(now)<<32 | uint64(o.count/lagSteps*timeOne))
	}
	if use, queue, since, ok := t.ghosts.take(o.hashes[i]); ok {
		o.states[i] = seenAt + t.idle(use)
		if since <= o.count/nearMiss {
			if queue == entrance {
				o.widen(nudge)
			} else {
				o.widen(-nudge)
			}
		}
	}
	// If the window overflows though nothing had to leave, main has room.
	for limit := o.windowWeight(); o.entered > limit; {
		oldest := o.links[entrance].prev
		if o.entered-o.weightOf(oldest) < limit {
			break
		}
		resetCount(&marks[oldest])
		o.promote(oldest)
	}
	return now
}

func resetCount(m *mark) {
	if old := m.Load(); old&countMask != 0 {
		m.Store(old &^ countMask)
	}
}

// hand returns main's victim, or 0: the oldest entry that has not been used
// since the hand last passed it. Hits that keep coming cannot hold it up.
func (o *order) hand(skip uint32, marks []mark) uint32 {
	for left := uint64(o.count) * countMask; ; left-- {
		i := o.oldest(mainQueue, skip)
		m := marks[i].Load()
		if i == 0 || m&countMask == 0 || left == 0 {
			return i
		}
		marks[i].Store(m - 1)
		o.moveToFront(mainQueue, i)
	}
}

func (o *order) victimAdaptive(skip uint32, marks []mark) uint32 {
	victim := o.oldest(entrance, skip)
	if victim != 0 && o.entered >= o.windowWeight() {
		victim = o.contest(victim, skip, marks)
	} else if i := o.hand(skip, marks); i != 0 {
		victim = i
	}
	if victim != 0 {
		queue := min(o.states[victim], entrance)
		o.tuner.ghosts.put(o.hashes[victim], uint32(marks[victim].Load()), queue, o.count)
	}
	return victim
}

// contest returns the loser of entry i, which is leaving the window, and main's
// victim. It promotes i if that wins.
func (o *order) contest(i, skip uint32, marks []mark) (loser uint32) {
	t := o.tuner
	use := uint32(marks[i].Load())
	waited, idle := t.window*float64(o.count), float64(t.idle(use))
	var distance float64
	switch used := use&countMask != 0; {
	case used && idle < waited/2: // earlier hits are one burst with the insert
		distance = waited - idle
	case o.states[i] == unseen:
		return i
	default:
		if distance = float64(o.states[i] - seenAt); !used {
			o.widen(-drag)
		}
	}
	rival := o.hand(skip, marks)
	if rival == 0 {
		return i
	}
	// The margin covers the coarse clock and the jitter in a loop's period. A tie
	// must go to the rival, which is then just about to be used.
	distance += distance/16 + float64(o.count/timeSteps+o.count/lagSteps)
	// What counts is hits for the room taken, so both times are scaled by weight.
	if distance*float64(o.weightOf(i)) >= float64(t.idle(uint32(marks[rival].Load())))*float64(o.weightOf(rival)) {
		return i
	}
	resetCount(&marks[i])
	o.promote(i)
	return rival
}

// byHeat returns the entries by rising count, and in queue order within each.
func (o *order) byHeat(marks []mark) []uint32 {
	var byCount [countMask + 1][]uint32
	for i := o.first(); i != 0; i = o.following(i) {
		count := marks[i].Load() & countMask
		byCount[count] = append(byCount[count], i)
	}
	return slices.Concat(byCount[:]...)
}
