package snapshot

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"reflect"
	"slices"
)

// maxDepth stops a cyclic value before it overflows the stack.
const maxDepth = 10_000

// An encoder writes what a gob.Decoder reads. gob's own Encoder will not do: it
// drops a field that is -0.0 or points to a zero, fails on a url.URL in a map or
// interface, and cannot say how large a block has become or which entry failed.
type encoder struct {
	held  heldTypes
	names map[reflect.Type]string // under which held types are registered
	ids   map[reflect.Type]int64  // of the types defined so far

	definitions []byte // those that the next block must start with
	memory      int64  // roughly what the values of this block take once decoded
}

// append appends v, which has the shape s.
func (e *encoder) append(b []byte, s *shape, v reflect.Value, depth int) (_ []byte, err error) {
	e.memory += s.size
	switch {
	case depth > maxDepth:
		return nil, fmt.Errorf("a %v is cyclic, or nested more than %d deep", s.typ, maxDepth)
	case s.marshaler != nil:
		data, err := s.marshaler.marshal(v, s.inKey)
		return appendText(b, data), err
	}
	switch s.id {
	case idBool:
		if v.Bool() {
			return append(b, 1), nil
		}
		return append(b, 0), nil
	case idInt:
		return appendInt(b, v.Int()), nil
	case idUint:
		return appendUint(b, v.Uint()), nil
	case idFloat:
		return appendFloat(b, v.Float()), nil
	case idComplex:
		return appendFloat(appendFloat(b, real(v.Complex())), imag(v.Complex())), nil
	case idString:
		return appendText(b, v.String()), nil
	case idBytes:
		return appendText(b, v.Bytes()), nil
	case idInterface:
		return e.appendInterface(b, s, v, depth+1)
	}
	switch s.kind {
	case reflect.Pointer:
		return e.append(b, s.parts[0], v.Elem(), depth+1)
	case reflect.Struct:
		return e.appendStruct(b, s, v, depth+1)
	case reflect.Map:
		return e.appendMap(b, s, v, depth+1)
	}
	return e.appendList(b, s, v, depth+1)
}

// appendList appends a slice or array. Numbers have loops of their own, which
// take half the time.
func (e *encoder) appendList(b []byte, s *shape, v reflect.Value, depth int) (_ []byte, err error) {
	elem, n := s.parts[0], v.Len()
	b = appendUint(b, uint64(n))
	e.memory += int64(n) * elem.size
	switch elem.id {
	case idInt:
		for i := range n {
			b = appendInt(b, v.Index(i).Int())
		}
	case idUint:
		for i := range n {
			b = appendUint(b, v.Index(i).Uint())
		}
	case idFloat:
		for i := range n {
			b = appendFloat(b, v.Index(i).Float())
		}
	default:
		for i := 0; i < n && err == nil; i++ {
			b, err = e.appendElement(b, s, elem, v.Index(i), depth)
		}
	}
	return b, err
}

// appendElement appends what a slice, array, map or interface holds.
func (e *encoder) appendElement(b []byte, holder, s *shape, v reflect.Value, depth int) ([]byte, error) {
	if s.kind == reflect.Pointer && v.IsNil() {
		return nil, fmt.Errorf("gob cannot encode a nil %v inside a %v", s.typ, holder.typ)
	}
	return e.append(b, s, v, depth)
}

// appendStruct appends the fields that are not zero, each after its distance
// from the one before.
func (e *encoder) appendStruct(b []byte, s *shape, v reflect.Value, depth int) (_ []byte, err error) {
	last := -1
	for i, part := range s.parts {
		field, start := v.Field(s.fields[i]), len(b)
		// These can encode as a lone 0 without being zero. The other kinds cannot.
		opaque := part.kind == reflect.Pointer || part.kind == reflect.Map || part.marshaler != nil
		if opaque && field.IsZero() {
			continue
		}
		b = appendUint(b, uint64(i-last))
		data := len(b)
		if b, err = e.append(b, part, field, depth); err != nil {
			return nil, err
		}
		if !opaque && len(b) == data+1 && b[data] == 0 {
			b = b[:start]
		} else {
			last = i
		}
	}
	return append(b, 0), nil
}

