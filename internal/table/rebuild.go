package table

import (
	"math/rand/v2"

	"github.com/shardlru/shardlru/internal/words"
)

// Slots returns how many entries the table has room for.
func (t *Table[K, V]) Slots() int { return max(len(t.nodes)-First, 0) }

// Rebuild copies the entries to new arrays with room for so many, which must be
// no fewer than Slots. Entries keep their slots. The table is Timed afterwards if
// it was before, or if timed is set.
func (t *Table[K, V]) Rebuild(slots int, timed bool) {
	n, old := First+slots, max(len(t.nodes), First)
	free := t.freeSlots()
	t.nodes, t.Hashes = Resized(t.nodes, n), Resized(t.Hashes, n)
	if t.opts.Weighted {
		t.Weights = Resized(t.Weights, n)
	}
	if t.opts.Marked {
		t.Marks = copyMarks(t.Marks, n)
	}
	if timed || t.times != nil {
		t.times = t.times.copy(n, t.opts, t.concurrent)
	}
	for i := uint32(n - 1); i >= uint32(old); i-- {
		t.free, t.Hashes[i] = i, t.free
	}
	x := index{groups: make([]group, groupsFor(n)), mult: rand.Uint32() | 1} // still private, so plain stores will do
	for i := uint32(First); i < uint32(old); i++ {
		if free == nil || !free[i] {
			x.insert(t.indexHash(t.nodes[i].key.V, t.Hashes[i]), i)
		}
	}
	t.groups, t.mult = x.groups, x.mult
	if t.concurrent {
		t.view.Store(&view[K, V]{t.arrays, t.Marks})
	}
}

// freeSlots returns which slots are free, or nil if none is.
func (t *Table[K, V]) freeSlots() (free []bool) {
	if t.free != 0 {
		free = make([]bool, len(t.nodes))
	}
	for i := t.free; i != 0; i = t.Hashes[i] {
		free[i] = true
	}
	return free
}

// Resized returns a copy of s with length n.
func Resized[T any](s []T, n int) []T {
	resized := make([]T, n)
	copy(resized, s)
	return resized
}

// copyMarks copies marks, which readers may be changing, to an array of length
// n. The new ones have an odd version, as their slots are free.
func copyMarks(marks []Mark, n int) []Mark {
	copied := make([]uint64, n) // still private, so plain stores will do
	for i := range copied {
		if copied[i] = versionOne; i < len(marks) {
			copied[i] = marks[i].Load()
		}
	}
	return words.As[[]Mark](copied)
}

// Clear empties the table and releases its memory. It returns a table of the old
// entries, on which only Key, Value and Deadline may be called.
func (t *Table[K, V]) Clear() *Table[K, V] {
	old := &Table[K, V]{arrays: t.arrays}
	t.view.Store(nil)
	t.free, t.Columns = 0, Columns{}
	t.arrays = arrays[K, V]{index: index{concurrent: t.concurrent}, keyMask: t.keyMask, valueMask: t.valueMask}
	return old
}
