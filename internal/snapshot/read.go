package snapshot

import (
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
)

// Read reads r to its end, and calls visit with each entry, coldest first. It
// holds one block at a time, so an error may come after some entries. codec may
// be nil, and is not used for a snapshot that was written without one.
func Read[K comparable, V any](r io.Reader, codec Codec[V], visit func(Entry[K, V])) error {
	plain, err := schemaOf[K, V]()
	want := plain
	if codec != nil {
		want, err = codecSchema[K]()
	}
	if err != nil {
		return err
	}
	frames := &frameReader{r: r}
	text, err := frames.header(max(len(plain.text), len(want.text)))
	switch encoded := strings.HasSuffix(text, codecText); {
	case err != nil:
		return err
	case encoded && codec == nil:
		return bad("it was saved with a Codec, and the cache has none")
	case !encoded && plain.text != "":
		want = plain
	}
	if !sameStructure(text, want.text) {
		return bad("it has other types: %.2000q, where the cache has %q", text, want.text)
	}
	if want == plain {
		return readBlocks(frames, plain, func(e Entry[K, V], _ bool) error { visit(e); return nil })
	}
	return readBlocks(frames, want, func(e Entry[K, []byte], wasNil bool) error {
		if wasNil && canBeNil[V]() {
			visit(Entry[K, V]{Key: e.Key, Times: e.Times})
			return nil
		}
		value, err := codec.Decode(e.Value)
		if err != nil {
			return bad("the Codec cannot decode the value of %w", forKey(e.Key, err))
		}
		visit(Entry[K, V]{e.Key, value, e.Times})
		return nil
	})
}

// readBlocks reads all that follows the first frame.
func readBlocks[K comparable, V any](frames *frameReader, s schema, visit func(e Entry[K, V], wasNil bool) error) error {
	r := &reader[K, V]{schema: s}
	r.gob = gob.NewDecoder(&r.payload)
	scan := scanner{frames: frames, types: map[int64]wireType{}, names: renamer{local: map[string]string{}}}
	for {
		frames.begin(maxPayload)
		if frames.left > 0 {
			scan.block()
		}
		payload := frames.finish()
		switch {
		case frames.err != nil:
			return frames.err
		case len(payload) == 0:
			return frames.end()
		}
		if err := r.decode(scan.names.apply(payload)); err != nil {
			return bad("block that ends at byte %d: %w", frames.offset, err)
		}
		for i, key := range r.Keys {
			times := Times{at(r.Expires, i), at(r.Idle, i), at(r.Refresh, i), r.Saved}
			_, wasNil := slices.BinarySearch(r.CodecNils, i)
			if err := visit(Entry[K, V]{key, r.Values[i], times}, wasNil); err != nil {
				return err
			}
		}
	}
}

func at(times []int64, i int) int64 {
	if i >= len(times) {
		return 0
	}
	return times[i]
}

// A reader decodes one block after another into the same memory.
type reader[K comparable, V any] struct {
	schema
	block[K, V]
	inspector
	gob     *gob.Decoder // from payload
	payload bytes.Reader
}

func (r *reader[K, V]) decode(payload []byte) (err error) {
	// Bad data can make an unmarshaler panic, or put a slice in an interface key.
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic while decoding: %v", p)
		}
	}()
	b := &r.block
	clear(b.Keys) // or gob would decode into what the entries point to
	clear(b.Values)
	*b = block[K, V]{Keys: b.Keys[:0], Values: b.Values[:0], Expires: b.Expires[:0], Idle: b.Idle[:0], Refresh: b.Refresh[:0]}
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
	for i, key := range b.Keys {
		if key != b.Keys[i] {
			return errors.New("a key is not equal to itself")
		}
	}
	return r.inspectBlock(r.schema, reflect.ValueOf(b.Keys), reflect.ValueOf(b.Values), b.Zeros, b.Types)
}

// insertNils lines up Values with Keys, and reports whether Nils allows that.
func (b *block[K, V]) insertNils() bool {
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
