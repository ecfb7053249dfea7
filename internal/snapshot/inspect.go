package snapshot

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
)

// heldTypes are the types found in interfaces so far. gob matches those by name,
// and drops any field that the reader's type lacks. So each block spells out those
// that are new in it, and the reader compares them with its own.
type heldTypes struct {
	known map[use]*shape
	added []string
}

func (h *heldTypes) shapeOf(t reflect.Type, inKey bool) (s *shape, err error) {
	if s = h.known[use{t, inKey}]; s != nil {
		return s, nil
	}
	if s, err = (shapes{}).of(t, inKey); err != nil {
		return nil, err
	}
	if h.known == nil {
		h.known = map[use]*shape{}
	}
	h.known[use{t, inKey}], h.added = s, append(h.added, s.String())
	return s, nil
}

// takeNew returns the texts of the types found since the last call.
func (h *heldTypes) takeNew() (texts []string) {
	texts, h.added = h.added, nil
	slices.Sort(texts)
	return texts
}

// An inspector walks through decoded keys and values, to find the types in their
// interfaces and to put back zeros.
//
// A snapshot from gob's own Encoder lacks each struct field that points to a zero
// or is -0.0. The walk numbers the sites where that can happen, and the block's
// Zeros lists those where it did.
type inspector struct {
	held  heldTypes
	sites int
	zeros []int // those still to put back
	err   error

	// The texts of the held types in all blocks so far, by this program and by the file.
	// They may differ in number, as an alias can make one type out of two.
	found, listed []string
}

func lacksAny(texts, wanted []string) bool {
	return slices.ContainsFunc(wanted, func(text string) bool { return !hasMatch(text, texts) })
}

func (in *inspector) inspectBlock(s schema, keys, values reflect.Value, zeros []int, types []string) error {
	in.sites, in.zeros = 0, zeros
	for i := 0; i < keys.Len() && (len(in.zeros) > 0 || s.key.dynamic || s.value.dynamic); i++ {
		in.inspect(s.key, keys.Index(i), false, false)
		in.inspect(s.value, values.Index(i), false, false)
	}
	found := in.held.takeNew()
	in.found, in.listed = append(in.found, found...), append(in.listed, types...)
	switch {
	case in.err != nil:
		return in.err
	case !slices.Equal(found, types) && (lacksAny(in.found, types) || lacksAny(in.listed, found)):
		return fmt.Errorf("its interfaces hold other types: %.2000q, where this program has %q", types, found)
	case len(in.zeros) > 0:
		return errors.New("a zero is out of place")
	}
	return nil
}

// inspect walks through v. inField says that it is a struct field or behind a
// pointer that is, and sealed that it is in a map or interface, which has no sites.
func (in *inspector) inspect(s *shape, v reflect.Value, inField, sealed bool) {
	if s.marshaler != nil || !s.dynamic && (sealed || len(in.zeros) == 0) {
		return
	}
	if inField && !sealed && (s.kind == reflect.Pointer || s.id == idFloat) {
		if len(in.zeros) > 0 && in.zeros[0] == in.sites {
			in.zeros = in.zeros[1:]
			if s.id == idFloat {
				v.SetFloat(math.Copysign(0, -1))
			} else {
				v.Set(reflect.New(s.typ.Elem()))
			}
		}
		in.sites++
	}
	switch s.kind {
	case reflect.Pointer:
		if !v.IsNil() {
			in.inspect(s.parts[0], v.Elem(), inField, sealed)
		}
	case reflect.Struct:
		for i, part := range s.parts {
			in.inspect(part, v.Field(s.fields[i]), true, sealed)
		}
	case reflect.Slice, reflect.Array:
		for i := 0; (s.dynamic || s.parts[0].id == 0) && i < v.Len(); i++ {
			in.inspect(s.parts[0], v.Index(i), false, sealed)
		}
	case reflect.Map:
		for it := v.MapRange(); s.dynamic && it.Next(); {
			in.inspect(s.parts[0], it.Key(), false, true)
			in.inspect(s.parts[1], it.Value(), false, true)
		}
	case reflect.Interface:
		if v.IsNil() {
			return
		}
		if held, err := in.held.shapeOf(v.Elem().Type(), s.inKey); err != nil {
			in.err = err
		} else {
			in.inspect(held, v.Elem(), false, true)
		}
	}
}
