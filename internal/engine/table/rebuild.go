package table

import (
	"slices"

	"github.com/shardlru/shardlru/internal/cpu/words"
)

// Slots returns how many entries the table has room for.
func (t *Table[K, V]) Slots() int { return max(len(t.Hashes)-First, 0) }

// Rebuild copies the entries to new arrays with room for so many. The table is
// Timed afterwards if it was before, or if timed is set.
//
// Entries keep their slots, unless the table shrinks. They are then packed in
// their order, and Rebuild returns where they have gone.
func Rebuild[K comparable, V any](t *Table[K, V], slots int, timed bool) (moves Moves) {
	n := First + slots
	moves, end, free := moveColumns(&t.Columns, &t.free, n, t.opts)
	timed = timed || t.Timed()
	if t.boxed() {
		t.rows = movedRows[K, *V](&t.arrays, moves, n, timed)
	} else {
		t.rows = movedRows[K, V](&t.arrays, moves, n, timed)
	}
	if timed {
		t.moveTimes(moves, t.opts)
	}
	x := index{buckets: make([]bucket, bucketsFor(n))} // still private, so plain stores will do
	for i := uint32(First); i < uint32(end); i++ {
		if free == nil || !free[i] {
			x.insert(indexHash(&t.index, t.Key(i), t.Hashes[i]), i)
		}
	}
	setBuckets(&t.index, x.buckets)
	if t.concurrent {
		t.reader.view.Store(&View{t.arrays, t.Marks})
	}
	return moves
}

// moveColumns is the part of Rebuild that needs no types. It gives c room for n slots, and
// adds the new ones to the list that starts at *firstFree. The entries are then in the slots
// before end, except in those that are free.
func moveColumns(c *Columns, firstFree *uint32, n int, opts Options) (moves Moves, end int, free []bool) {
	end = max(len(c.Hashes), First)
	if *firstFree != 0 {
		free = make([]bool, len(c.Hashes))
	}
	for i := *firstFree; i != 0; i = c.Hashes[i] {
		free[i] = true
	}
	if n < end {
		moves = packing(free)
		end, free, *firstFree = First+c.Len, nil, 0
	}
	c.Hashes = Moved(c.Hashes, moves, n)
	if opts.Weighted {
		c.Weights = Moved(c.Weights, moves, n)
	}
	if opts.Marked {
		c.Marks = words.As[[]Mark](movedAtomic(c.Marks, moves, n, versionOne, (*Mark).Load))
	}
	for i := uint32(n - 1); i >= uint32(end); i-- {
		*firstFree, c.Hashes[i] = i, *firstFree
	}
	return moves, end, free
}

// Moves has the new slot of each old one, or 0 if that was free. The slots below
// First stay. A nil Moves moves nothing.
type Moves []uint32

// To returns the new slot of entry i.
func (m Moves) To(i uint32) uint32 {
	if m == nil {
		return i
	}
	return m[i]
}

// packing returns the moves that leave no free slot between entries.
func packing(free []bool) Moves {
	moves, next := make(Moves, len(free)), uint32(0)
	for i := range moves {
		if !free[i] {
			moves[i] = next
			next++
		}
	}
	return moves
}

// Moved returns a copy of column, after the moves, for n slots.
func Moved[T any](column []T, moves Moves, n int) []T {
	moved := make([]T, n)
	if moves == nil {
		copy(moved, column)
	}
	for from, to := range moves {
		if to != 0 || from == 0 {
			moved[to] = column[from]
		}
	}
	return moved
}

// movedAtomic is Moved for a column that readers may be changing. The slots that
// it adds hold free.
func movedAtomic[A, T any](column []A, moves Moves, n int, free T, load func(*A) T) []T {
	moved := slices.Repeat([]T{free}, n) // still private, so plain stores will do
	for from := First; from < len(column); from++ {
		if to := moves.To(uint32(from)); to != 0 {
			moved[to] = load(&column[from])
		}
	}
	return moved
}

// Clear empties the table and releases its memory. It returns a table of the old
// entries, on which only Key, Value and Deadline may be called.
func Clear[K comparable, V any](t *Table[K, V]) *Table[K, V] {
	old := &Table[K, V]{arrays: t.arrays}
	if t.concurrent {
		t.reader.view.Store(emptyView)
	}
	t.free, t.Columns = 0, Columns{}
	setBuckets(&t.index, nil)
	t.rows, t.times, t.several, t.reseeded = rows{}, nil, false, false
	return old
}
