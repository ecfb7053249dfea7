package engine

import (
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/wheel"
)

// Never is the time of what does not happen.
const Never = wheel.Never

// A Life is an entry's times, on any clock that stays above 0.
type Life struct {
	Deadline int64 // when it expires
	Ceiling  int64 // the latest that a use may move Deadline to
	Stale    int64 // when it should be reloaded
}

var endless = Life{Never, Never, Never}

// times holds each field of Life in an array of its own, nil while unused.
type times struct {
	deadlines, stales, ceilings []int64
}

func timeAt(column []int64, i uint32) int64 {
	if column == nil {
		return Never
	}
	return atomic.LoadInt64(&column[i])
}

// Deadline returns when entry i expires.
func (t *times) Deadline(i uint32) int64 { return timeAt(t.deadlines, i) }

// Life returns the times of entry i. Those that are not kept are Never.
func (t *times) Life(i uint32) Life {
	life := Life{t.Deadline(i), timeAt(t.ceilings, i), timeAt(t.stales, i)}
	if t.ceilings == nil {
		life.Ceiling = life.Deadline
	}
	return life
}

// Timed reports whether any entry may have a Life.
func (e *Engine[K, V]) Timed() bool { return e.wheel != nil }

func (e *Engine[K, V]) growTimes(n int) {
	grow := func(old []int64) []int64 {
		column := resized(old, n)
		for i := len(old); i < n; i++ {
			column[i] = Never
		}
		return column
	}
	if e.wheel == nil {
		e.wheel = new(wheel.Wheel)
	}
	e.wheel.Grow(n)
	e.deadlines = grow(e.deadlines)
	if e.opts.Ceilings {
		e.ceilings = grow(e.ceilings)
	}
	if e.opts.Stales {
		e.stales = grow(e.stales)
	}
}

func (e *Engine[K, V]) setTime(column []int64, i uint32, t int64) {
	switch {
	case column == nil:
	case !e.shared:
		column[i] = t
	case column[i] != t:
		atomic.StoreInt64(&column[i], t)
	}
}

func (e *Engine[K, V]) storeLife(i uint32, life *Life) {
	e.setTime(e.deadlines, i, life.Deadline)
	e.setTime(e.ceilings, i, life.Ceiling)
	e.setTime(e.stales, i, life.Stale)
}

func orEndless(life *Life) *Life {
	if life == nil {
		return &endless
	}
	return life
}

func (e *Engine[K, V]) beginLife(i uint32, life *Life) {
	life = orEndless(life)
	e.storeLife(i, life)
	e.wheel.Schedule(i, life.Deadline)
}

// renewLife leaves an entry whose deadline moves later where it is in the
// wheel, for Due to find and move. That makes the usual overwrite one store.
func (e *Engine[K, V]) renewLife(i uint32, life *Life) {
	life = orEndless(life)
	if life.Deadline < e.deadlines[i] || life.Deadline == Never {
		e.wheel.Cancel(i)
		e.wheel.Schedule(i, life.Deadline)
	}
	e.storeLife(i, life)
}

// SetLife replaces the times of entry i.
func (e *Engine[K, V]) SetLife(i uint32, life Life) {
	if e.wheel == nil {
		if life == endless {
			return
		}
		e.rebuild(true)
	}
	e.renewLife(i, &life)
}

// Due does one step of a sweep. It returns an entry that is due at now, which
// the caller must remove, or 0. When more is false, nothing is due.
func (e *Engine[K, V]) Due(now int64) (i uint32, more bool) {
	if e.wheel == nil {
		return 0, false
	}
	now = max(now, e.wheel.Now()) // help a later sweep that has got here first
	if i = e.wheel.Pop(now); i == 0 || e.deadlines[i] <= now {
		return i, i != 0
	}
	e.wheel.Schedule(i, e.deadlines[i])
	return 0, true
}

// CountDue returns how many entries are due at now. It looks at them all.
func (e *Engine[K, V]) CountDue(now int64) (n uint64) {
	for i := firstEntry; i < len(e.deadlines); i++ {
		if e.deadlines[i] <= now && e.links[i].prev != vacant {
			n++
		}
	}
	return n
}

// NextDue returns a time before which nothing is due, or Never.
func (e *Engine[K, V]) NextDue() int64 {
	if e.wheel == nil {
		return Never
	}
	return e.wheel.Next()
}
