package snapshot

import (
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
)

// Read reads r to its end, and returns the entries, coldest first, if all of it
// is a sound snapshot of these types.
func Read[K comparable, V any](r io.Reader) ([]*Block[K, V], error) {
	s, err := schemaOf[K, V]()
	if err != nil {
		return nil, err
	}
	frames := frameReader{r: r}
	if err := frames.header(); err != nil {
		return nil, err
	}
	types, err := frames.next()
	if err != nil {
		return nil, err
	}
	if string(types) != s.String() {
		return nil, bad("it has other types: %.2000q, where the cache has %q", types, s)
	}
	in := &reader[K, V]{schema: s, inspector: inspector{reading: true}}
	in.gob = gob.NewDecoder(&in.payload)
	var blocks []*Block[K, V]
	for {
		payload, err := frames.next()
		if err != nil {
			return nil, err
		}
		if len(payload) == 0 {
			break
		}
		b := new(Block[K, V])
		if err := in.decode(payload, b); err != nil {
			return nil, bad("block that ends at byte %d: %w", frames.offset, err)
		}
		blocks = append(blocks, b)
	}
	if err := frames.end(); err != nil {
		return nil, err
	}
	return blocks, nil
}

type reader[K comparable, V any] struct {
	schema
	inspector
	scanner scanner
	gob     *gob.Decoder // from payload
	payload bytes.Reader
}

func (r *reader[K, V]) decode(payload []byte, b *Block[K, V]) (err error) {
	// Bad data can make an unmarshaler panic, or put a slice in an interface key.
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic while decoding: %v", p)
		}
	}()
	if !r.scanner.sound(payload) {
		return errors.New("malformed gob data")
	}
	r.payload.Reset(payload)
	if err := r.gob.Decode(b); err != nil {
		return err
	}
	n := len(b.Keys)
	if len(b.Values)+len(b.Nils) != n || max(len(b.Expires), len(b.Idle), len(b.Refresh)) > n {
		return errors.New("its columns differ in length")
	}
	if len(b.Nils) > 0 && (r.value.kind != reflect.Pointer || !b.insertNils()) {
		return errors.New("a nil value is out of place")
	}
	r.zeros = b.Zeros
	for i, key := range b.Keys {
		if err := inspectEntry(&r.inspector, r.schema, &b.Keys[i], &b.Values[i]); err != nil {
			return err
		}
		if key != b.Keys[i] {
			return errors.New("a key is not equal to itself")
		}
	}
	switch unused, types := r.endBlock(); {
	case !slices.Equal(types, b.Types):
		return fmt.Errorf("its interfaces hold other types: %.2000q, where this program has %q", b.Types, types)
	case len(unused) > 0:
		return errors.New("a zero is out of place")
	}
	return nil
}

// insertNils lines up Values with Keys, and reports whether Nils allows that.
func (b *Block[K, V]) insertNils() bool {
	values := make([]V, len(b.Keys))
	for i := range values {
		switch {
		case len(b.Nils) > 0 && b.Nils[0] == i:
			b.Nils = b.Nils[1:]
		case len(b.Values) == 0:
			return false
		default:
			values[i], b.Values = b.Values[0], b.Values[1:]
		}
	}
	b.Values = values
	return true
}
