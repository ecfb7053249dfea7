package snapshot

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// A shape is a type that gob can carry whole, taken apart once so that its
// values are quick to encode.
type shape struct {
	typ       reflect.Type
	kind      reflect.Kind
	size      int64
	id        int64      // if gob has one for the type
	parts     []*shape   // fields that are not blank; or key and element; or element
	fields    []int      // of a struct: the index of each part
	marshaler *marshaler // nil if gob takes the type apart
	inKey     bool       // its values must come back equal by ==
	dynamic   bool       // its values may hold an interface
}

type use struct {
	typ   reflect.Type
	inKey bool
}

// shapes holds those already made, which is what ends a recursive type.
type shapes map[use]*shape

// of returns the shape of t, or why gob would lose some of it.
func (known shapes) of(t reflect.Type, inKey bool) (s *shape, err error) {
	if s = known[use{t, inKey}]; s != nil {
		return s, nil
	}
	// A type that refers to itself sees its shape unfinished, and must assume the most.
	s = &shape{typ: t, kind: t.Kind(), size: int64(t.Size()), inKey: inKey, dynamic: true}
	known[use{t, inKey}] = s
	defer func() {
		if err == nil {
			s.dynamic = s.id == idInterface || slices.ContainsFunc(s.parts, func(p *shape) bool { return p.dynamic })
		}
	}()
	s.marshaler, err = marshalerOf(t)
	if err != nil || s.marshaler != nil {
		return s, err
	}
	add := func(part reflect.Type, inKey bool) error {
		p, err := known.of(part, inKey)
		s.parts = append(s.parts, p)
		return err
	}
	switch s.kind {
	case reflect.Chan, reflect.Func, reflect.UnsafePointer:
		err = fmt.Errorf("%v cannot be encoded", t)
	case reflect.Pointer:
		if inKey {
			return nil, fmt.Errorf("%v in a key would come back as another pointer", t)
		}
		if to := t.Elem().Kind(); to == reflect.Pointer || to == reflect.Interface || t.Name() != "" {
			return nil, fmt.Errorf("%v is a named pointer, or points to a pointer or interface, which gob flattens", t)
		}
		err = add(t.Elem(), false)
	case reflect.Map:
		if err = add(t.Key(), true); err == nil {
			err = add(t.Elem(), false)
		}
	case reflect.Slice:
		err = add(t.Elem(), false)
		if t.Elem().Kind() == reflect.Uint8 {
			s.id = idBytes
		}
	case reflect.Array:
		err = add(t.Elem(), inKey)
	case reflect.Struct:
		for i := range t.NumField() {
			f := t.Field(i)
			if f.Name == "_" {
				continue
			}
			if !f.IsExported() {
				return nil, fmt.Errorf("%v has the unexported field %s, and no GobEncode or MarshalBinary method", t, f.Name)
			}
			if err := add(f.Type, inKey); err != nil {
				return nil, fmt.Errorf("field %s: %w", f.Name, err)
			}
			s.fields = append(s.fields, i)
		}
	default:
		s.id = basicID(reflect.Zero(t))
	}
	return s, err
}

func basicID(v reflect.Value) int64 {
	switch {
	case v.CanInt():
		return idInt
	case v.CanUint():
		return idUint
	case v.CanFloat():
		return idFloat
	case v.CanComplex():
		return idComplex
	}
	return map[reflect.Kind]int64{reflect.Bool: idBool, reflect.String: idString, reflect.Interface: idInterface}[v.Kind()]
}

// target returns what a pointer points to, and any other shape itself.
func (s *shape) target() *shape {
	if s.kind == reflect.Pointer {
		return s.parts[0]
	}
	return s
}

// String spells out the type and all that it is made of. The text is part of
// the format.
func (s *shape) String() string {
	return s.describe(map[reflect.Type]bool{})
}

func (s *shape) describe(seen map[reflect.Type]bool) string {
	if s.typ.PkgPath() == "" {
		return s.structure(seen)
	}
	if seen[s.typ] {
		return s.typ.String()
	}
	seen[s.typ] = true
	return fmt.Sprintf("%v(%s)", s.typ, s.structure(seen))
}

func (s *shape) structure(seen map[reflect.Type]bool) string {
	if s.marshaler != nil {
		return s.marshaler.encode
	}
	var parts []string
	for i, p := range s.parts {
		if s.kind != reflect.Struct {
			parts = append(parts, p.describe(seen))
		} else {
			parts = append(parts, s.typ.Field(s.fields[i]).Name+" "+p.describe(seen))
		}
	}
	switch s.kind {
	case reflect.Pointer:
		return "*" + parts[0]
	case reflect.Slice:
		return "[]" + parts[0]
	case reflect.Array:
		return fmt.Sprintf("[%d]%s", s.typ.Len(), parts[0])
	case reflect.Map:
		return "map[" + parts[0] + "]" + parts[1]
	case reflect.Struct:
		return "struct{" + strings.Join(parts, "; ") + "}"
	}
	return s.kind.String()
}
