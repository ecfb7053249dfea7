// Package snapshot writes and reads the format that docs/snapshots.md describes.
// It knows entries, and nothing of the cache.
package snapshot

import (
	"fmt"
	"reflect"
)

// An Entry is a key, its value and its times.
type Entry[K comparable, V any] struct {
	Key   K
	Value V
	Times
}

// Times are in Unix nanoseconds. 0 is not set, and math.MaxInt64 is never.
type Times struct {
	Expires int64 // the end of the TTL
	Idle    int64 // the end of the idle time
	Refresh int64 // when a reload is due
}

// A Block is a run of entries, as columns: gob is many times faster on those
// than on one entry at a time. The names of its fields are part of the format.
type Block[K comparable, V any] struct {
	Keys                   []K
	Values                 []V     // in a file, without those that Nils lists
	Expires, Idle, Refresh []int64 // each may stop early; the rest are 0

	Nils  []int    // the entries whose value is a nil pointer, which gob refuses
	Zeros []int    // see inspector.zeros
	Types []string // see inspector.met
}

// At returns the entry of b.Keys[i].
func (b *Block[K, V]) At(i int) Entry[K, V] {
	return Entry[K, V]{b.Keys[i], b.Values[i], Times{timeAt(b.Expires, i), timeAt(b.Idle, i), timeAt(b.Refresh, i)}}
}

func timeAt(column []int64, i int) int64 {
	if i >= len(column) {
		return 0
	}
	return column[i]
}

func withTime(column []int64, i int, t int64) []int64 {
	if t == 0 {
		return column
	}
	return append(append(column, make([]int64, i-len(column))...), t)
}

// A schema is the shapes of a snapshot's keys and values.
type schema struct {
	key, value *shape
}

func schemaOf[K comparable, V any]() (s schema, err error) {
	if s.key, err = (shapes{}).of(reflect.TypeFor[K](), true); err != nil {
		return s, fmt.Errorf("a snapshot cannot hold keys of type %v: %w", reflect.TypeFor[K](), err)
	}
	if s.value, err = (shapes{}).of(reflect.TypeFor[V](), false); err != nil {
		return s, fmt.Errorf("a snapshot cannot hold values of type %v: %w", reflect.TypeFor[V](), err)
	}
	return s, nil
}

func (s schema) String() string { return fmt.Sprintf("map[%v]%v", s.key, s.value) }
