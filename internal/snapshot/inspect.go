package snapshot

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"math"
	"reflect"
	"slices"
)

const (
	// maxDepth is what stops a cyclic value, on which gob overflows the stack.
	maxDepth = 10_000

	// marshaledSize is a guess at what a marshaler writes, for sizing blocks.
	marshaledSize = 256
)

// An inspector looks through keys and values for what gob would lose, though
// their types are sound. It takes the same walk before encoding and after
// decoding, so that what it notes on the first it can mend or check on the second.
type inspector struct {
	reading bool
	dynamic map[use]*shape // of the types found in interfaces so far

	// The rest is about the current block.

	// gob leaves out a struct field that is, or points to, a zero. So a pointer
	// would come back nil, and -0.0 as 0.0. The walk numbers the sites where that
	// can happen, and zeros lists those where it does.
	sites int
	zeros []int

	// met describes the types first found in interfaces. gob matches those by
	// name, and drops any field that the reader's type lacks.
	met []string

	size int64 // bytes in memory, roughly
}

// A place is where a value sits within its key or value.
type place struct {
	depth  int
	field  bool // in a struct field, or behind a pointer that is
	sealed bool // in a map or interface, where sites have no order or cannot be set
}

func inspectEntry[K comparable, V any](in *inspector, s schema, key *K, value *V) error {
	in.size += s.key.size + s.value.size + 1
	if !s.key.plain {
		if err := in.inspect(s.key, reflect.ValueOf(key).Elem(), place{}); err != nil {
			return err
		}
	}
	if s.value.plain {
		return nil
	}
	return in.inspect(s.value, reflect.ValueOf(value).Elem(), place{})
}

// endBlock returns zeros and met, and starts on the next block.
func (in *inspector) endBlock() (zeros []int, met []string) {
	zeros, met = in.zeros, in.met
	slices.Sort(met)
	*in = inspector{reading: in.reading, dynamic: in.dynamic}
	return zeros, met
}

func (in *inspector) inspect(s *shape, v reflect.Value, at place) error {
	if at.depth > maxDepth {
		return fmt.Errorf("a %v is cyclic, or nested more than %d deep", s.typ, maxDepth)
	}
	if s.marshaler != nil {
		if in.size += marshaledSize; s.inKey && !in.reading {
			return s.marshaler.keepsKey(v)
		}
		return nil
	}
	if at.field && (s.kind == reflect.Pointer || s.signedZero()) {
		if err := in.site(s, v, at); err != nil {
			return err
		}
	}
	inner := place{depth: at.depth + 1, sealed: at.sealed}
	switch s.kind {
	case reflect.String:
		in.size += int64(v.Len())
	case reflect.Pointer:
		if !v.IsNil() {
			in.size += s.parts[0].size
			inner.field = at.field
			return in.inspect(s.parts[0], v.Elem(), inner)
		}
	case reflect.Struct:
		inner.field = true
		for i, field := range s.parts {
			if field == nil || field.plain && !field.signedZero() {
				continue
			}
			if err := in.inspect(field, v.Field(i), inner); err != nil {
				return err
			}
		}
	case reflect.Slice, reflect.Array:
		in.size += int64(v.Len()) * s.parts[0].size
		for i := 0; !s.parts[0].plain && i < v.Len(); i++ {
			if err := in.element(s, s.parts[0], v.Index(i), inner); err != nil {
				return err
			}
		}
	case reflect.Map:
		key, elem := s.parts[0], s.parts[1]
		in.size += int64(v.Len()) * (key.size + elem.size)
		inner.sealed = true
		for it := v.MapRange(); (!key.plain || !elem.plain) && it.Next(); {
			if err := in.inspect(key, it.Key(), inner); err != nil {
				return err
			}
			if err := in.element(s, elem, it.Value(), inner); err != nil {
				return err
			}
		}
	case reflect.Interface:
		if inner.sealed = true; !v.IsNil() {
			return in.held(s, v.Elem(), inner)
		}
	}
	return nil
}

// element inspects what a slice, array, map or interface holds.
func (in *inspector) element(holder, s *shape, v reflect.Value, at place) error {
	if s.kind == reflect.Pointer && v.IsNil() {
		return fmt.Errorf("gob cannot encode a nil %v inside a %v", s.typ, holder.typ)
	}
	return in.inspect(s, v, at)
}

// held inspects what an interface holds.
func (in *inspector) held(holder *shape, v reflect.Value, at place) (err error) {
	s, known := in.dynamic[use{v.Type(), holder.inKey}]
	if !known {
		if s, err = (shapes{}).of(v.Type(), holder.inKey); err != nil {
			return err
		}
		if in.dynamic == nil {
			in.dynamic = map[use]*shape{}
		}
		in.dynamic[use{s.typ, s.inKey}], in.met = s, append(in.met, s.String())
	}
	in.size += s.size
	if err := in.element(holder, s, v, at); err != nil || known || in.reading {
		return err
	}
	return checkRegistered(v.Interface())
}

// checkRegistered tries out a value in an interface. gob brings back a T or a
// *T as whichever of the two was registered.
func checkRegistered(value any) error {
	var buf bytes.Buffer
	var back any
	err := gob.NewEncoder(&buf).Encode(&value)
	if err == nil {
		err = gob.NewDecoder(&buf).Decode(&back)
	}
	if err != nil {
		return fmt.Errorf("a %T in an interface (see gob.Register): %w", value, err)
	}
	if reflect.TypeOf(back) != reflect.TypeOf(value) {
		return fmt.Errorf("a %T in an interface would come back as a %T, which gob.Register was given", value, back)
	}
	return nil
}

// site notes, or puts back, a zero that gob leaves out of a struct.
func (in *inspector) site(s *shape, v reflect.Value, at place) error {
	if at.sealed || v.CanComplex() {
		if !in.reading && lost(s, v) {
			return fmt.Errorf("gob would drop a %v field that points to a zero or is -0.0, which cannot be put back in a map, interface or complex number", s.typ)
		}
		return nil
	}
	switch {
	case !in.reading && lost(s, v):
		in.zeros = append(in.zeros, in.sites)
	case in.reading && len(in.zeros) > 0 && in.zeros[0] == in.sites:
		if in.zeros = in.zeros[1:]; v.CanFloat() {
			v.SetFloat(math.Copysign(0, -1))
		} else {
			v.Set(reflect.New(s.typ.Elem()))
		}
	}
	in.sites++
	return nil
}

// lost reports whether gob would leave out the field v, which is not all zero bits.
func lost(s *shape, v reflect.Value) bool {
	switch {
	case v.CanFloat():
		return v.Float() == 0 && math.Signbit(v.Float())
	case v.CanComplex():
		c := v.Complex()
		return c == 0 && (math.Signbit(real(c)) || math.Signbit(imag(c)))
	case v.IsNil():
		return false
	}
	switch to := s.parts[0]; {
	case to.marshaler != nil, to.kind == reflect.Struct, to.kind == reflect.Array:
		return false
	case to.kind == reflect.Slice:
		return v.Elem().Len() == 0
	}
	return v.Elem().IsZero()
}
