package memory

import (
	"context"
	"log/slog"
	"reflect"
	"strings"
	"sync/atomic"
	"unsafe"
)

// This file lists the types that a walk does not simply read field by field.

var contextType = reflect.TypeFor[context.Context]()

const protobuf = "google.golang.org/protobuf/"

// nameOf returns a type's package path and name, without any type arguments.
func nameOf(t reflect.Type) string {
	name, _, _ := strings.Cut(t.Name(), "[")
	return t.PkgPath() + "." + name
}

// isForeign reports whether a t belongs to the process or to a request, and not to
// the values that point to it.
func isForeign(t reflect.Type) bool {
	switch nameOf(t) {
	case "time.Location", "unique.Handle", "reflect.rtype", "crypto/elliptic.nistCurve", "crypto/ecdh.nistCurve",
		protobuf + "internal/impl.MessageInfo", protobuf + "internal/impl.EnumInfo",
		protobuf + "internal/impl.ExtensionInfo":
		return true
	}
	return t.PkgPath() == "internal/abi" || t.PkgPath() == protobuf+"internal/filedesc" ||
		t.Implements(contextType) || reflect.PointerTo(t).Implements(contextType)
}

// isOpaque reports whether only the own bytes of a t count, as its pointers cannot be followed:
//
//   - Those of a sync.Map or a sync.Pool change all the time.
//   - Those of the runtime and of package embed lead to the tables and files of the executable.
//   - Those of C may be sentinels, or point to memory that has been freed.
func isOpaque(t reflect.Type) bool {
	if name := nameOf(t); name == "sync.Map" || name == "sync.Pool" || strings.HasPrefix(t.Name(), "_Ctype_") {
		return true
	}
	if t.Kind() == reflect.Struct {
		// An unexported field keeps its package in a type such as "type frame runtime.Frame".
		for i := range t.NumField() {
			if path := t.Field(i).PkgPath; path == "runtime" || path == "embed" || strings.HasPrefix(path, "internal/runtime/") {
				return true
			}
		}
	}
	return false
}

// isCopyCheck reports whether f is the address that a struct of type t had when it was first
// used, as in a strings.Builder. That is hidden from escape analysis, so in a copy it may point
// into a stack frame that has returned.
func isCopyCheck(t reflect.Type, f reflect.StructField) bool {
	return f.Name == "addr" && f.Type.Kind() == reflect.Pointer && f.Type.Elem().ConvertibleTo(t)
}

func isAtomicPointer(t reflect.Type) bool { return nameOf(t) == "sync/atomic.Pointer" }

// atomicTarget returns the T of an atomic.Pointer[T], which begins with a [0]*T.
func atomicTarget(t reflect.Type) reflect.Type { return t.Field(0).Type.Elem().Elem() }

// unwrapperOf returns a function that counts the contents of the t at p, if t hides them
// behind an unsafe pointer or needs them loaded atomically. Otherwise it returns nil.
func unwrapperOf(t reflect.Type) func(w *walker, p unsafe.Pointer) {
	if isAtomicPointer(t) {
		target := atomicTarget(t)
		return func(w *walker, p unsafe.Pointer) {
			w.temporary(reflect.NewAt(target, atomic.LoadPointer((*unsafe.Pointer)(p))).Interface())
		}
	}
	switch nameOf(t) {
	case "sync/atomic.Value":
		return func(w *walker, p unsafe.Pointer) { w.temporary((*atomic.Value)(p).Load()) }
	case "reflect.Value":
		return unwrapReflectValue
	case "log/slog.Value":
		return unwrapLogValue
	case protobuf + "reflect/protoreflect.Value": // in extensions and dynamic messages
		return func(w *walker, p unsafe.Pointer) {
			w.temporary(reflect.NewAt(t, p).Interface().(interface{ Interface() any }).Interface())
		}
	}
	return nil
}

func unwrapReflectValue(w *walker, p unsafe.Pointer) {
	v := *(*reflect.Value)(p)
	if !v.IsValid() || !v.CanInterface() {
		return
	}
	if v.CanAddr() {
		v = v.Addr()
	}
	w.temporary(v.Interface())
}

// A slog.Value keeps a string or a group as a length, and a pointer to the first element. For an
// empty group, that points to something else.
func unwrapLogValue(w *walker, p unsafe.Pointer) {
	switch v := (*slog.Value)(p); v.Kind() {
	case slog.KindString:
		w.string(v.String())
	case slog.KindGroup:
		group := v.Group()
		w.slice((*sliceHeader)(unsafe.Pointer(&group)), w.catalog.layoutOf(reflect.TypeFor[slog.Attr]()))
	case slog.KindAny, slog.KindLogValuer:
		w.dynamic(v.Any())
	}
}