func (e *encoder) appendMap(b []byte, s *shape, v reflect.Value, depth int) (_ []byte, err error) {
	b = appendUint(b, uint64(v.Len()))
	key, elem := reflect.New(s.parts[0].typ).Elem(), reflect.New(s.parts[1].typ).Elem()
	for it := v.MapRange(); err == nil && it.Next(); {
		key.SetIterKey(it)
		elem.SetIterValue(it)
		if b, err = e.append(b, s.parts[0], key, depth); err == nil {
			b, err = e.appendElement(b, s, s.parts[1], elem, depth)
		}
	}
	return b, err
}

// appendInterface appends the name and id of the type that v holds, and then the
// value with its length.
func (e *encoder) appendInterface(b []byte, holder *shape, v reflect.Value, depth int) ([]byte, error) {
	v = v.Elem()
	if !v.IsValid() {
		return append(b, 0), nil
	}
	s, err := e.held.shapeOf(v.Type(), holder.inKey)
	if err != nil {
		return nil, err
	}
	start := len(b)
	if to := s.target(); to.kind != reflect.Struct || to.marshaler != nil {
		b = append(b, 0) // it counts as the only field of a struct
	}
	if b, err = e.appendElement(b, holder, s, v, depth); err != nil {
		return nil, err
	}
	name, known := e.names[s.typ]
	if !known {
		if name, err = registeredName(v); err != nil {
			return nil, err
		}
		e.names[s.typ] = name
	}
	head := appendInt(appendText(make([]byte, 0, 128), name), e.define(s))
	return slices.Insert(b, start, appendUint(head, uint64(len(b)-start))...), nil
}

// registeredName returns the name that gob.Register gave to v's type. gob tells
// it only by encoding a value, so this tries v and, if gob cannot take that, zero.
func registeredName(v reflect.Value) (string, error) {
	var stream bytes.Buffer
	var back any
	try := func(v reflect.Value) error {
		stream.Reset()
		sample := addressable(v).Addr().Interface()
		if err := gob.NewEncoder(&stream).Encode(&sample); err != nil {
			return err
		}
		return gob.NewDecoder(bytes.NewReader(stream.Bytes())).Decode(&back)
	}
	target := reflect.Indirect(v)
	if err := try(target); err != nil && try(reflect.Zero(target.Type())) != nil {
		return "", fmt.Errorf("a %v in an interface (see gob.Register): %w", v.Type(), err)
	}
	if reflect.TypeOf(back) != v.Type() {
		return "", fmt.Errorf("a %v in an interface would come back as a %T, which gob.Register was given", v.Type(), back)
	}
	_, message, _ := cutUint(stream.Bytes())
	size, name, _ := cutUint(message[2:]) // after idInterface and a 0
	return string(name[:size]), nil
}

// define returns the id of a type. If the type is new, it adds to e.definitions.
func (e *encoder) define(s *shape) int64 {
	s = s.target()
	if s.id != 0 {
		return s.id
	}
	if id, known := e.ids[s.typ]; known {
		return id
	}
	id := idFirstDefined + int64(len(e.ids))
	e.ids[s.typ] = id

	// A definition is made of structs too: each 1 or 2 is the distance to a field,
	// and each 0 ends a struct.
	begin := func(kind byte) []byte { return append(appendInt(append(appendInt(nil, -id), kind, 1, 2), id), 0) }
	withPart := func(b []byte, i int) []byte { return appendInt(append(b, 1), e.define(s.parts[i])) }
	var b []byte
	switch {
	case s.marshaler != nil:
		b = begin(s.marshaler.wireKind)
	case s.kind == reflect.Slice:
		b = withPart(begin(wireSlice), 0)
	case s.kind == reflect.Array:
		b = appendInt(append(withPart(begin(wireArray), 0), 1), int64(s.typ.Len()))
	case s.kind == reflect.Map:
		b = withPart(withPart(begin(wireMap), 0), 1)
	default:
		b = appendUint(append(begin(wireStruct), 1), uint64(len(s.parts)))
		for i, field := range s.fields {
			b = append(withPart(appendText(append(b, 1), s.typ.Field(field).Name), i), 0)
		}
	}
	e.definitions = appendText(e.definitions, append(b, 0, 0))
	return id
}
