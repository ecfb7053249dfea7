package words

import (
	"reflect"
	"unsafe"
)

// A Part is a string within a value, or a run of its integers and booleans. Two
// values are equal exactly if each of their parts has the same text.
type Part struct {
	offset uintptr
	size   uintptr // 0 for a string
}

// maxParts keeps a long array of strings or padded structs from having parts.
const maxParts = 8

// PartsOf returns the parts of a T. It reports false if there are too many, or if T
// holds a float, a pointer or an interface, whose bytes do not decide equality or
// may change.
func PartsOf[T comparable]() ([]Part, bool) { return appendParts(nil, reflect.TypeFor[T](), 0) }

func appendParts(parts []Part, t reflect.Type, offset uintptr) (_ []Part, ok bool) {
	last := len(parts) - 1
	switch ok = true; {
	case t.Size() == 0:
	case t.Kind() == reflect.String:
		parts = append(parts, Part{offset, 0})
	case dense(t) && last >= 0 && parts[last].offset+parts[last].size == offset:
		parts[last].size += t.Size()
	case dense(t):
		parts = append(parts, Part{offset, t.Size()})
	case t.Kind() == reflect.Array:
		for i := 0; ok && i < t.Len(); i++ {
			parts, ok = appendParts(parts, t.Elem(), offset+uintptr(i)*t.Elem().Size())
		}
	case t.Kind() == reflect.Struct:
		for i := 0; ok && i < t.NumField(); i++ {
			if f := t.Field(i); f.Name != "_" { // == passes over those
				parts, ok = appendParts(parts, f.Type, offset+f.Offset)
			}
		}
	default:
		ok = false
	}
	return parts, ok && len(parts) <= maxParts
}

// dense reports whether t is an integer, a boolean, or an array of those.
func dense(t reflect.Type) bool {
	if t.Kind() == reflect.Array {
		return dense(t.Elem())
	}
	return reflect.Bool <= t.Kind() && t.Kind() <= reflect.Uintptr
}

// Text returns a part of *v, which must be one of PartsOf[T]. The result may share
// the memory of *v, under the rules of [Borrow].
func Text[T any](v *T, p Part) string {
	at := unsafe.Add(unsafe.Pointer(v), p.offset)
	if p.size == 0 {
		return *(*string)(at)
	}
	return Borrow(unsafe.Slice((*byte)(at), p.size))
}
