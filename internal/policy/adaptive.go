package policy

import (
	"slices"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/table"
)

// Under Adaptive a new entry waits in a window, and then must win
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

// window is the head of the window's list.
const window = 1

type adaptiveGroup struct{}

func (adaptiveGroup) New(columns *table.Columns) Policy {
	return &adaptive{columns: columns, share: firstWindow}
}

type adaptive struct {
	shown Clock
	_     [56]byte

	columns  *table.Columns
	links    lists
	states   []uint32 // 0 in the main queue
	inWindow int64    // the weight of the entries there
	share    float64  // of the weight that the window should hold
	clock    uint32
	ghosts   ghosts
}

// A Clock shows hits the time. The high half is the time, and the low half how
// old the use of an entry with a full count may be and still stand.
type Clock struct{ word atomic.Uint64 }

// Due reports whether a hit on an entry with this mark has to be recorded.
func (c *Clock) Due(mark uint64) bool {
	use, shown := uint32(mark), c.word.Load()
	return ^use&countMask != 0 || uint32(shown>>32)+countMask-use > uint32(shown)
}

func (p *adaptive) Clock() *Clock { return &p.shown }

// Hit does nothing if the mark has changed: someone else has recorded a hit, or
// the entry has gone.
func (p *adaptive) Hit(mark *table.Mark, seen uint64) {
	mark.CompareAndSwap(seen, seen>>32<<32|p.shown.word.Load()>>32|min(seen&countMask+1, countMask))
}

func (p *adaptive) Use(i uint32) {
	if mark := &p.columns.Marks[i]; p.shown.Due(mark.Load()) {
		p.Hit(mark, mark.Load())
	}
}

func (p *adaptive) Reweigh(i uint32, change int64) {
	if p.states[i] != 0 {
		p.inWindow += change
	}
}

func (p *adaptive) Remove(i uint32, _ bool) {
	p.Reweigh(i, -p.columns.WeightOf(i))
	p.links.unlink(i)
}

func (p *adaptive) Rebuilt() {
	n := len(p.columns.Hashes)
	p.links, p.states = p.links.resized(n), table.Resized(p.states, n)
}

func (p *adaptive) Clear() {
	p.shown.word.Store(0)
	p.links, p.states, p.inWindow, p.share, p.clock, p.ghosts = nil, nil, 0, firstWindow, 0, ghosts{}
}

func (p *adaptive) count() uint32 { return uint32(p.columns.Len) }

// promote moves an entry from the window to the main queue.
func (p *adaptive) promote(i uint32) {
	resetCount(&p.columns.Marks[i])
	p.inWindow -= p.columns.WeightOf(i)
	p.states[i] = 0
	p.links.moveToFront(mainQueue, i)
}

// idle returns the time since a use.
func (p *adaptive) idle(use uint32) uint32 { return (p.clock - use&^countMask) / timeOne }

func (p *adaptive) windowWeight() int64 { return max(int64(p.share*float64(p.columns.Weight)), 1) }

func (p *adaptive) widen(entries float64) {
	p.share = min(max(p.share+entries/float64(p.count()), minWindow), maxWindow)
}

func (p *adaptive) Insert(i uint32) uint32 {
	p.links.pushFront(window, i)
	p.inWindow += p.columns.WeightOf(i)
	p.states[i] = unseen
	p.clock += timeOne
	now := uint32(p.shown.word.Load() >> 32)
	if p.idle(now) > p.count()/timeSteps {
		now = p.clock
		p.shown.word.Store(uint64(now)<<32 | uint64(p.count()/lagSteps*timeOne))
	}
	if use, queue, since, ok := p.ghosts.take(p.columns.Hashes[i]); ok {
		p.states[i] = seenAt + p.idle(use)
		if since <= p.count()/nearMiss {
			if queue == window {
				p.widen(nudge)
			} else {
				p.widen(-nudge)
			}
		}
	}
	// If the window overflows though nothing had to leave, main has room.
	for limit := p.windowWeight(); p.inWindow > limit; {
		oldest := p.links[window].prev
		if p.inWindow-p.columns.WeightOf(oldest) < limit {
			break
		}
		p.promote(oldest)
	}
	return now
}

func resetCount(m *table.Mark) {
	if old := m.Load(); old&countMask != 0 {
		m.Store(old &^ countMask)
	}
}

// hand returns main's victim, or 0: the oldest entry that has not been used
// since the hand last passed it. Hits that keep coming cannot hold it up.
func (p *adaptive) hand(skip uint32) uint32 {
	for left := uint64(p.count()) * countMask; ; left-- {
		i := p.links.oldest(mainQueue, skip)
		m := p.columns.Marks[i].Load()
		if i == 0 || m&countMask == 0 || left == 0 {
			return i
		}
		p.columns.Marks[i].Store(m - 1)
		p.links.moveToFront(mainQueue, i)
	}
}

func (p *adaptive) Victim(skip uint32, _ int64) uint32 {
	victim := p.links.oldest(window, skip)
	if victim != 0 && p.inWindow >= p.windowWeight() {
		victim = p.contest(victim, skip)
	} else if i := p.hand(skip); i != 0 {
		victim = i
	}
	if victim != 0 {
		queue := min(p.states[victim], window)
		p.ghosts.put(p.columns.Hashes[victim], uint32(p.columns.Marks[victim].Load()), queue, p.count())
	}
	return victim
}

// contest returns the loser of entry i, which is leaving the window, and main's
// victim. It promotes i if that wins.
func (p *adaptive) contest(i, skip uint32) (loser uint32) {
	use := uint32(p.columns.Marks[i].Load())
	waited, idle := p.share*float64(p.count()), float64(p.idle(use))
	var distance float64
	switch used := use&countMask != 0; {
	case used && idle < waited/2: // earlier hits are one burst with the insert
		distance = waited - idle
	case p.states[i] == unseen:
		return i
	default:
		if distance = float64(p.states[i] - seenAt); !used {
			p.widen(-drag)
		}
	}
	rival := p.hand(skip)
	if rival == 0 {
		return i
	}
	// The margin covers the coarse clock and the jitter in a loop's period. A tie
	// must go to the rival, which is then just about to be used.
	distance += distance/16 + float64(p.count()/timeSteps+p.count()/lagSteps)
	// What counts is hits for the room taken, so both times are scaled by weight.
	if distance*float64(p.columns.WeightOf(i)) >= float64(p.idle(uint32(p.columns.Marks[rival].Load())))*float64(p.columns.WeightOf(rival)) {
		return i
	}
	p.promote(i)
	return rival
}

// Order gives the entries by rising count, and in queue order within each.
func (p *adaptive) Order(slots []uint32) []uint32 {
	var byCount [countMask + 1][]uint32
	for _, i := range p.links.appendList(p.links.appendList(nil, window), mainQueue) {
		count := p.columns.Marks[i].Load() & countMask
		byCount[count] = append(byCount[count], i)
	}
	return append(slots, slices.Concat(byCount[:]...)...)
}
