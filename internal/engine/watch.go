package engine

import (
	"slices"

	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/engine/table"
)

// A Watch notices when one entry is overwritten or removed. It lets an update that
// is worked out away from the lock learn that it has come too late. The zero Watch
// watches nothing.
type Watch int

// A watch is kept as the slot of its entry, or as one of these.
const (
	unused  = 0
	changed = table.First - 1
)

// place returns where w is kept. The first has the last bytes of the mutex's cache
// line, as two more lines for each update cost a third of its parallel rate.
func (e *Engine[K, V]) place(w Watch) *uint32 {
	if w == 1 {
		return &e.firstWatch
	}
	return &e.moreWatches[w-2]
}

// Watch starts to watch entry i. It must be followed by Unwatch, unless i is 0.
func (e *Engine[K, V]) Watch(i uint32) Watch {
	switch {
	case i == 0:
		return 0
	case e.firstWatch == unused:
		e.firstWatch = i
		return 1
	}
	return e.watchMore(i)
}

func (e *Engine[K, V]) watchMore(i uint32) Watch {
	at := slices.Index(e.moreWatches, unused)
	if at < 0 {
		at, e.moreWatches = len(e.moreWatches), append(e.moreWatches, unused)
	}
	e.moreWatches[at] = i
	return Watch(at + 2)
}

// Watched returns the entry of w, or 0 if that has been overwritten or removed.
func (e *Engine[K, V]) Watched(w Watch) (i uint32) {
	if w != 0 {
		i = *e.place(w)
	}
	if i == changed {
		return 0
	}
	return i
}

// Unwatch ends a watch, and makes it the zero one.
func (e *Engine[K, V]) Unwatch(w *Watch) {
	inline.Do(func() {
		if *w != 0 {
			*e.place(*w), *w = unused, 0
		}
		for n := len(e.moreWatches); n > 0 && e.moreWatches[n-1] == unused; n-- {
			e.moreWatches = e.moreWatches[:n-1]
		}
	})
}

// notify tells the watches of entry i that it has changed.
func (e *Engine[K, V]) notify(i uint32) {
	if e.firstWatch == i {
		e.firstWatch = changed
	}
	for at, watched := range e.moreWatches {
		if watched == i {
			e.moreWatches[at] = changed
		}
	}
}

// moveWatches points each watch at the slot that to returns for its entry.
//
//go:noinline
func (e *Engine[K, V]) moveWatches(to func(uint32) uint32) {
	for w := range Watch(len(e.moreWatches) + 1) {
		if place := e.place(w + 1); *place >= table.First {
			*place = to(*place)
		}
	}
}
