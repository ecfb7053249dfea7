package table

import (
	"sync/atomic"
	"unsafe"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/cpu/words"
)

// rows has a row for each slot, with its key and value. Once the table has times, a row
// also has the end of its entry's TTL, so that a hit finds all three in one cache line,
// and a cache without a TTL pays no memory for one.
//
// The array's type thus depends on the table's state, and this file alone knows it. It is
// one of node or timedNode, over a V or, if the table is boxed, a *V.
type rows struct {
	first       row
	stride, len uint32
}

// A row is the address of a node.
type row struct{ node unsafe.Pointer }

// A node has its value first, so that an empty one adds no padding.
type node[K comparable, V any] struct {
	value words.Cell[V]
	key   words.Cell[K]
}

type timedNode[K comparable, V any] struct {
	_       [0]atomic.Int64 // aligns expires on 32-bit platforms
	expires int64
	node    node[K, V]
}

func (r *rows) at(i uint32) row {
	if i >= r.len {
		panic("shardlru: a slot is out of range")
	}
	return row{unsafe.Add(r.first.node, uintptr(i)*uintptr(r.stride))}
}

// expires returns the field that lies before the node in a timedNode. The table must have
// times.
func (r row) expires() *int64 { return (*int64)(unsafe.Add(r.node, -8)) }

func nodeOf[K comparable, V any](r row) *node[K, V] { return (*node[K, V])(r.node) }

// large reports whether a V is too large for readers to copy word by word. It
// compiles to a constant.
func large[V any]() bool { return unsafe.Sizeof(words.Cell[V]{}) > words.MaxSize }

// boxed reports whether each value has an allocation of its own, which never
// changes. That costs a write one allocation, and lets its hits take no lock.
func (t *Table[K, V]) boxed() bool {
	return unsafe.Sizeof(words.Cell[V]{}) > words.MaxSize && t.concurrent
}

// Key returns the key of entry i.
//
// It and Value call no generic function, as each such call costs a load from the generic
// dictionary even where it is inlined.
func (t *Table[K, V]) Key(i uint32) K {
	if unsafe.Sizeof(words.Cell[V]{}) > words.MaxSize && t.concurrent {
		return (*node[K, *V])(t.rows.at(i).node).key.V
	}
	return (*node[K, V])(t.rows.at(i).node).key.V
}

// Value returns the value of entry i.
func (t *Table[K, V]) Value(i uint32) V {
	if unsafe.Sizeof(words.Cell[V]{}) > words.MaxSize && t.concurrent {
		return *(*node[K, *V])(t.rows.at(i).node).value.V
	}
	return (*node[K, V])(t.rows.at(i).node).value.V
}

// movedRows returns a copy of the rows of old, after the moves, for n slots.
func movedRows[K comparable, V any](old *arrays, moves Moves, n int, timed bool) rows {
	var moved rows
	if timed {
		nodes := make([]timedNode[K, V], n)
		for i := range nodes {
			nodes[i].expires = clock.Never
		}
		moved = rows{row{unsafe.Pointer(&nodes[0].node)}, uint32(unsafe.Sizeof(nodes[0])), uint32(n)}
	} else {
		nodes := make([]node[K, V], n)
		moved = rows{row{unsafe.Pointer(&nodes[0])}, uint32(unsafe.Sizeof(nodes[0])), uint32(n)}
	}
	for from := uint32(First); from < old.rows.len; from++ {
		if to := moves.To(from); to != 0 {
			source, target := old.rows.at(from), moved.at(to)
			*nodeOf[K, V](target) = *nodeOf[K, V](source)
			if old.Timed() {
				*target.expires() = *source.expires()
			}
		}
	}
	return moved
}
