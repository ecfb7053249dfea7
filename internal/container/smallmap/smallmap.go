// Package smallmap is an intrusive hash map for short-lived bookkeeping, which mostly
// has a few keys and now and then very many.
//
// A Go map would fail in three ways. It allocates, and it keeps the memory of a
// burst. It also cannot delete a key that it cannot find: a NaN, or a string whose
// bytes a careless caller has overwritten. Here an item is removed by its entry.
package smallmap

import "hash/maphash"

// A Map finds items by their keys. The zero Map is empty.
//
// T is a pointer to an item. All pointers have one shape, so the maps of one type of key
// share their compiled code.
type Map[K comparable, T any] struct {
	few     *Entry[K, T] // the only chain, while there are no buckets
	buckets []*Entry[K, T]
	n       int
}

// An Entry is an item's place in a Map.
type Entry[K comparable, T any] struct {
	Key    K // must be set before Add
	item   T
	next   *Entry[K, T]
	bucket uint32
	listed bool
}

// maxFew is how many keys are compared one by one, with no hashing.
const maxFew = 4

var seed = maphash.MakeSeed()

// Listed reports whether the entry is in a map.
func (e *Entry[K, T]) Listed() bool { return e.listed }

// Len returns the number of items.
func (m *Map[K, T]) Len() int { return m.n }

// Get returns the item of key, or nil.
func (m *Map[K, T]) Get(key K) (item T) {
	for e := *m.chain(m.bucketOf(key)); e != nil; e = e.next {
		if e.Key == key {
			return e.item
		}
	}
	return item
}

// Add adds item by its entry e, whose key must be absent.
func (m *Map[K, T]) Add(e *Entry[K, T], item T) {
	if m.n >= max(len(m.buckets), maxFew) {
		m.rehash(4 * m.n)
	}
	m.n++
	e.item, e.listed = item, true
	m.link(e)
}

// Remove takes out the item whose entry is e, which must be in m.
func (m *Map[K, T]) Remove(e *Entry[K, T]) {
	at := m.chain(int(e.bucket))
	for *at != e {
		at = &(*at).next
	}
	var none T
	*at, e.next, e.item, e.listed = e.next, nil, none, false
	m.n--
	if m.n < len(m.buckets)/16 {
		m.rehash(4 * m.n)
	}
}

// All yields the keys and their items. The loop's body must not change m.
func (m *Map[K, T]) All(yield func(K, T) bool) {
	for bucket := range max(len(m.buckets), 1) {
		for e := *m.chain(bucket); e != nil; e = e.next {
			if !yield(e.Key, e.item) {
				return
			}
		}
	}
}

func (m *Map[K, T]) bucketOf(key K) int {
	if m.buckets == nil {
		return 0
	}
	return int(maphash.Comparable(seed, key) % uint64(len(m.buckets)))
}

func (m *Map[K, T]) chain(bucket int) **Entry[K, T] {
	if m.buckets == nil {
		return &m.few
	}
	return &m.buckets[bucket]
}

func (m *Map[K, T]) link(e *Entry[K, T]) {
	e.bucket = uint32(m.bucketOf(e.Key))
	first := m.chain(int(e.bucket))
	e.next, *first = *first, e
}

func (m *Map[K, T]) rehash(buckets int) {
	old := *m
	*m = Map[K, T]{n: old.n}
	if buckets >= 4*maxFew {
		m.buckets = make([]*Entry[K, T], buckets)
	}
	for bucket := range max(len(old.buckets), 1) {
		for e := *old.chain(bucket); e != nil; {
			next := e.next
			m.link(e)
			e = next
		}
	}
}
