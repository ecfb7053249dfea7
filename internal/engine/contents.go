package engine

import (
	"iter"
	"slices"
)

// A Ref finds an entry again after the engine has changed.
type Ref[K comparable] struct {
	Key  K
	Hash uint32
}

// Entries yields every entry, roughly the next victim first: exactly so under
// LRU. The engine must not change meanwhile.
func (e *Engine[K, V]) Entries() iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		if e.count == 0 {
			return
		}
		e.settle()
		if e.spec.kind == kindAdaptive {
			slices.Values(e.byHeat(e.marks))(yield)
			return
		}
		for i := e.first(); i != 0 && yield(i); {
			i = e.following(i)
		}
	}
}

// Refs appends a Ref for each of Entries to refs.
func (e *Engine[K, V]) Refs(refs []Ref[K]) []Ref[K] {
	if cap(refs)-len(refs) < e.Len() {
		refs = append(make([]Ref[K], 0, len(refs)+e.Len()), refs...)
	}
	for i := range e.Entries() {
		refs = append(refs, Ref[K]{e.Key(i), e.hashes[i]})
	}
	return refs
}

// first and following walk the entrance and then the main queue, oldest first.
func (o *order) first() uint32 { return o.following(entrance) }

func (o *order) following(i uint32) uint32 {
	if i = o.links[i].prev; i == entrance {
		return o.links[mainQueue].prev
	}
	return i
}

// Drained is what an engine held when it was cleared.
type Drained[K comparable, V any] struct {
	order order
	nodes []node[K, V]
	times times
	at    uint32
}

// Clear empties the engine and releases its memory, in constant time.
func (e *Engine[K, V]) Clear() Drained[K, V] {
	e.settle()
	d := Drained[K, V]{order: order{links: e.links}, nodes: e.nodes, times: e.times}
	if e.count > 0 {
		d.at = e.first()
	}
	e.view.Store(nil)
	e.now.Store(0)
	e.order = order{spec: e.spec}
	e.table = table[K, V]{index: index{shared: e.shared}, keyMask: e.keyMask, valueMask: e.valueMask}
	e.wheel = nil
	return d
}

// Next takes out the oldest entry, and reports whether there was one.
func (d *Drained[K, V]) Next() (key K, value V, deadline int64, ok bool) {
	i := d.at
	if i == 0 {
		return key, value, 0, false
	}
	d.at = d.order.following(i)
	return d.nodes[i].key.V, d.nodes[i].value.V, d.times.Deadline(i), true
}
