package backend

import (
	"time"

	"github.com/shardlru/shardlru/internal/container/list"
)

// This file decides who goes next. Its functions take constant time, and need the gate's lock.

// A rank is a kind of waiter. Lower ranks go first.
type rank uint8

const (
	// Work that has begun is finished first. Otherwise, under overload, every loader would
	// make its first query and none its second.
	resuming rank = iota // a paused call that needs its place back
	nested               // a load that a paused call of this gate waits for

	wanted    // a load that some other caller waits for
	refresh   // a refresh that nobody waits for
	gathering // such a refresh, while it waits for company; it only joins others' batches
	abandoned // a load that goes on after its callers have left
	ranks
)

const (
	// While others wait, refreshes get one call in so many. That costs callers 6% of the back end.
	refreshShare = 16

	// While no caller gives up, the oldest of a long line gets one call in so many. Otherwise
	// workers, who come back as soon as they are served, would keep it waiting for ever.
	oldestShare = 32

	// A line is long once its oldest has waited so long, or a fifth of the callers' patience.
	maxLongWait = 100 * time.Millisecond

	// The bounds of the estimate of how long callers wait before they give up.
	minPatience, maxPatience = 50 * time.Millisecond, time.Second
)

// lines holds the waiters of each rank, oldest first.
type lines [ranks]list.List[waiter]

// A queue is all the waiters of a gate.
type queue struct {
	lines    lines
	arrivals list.List[waiter] // the loads of every rank, oldest first

	overtaken  int           // how many calls have gone before waiting refreshes, since one went
	jumped     int           // how many have gone before a much older load, since one went or gave up
	impatience time.Duration // how much sooner than maxPatience callers have lately given up
}

// next returns the waiter that should have a free place, or nil.
func (q *queue) next(now time.Time) *waiter {
	if w := q.lines[resuming].First(); w != nil {
		return w
	}
	if oldest := q.lines[refresh].First(); oldest != nil {
		q.overtaken++
		if q.overtaken >= refreshShare && now.Sub(oldest.since) >= q.longWait() {
			return q.pick(&q.lines, now, refresh)
		}
	}
	w := q.pick(&q.lines, now, nested, wanted, refresh, abandoned)
	if w == nil || w.rank > wanted {
		return w
	}
	if oldest := q.lines[w.rank].First(); w.since.Sub(oldest.since) > q.longWait() {
		if q.jumped++; q.jumped == oldestShare {
			q.jumped = 0
			return oldest
		}
	}
	return w
}

// pick returns a waiter from the first of the ranks that has one, or nil. That is the oldest
// while its line is short. In a long line the oldest is likely to give up before it is
// answered, and so would each one after it. So then it is the newest.
func (q *queue) pick(from *lines, now time.Time, order ...rank) *waiter {
	for _, r := range order {
		if line := &from[r]; q.isLong(line, now) {
			return line.Last()
		} else if w := line.First(); w != nil {
			return w
		}
	}
	return nil
}

// isLong reports whether the oldest waiter of line has waited long. A refresh has no caller
// to lose, so that is only when half of its time is gone.
func (q *queue) isLong(line *list.List[waiter], now time.Time) bool {
	oldest := line.First()
	switch {
	case oldest == nil:
		return false
	case oldest.rank == refresh || oldest.rank == gathering:
		return !oldest.deadline.IsZero() && now.Sub(oldest.arrived) > oldest.deadline.Sub(now)
	}
	return now.Sub(oldest.since) > q.longWait()
}

func (q *queue) longWait() time.Duration { return min(maxLongWait, (maxPatience-q.impatience)/5) }

// gaveUp learns from a load whose callers have left, before its call or during it. A loader
// does not see their deadlines, and with a fixed longWait, callers who wait less than that
// would never be served.
func (q *queue) gaveUp(w *waiter, now time.Time) {
	if w.rank == wanted {
		q.jumped = 0
		waited := min(max(now.Sub(w.since), minPatience), maxPatience)
		q.impatience += (maxPatience - waited - q.impatience) / 8
	}
}

// line puts w at the end of the line of rank r.
func (q *queue) line(w *waiter, r rank, now time.Time) {
	q.unline(w)
	w.rank, w.since = r, now
	q.lines[r].Push(&w.inLine, w)
	if w.batcher != nil && !w.alone {
		w.batcher.lines[r].Push(&w.inBatcher, w)
	}
}

func (q *queue) unline(w *waiter) {
	if !w.inLine.Listed() {
		return
	}
	q.lines[w.rank].Remove(&w.inLine)
	if w.inBatcher.Listed() {
		w.batcher.lines[w.rank].Remove(&w.inBatcher)
	}
}

// dispatch gives out the free places. Every change to the gate ends with it, so while a
// place is free, only refreshes that gather are waiting.
func (g *Gate) dispatch(now time.Time) {
	for g.stats.Running < g.maxCalls {
		w := g.queue.next(now)
		if w == nil {
			break
		}
		if w.dropIfEnded(now) {
			continue
		}
		if w.rank == refresh {
			g.queue.overtaken = 0
		}
		if w.batcher != nil {
			w.batcher.start(w, now)
		} else {
			w.place.take(w.keys, w.rank != resuming)
			w.settle(nil)
		}
	}
	if g.stats.Running == 0 {
		g.queue.impatience = 0
	}
}
