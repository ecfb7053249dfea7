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
	var plain block[K, V]
	var coded block[K, []byte]
	in, err := newReader(r, reflect.TypeFor[K](), reflect.TypeFor[V](), codec != nil)
	if err != nil {
		return err
	}
	into, keys := any(&plain), &plain.Keys
	if in.coded {
		into, keys = &coded, &coded.Keys
	}
	findable := func() bool {
		for i, key := range *keys {
			if key != (*keys)[i] {
				return false
			}
		}
		return true
	}
	for {
		if more, err := in.next(into, findable); !more {
			return err
		}
		for i, key := range *keys {
			e := Entry[K, V]{Key: key, Times: in.times(i)}
			if !in.coded {
				e.Value = plain.Values[i]
			} else if !in.wasNil(i) {
				if e.Value, err = codec.Decode(coded.Values[i]); err != nil {
					return bad("the Codec cannot decode the value of %w", forKey(key, err))
				}
			}
			visit(e)
		}
	}
}

// A reader decodes one block after another into the same memory.
type reader struct {
	schema
	inspector
	coded, nilable bool // the values went through a Codec; they can be nil
	frames         *frameReader
	scan           scanner
	gob            *gob.Decoder // from payload
	payload        bytes.Reader

	// These are fields of the last block.
	expires, idle, refresh []int64
	codecNils              []int
	saved                  int64
}

// newReader reads the first frame, and checks that it suits a cache of these types.
func newReader(from io.Reader, key, value reflect.Type, hasCodec bool) (*reader, error) {
	plain, err := schemaOf(key, value, false)
	want := plain
	if hasCodec {
		want, err = schemaOf(key, value, true)
	}
	if err != nil {
		return nil, err
	}
	frames := &frameReader{r: from}
	text, err := frames.header(max(len(plain.text), len(want.text)))
	switch encoded := strings.HasSuffix(text, codecText); {
	case err != nil:
		return nil, err
	case encoded && !hasCodec:
		return nil, bad("it was saved with a Codec, and the cache has none")
	case !encoded && plain.text != "":
		want = plain
	}
	if !sameStructure(text, want.text) {
		return nil, bad("it has other types: %.2000q, where the cache has %q", text, want.text)
	}
	r := &reader{schema: want, coded: want != plain, nilable: canBeNil(value), frames: frames}
	r.scan = scanner{frames: frames, types: map[int64]wireType{}, names: renamer{local: map[string]string{}}}
	r.gob = gob.NewDecoder(&r.payload)
	return r, nil
}

// next fills the block that into points to, and reports false at the end or with an error.
// findable tells whether each of the block's keys is equal to itself.
func (r *reader) next(into any, findable func() bool) (bool, error) {
	r.frames.begin(maxPayload)
	if r.frames.left > 0 {
		r.scan.block()
	}
	payload := r.frames.finish()
	switch {
	case r.frames.err != nil:
		return false, r.frames.err
	case len(payload) == 0:
		return false, r.frames.end()
	}
	if err := r.decode(r.scan.names.apply(payload), reflect.ValueOf(into).Elem(), findable); err != nil {
		return false, bad("block that ends at byte %d: %w", r.frames.offset, err)
	}
	return true, nil
}

// times returns the times of entry i of the last block.
func (r *reader) times(i int) Times {
	return Times{at(r.expires, i), at(r.idle, i), at(r.refresh, i), r.saved}
}

func at(times []int64, i int) int64 {
	if i >= len(times) {
		return 0
	}
	return times[i]
}

// wasNil reports whether the value of entry i was nil before the Codec encoded it.
func (r *reader) wasNil(i int) bool {
	_, listed := slices.BinarySearch(r.codecNils, i)
	return listed && r.nilable
}

// decode fills the block b from payload.
func (r *reader) decode(payload []byte, b reflect.Value, findable func() bool) (err error) {
	// Bad data can make an unmarshaler panic, or put a slice in an interface key.
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic while decoding: %v", p)
		}
	}()
	keys, values := b.FieldByName("Keys"), b.FieldByName("Values")
	keys.Clear() // or gob would decode into what the entries point to
	values.Clear()
	for i := range b.NumField() {
		if column := b.Field(i); column.Kind() == reflect.Slice {
			column.SetLen(0)
		} else {
			column.SetZero()
		}
	}
	r.payload.Reset(payload)
	if err := r.gob.DecodeValue(b.Addr()); err != nil {
		return err
	}
	r.expires, r.idle, r.refresh = fieldOf[[]int64](b, "Expires"), fieldOf[[]int64](b, "Idle"), fieldOf[[]int64](b, "Refresh")
	r.codecNils, r.saved = fieldOf[[]int](b, "CodecNils"), fieldOf[int64](b, "Saved")
	n, nils := keys.Len(), fieldOf[[]int](b, "Nils")
	if values.Len()+len(nils) != n || max(len(r.expires), len(r.idle), len(r.refresh)) > n {
		return errors.New("its columns differ in length")
	}
	if len(nils) > 0 && (r.value.kind != reflect.Pointer || !insertNils(values, nils)) {
		return errors.New("a nil value is out of place")
	}
	if !findable() {
		return errors.New("a key is not equal to itself")
	}
	return r.inspectBlock(r.schema, keys, values, fieldOf[[]int](b, "Zeros"), fieldOf[[]string](b, "Types"))
}

func fieldOf[T any](b reflect.Value, name string) T {
	value, _ := reflect.TypeAssert[T](b.FieldByName(name))
	return value
}

// insertNils lines up a block's values with its keys, and reports whether nils allows that.
func insertNils(values reflect.Value, nils []int) bool {
	n, taken := values.Len()+len(nils), 0
	all := reflect.MakeSlice(values.Type(), n, n)
	for i := range n {
		switch {
		case len(nils) > 0 && nils[0] == i:
			nils = nils[1:]
		case taken == values.Len():
			return false
		default:
			all.Index(i).Set(values.Index(taken))
			taken++
		}
	}
	values.Set(all)
	return true
}
