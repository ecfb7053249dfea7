// Package smallmap is a map for short-lived bookkeeping, which mostly has a few
// keys and now and then very many. The first few keys need no hashing and no
// allocation, and the memory of a burst is returned as its keys are deleted.
package smallmap

import (
	"iter"
	"maps"
)

// A Map maps keys to pointers that are not nil. The zero Map is empty.
type Map[K comparable, T any] struct {
	few  [4]pair[K, T] // the first n are in use
	n    int
	rest map[K]*T // nil when empty
	peak int      // the most that rest has held
}

type pair[K comparable, T any] struct {
	key   K
	value *T
}

// minPeak is the size below which a Go map is not worth shrinking.
const minPeak = 64

// Len returns the number of keys.
func (m *Map[K, T]) Len() int { return m.n + len(m.rest) }

// Get returns the value of key, or nil.
func (m *Map[K, T]) Get(key K) *T {
	for i := range m.n {
		if m.few[i].key == key {
			return m.few[i].value
		}
	}
	if m.rest == nil {
		return nil
	}
	return m.rest[key]
}

// Add adds key, which must be absent and equal to itself.
func (m *Map[K, T]) Add(key K, value *T) {
	if m.n < len(m.few) {
		m.few[m.n] = pair[K, T]{key, value}
		m.n++
		return
	}
	if m.rest == nil {
		m.rest = map[K]*T{}
	}
	m.rest[key] = value
	m.peak = max(m.peak, len(m.rest))
}

// Delete removes key, and returns its value or nil.
func (m *Map[K, T]) Delete(key K) *T {
	for i := range m.n {
		if m.few[i].key == key {
			value := m.few[i].value
			m.n--
			m.few[i], m.few[m.n] = m.few[m.n], pair[K, T]{}
			return value
		}
	}
	value := m.rest[key]
	if value == nil {
		return nil
	}
	delete(m.rest, key)
	switch left := len(m.rest); {
	case left == 0:
		m.rest, m.peak = nil, 0
	case m.peak >= minPeak && left < m.peak/4: // a Go map never shrinks by itself
		smaller := make(map[K]*T, left)
		maps.Copy(smaller, m.rest)
		m.rest, m.peak = smaller, left
	}
	return value
}

// All yields the keys and their values. The loop's body must not change m.
func (m *Map[K, T]) All() iter.Seq2[K, *T] {
	return func(yield func(K, *T) bool) {
		for _, p := range m.few[:m.n] {
			if !yield(p.key, p.value) {
				return
			}
		}
		maps.All(m.rest)(yield)
	}
}
