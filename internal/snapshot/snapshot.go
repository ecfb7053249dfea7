// Package snapshot writes and reads the format that FORMAT.md describes,
// and picks the entries to restore. It knows nothing of the cache.
//
// Generic code is compiled again for each cache's types, so Write and Read leave all that
// they can to a writer and a reader, which use reflection.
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

// A Codec turns values into bytes and back. Where it is nil, gob does.
type Codec[V any] interface {
	Encode(V) ([]byte, error)
	Decode([]byte) (V, error)
}

// A block is a run of entries, as columns: gob is many times faster on those
// than on one entry at a time. The names of its fields are part of the format.
type block[K comparable, V any] struct {
	Keys                   []K
	Values                 []V     // without those that Nils lists
	Expires, Idle, Refresh []int64 // each may stop early; the rest are 0

	Nils  []int    // the entries whose value is a nil pointer, which gob has no form for
	Types []string // see heldTypes

	// A file may lack these two, and a reader that does not know them passes over them.
	CodecNils []int // the entries whose value was nil before the Codec encoded it
	Saved     int64 // see Times; 0 if no entry has a time

	Zeros []int // see inspector; only read, never written
}

// A schema is the shapes of a snapshot's keys and values, and the text of its
// first frame, which names them.
type schema struct {
	key, value *shape
	text       string
}

// schemaOf returns the schema for values that gob encodes or, if coded is set, that a Codec
// has turned into bytes.
func schemaOf(key, value reflect.Type, coded bool) (s schema, err error) {
	if coded {
		value = reflect.TypeFor[[]byte]()
	}
	if s.key, err = (shapes{}).of(key, true); err != nil {
		return s, fmt.Errorf("a snapshot cannot hold keys of type %v: %w", key, err)
	}
	if s.value, err = (shapes{}).of(value, false); err != nil {
		return s, fmt.Errorf("a snapshot cannot hold values of type %v without a Codec: %w", value, err)
	}
	s.text = fmt.Sprintf("map[%v]%v", s.key, s.value)
	if coded {
		s.text = fmt.Sprintf("map[%v%s", s.key, codecText)
	}
	return s, nil
}

// codecText ends the text of a coded schema. No Go type is spelled like it.
const codecText = "]Codec"

// canBeNil reports whether t is a pointer or an interface. A Codec may have no
// form for a nil one: protobuf encodes it as it does an empty message.
func canBeNil(t reflect.Type) bool {
	return t.Kind() == reflect.Pointer || t.Kind() == reflect.Interface
}

// forKey adds to err the key that it is about.
func forKey(key any, err error) error {
	return fmt.Errorf("key %.500q: %w", fmt.Sprint(key), err)
}
