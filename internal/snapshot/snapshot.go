// Package snapshot writes and reads the format that FORMAT.md describes,
// and picks the entries to restore. It knows nothing of the cache.
package snapshot

import (
	"fmt"
	"reflect"
	"strings"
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

// schemaOf returns the schema for values that gob encodes.
func schemaOf[K comparable, V any]() (s schema, err error) {
	if s.key, err = (shapes{}).of(reflect.TypeFor[K](), true); err != nil {
		return s, fmt.Errorf("a snapshot cannot hold keys of type %v: %w", reflect.TypeFor[K](), err)
	}
	if s.value, err = (shapes{}).of(reflect.TypeFor[V](), false); err != nil {
		return s, fmt.Errorf("a snapshot cannot hold values of type %v without a Codec: %w", reflect.TypeFor[V](), err)
	}
	s.text = fmt.Sprintf("map[%v]%v", s.key, s.value)
	return s, nil
}

// codecText ends the text of a codecSchema. No Go type is spelled like it.
const codecText = "]Codec"

func (s schema) coded() bool { return strings.HasSuffix(s.text, codecText) }

// codecSchema returns the schema for values that a Codec has turned into bytes.
func codecSchema[K comparable]() (schema, error) {
	s, err := schemaOf[K, []byte]()
	s.text = fmt.Sprintf("map[%v%s", s.key, codecText)
	return s, err
}

// canBeNil reports whether V is a pointer or an interface. A Codec may have no
// form for a nil one: protobuf encodes it as it does an empty message.
func canBeNil[V any]() bool {
	kind := reflect.TypeFor[V]().Kind()
	return kind == reflect.Pointer || kind == reflect.Interface
}

// forKey adds to err the key that it is about.
func forKey[K comparable](key K, err error) error {
	return fmt.Errorf("key %.500q: %w", fmt.Sprint(key), err)
}
