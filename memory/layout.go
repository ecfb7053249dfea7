package memory

import (
	"reflect"
	"sync"
	"sync/atomic"
	"unsafe"
)

// A kind says how to find the memory that a value keeps alive.
type kind uint8

const (
	skipped kind = iota // there is none, or it is not to be counted
	stringKind
	pointerKind
	sliceKind
	mapKind
	anyKind       // an interface without methods
	interfaceKind // an interface with methods
	structKind
	arrayKind
	sizerKind   // ask its HeapSize
	wrapperKind // ask layout.unwrap for its contents
)

// A layout is all that a walk needs to know of a type. It is worked out once.
type layout struct {
	typ      reflect.Type
	size     uintptr
	kind     kind
	pointers bool // the collector scans it
	boxed    bool // an interface keeps it in a box
	locked   bool // it has a lock, so only a copy of it may be read
	foreign  bool // a pointer to it counts for nothing
	hasSizer bool // it is a Sizer, or has one among its fields or array elements

	// pointerSizer is set if its HeapSize has a pointer receiver, and so counts the
	// value's own bytes.
	pointerSizer bool

	fields []field                  // of a struct, without the skipped ones
	shape  mapShape                 // of a map
	key    *layout                  // of a map
	unwrap func(unsafe.Pointer) any // of a wrapper

	elemLayout atomic.Pointer[layout]
	variables  sync.Pool // of pointers to zero variables of the type, to copy values into
}

type field struct {
	offset uintptr
	*layout
}

var layouts sync.Map // from reflect.Type to *layout

func layoutOf(t reflect.Type) *layout {
	l, ok := layouts.Load(t)
	if !ok {
		l, _ = layouts.LoadOrStore(t, newLayout(t))
	}
	return l.(*layout)
}

// elem returns the layout of the type's elements, or of what it points to. That is
// looked up at its first use, so that a recursive type needs no special care.
func (l *layout) elem() *layout {
	if elem := l.elemLayout.Load(); elem != nil {
		return elem
	}
	elem := layoutOf(l.typ.Elem())
	l.elemLayout.Store(elem)
	return elem
}

func newLayout(t reflect.Type) *layout {
	l := &layout{typ: t, size: t.Size(), pointers: hasPointers(t), boxed: isBoxed(t), unwrap: unwrapperOf(t)}
	l.variables.New = func() any { return reflect.New(t).Interface() }
	switch {
	case isSizer(t):
		l.kind, l.hasSizer, l.pointerSizer = sizerKind, true, !t.Implements(sizerType)
	case isForeign(t):
		l.foreign = true
	case l.unwrap != nil:
		l.kind = wrapperKind
	case !guardsItself(t):
		l.locked = isLock(t)
		l.describeContents()
	}
	return l
}

// describeContents fills in the layout of a type that needs no special treatment.
func (l *layout) describeContents() {
	switch t := l.typ; t.Kind() {
	case reflect.String:
		l.kind = stringKind
	case reflect.Pointer:
		l.kind = pointerKind
	case reflect.Slice:
		l.kind = sliceKind
	case reflect.Map:
		l.kind, l.shape, l.key = mapKind, shapeOf(t), layoutOf(t.Key())
	case reflect.Interface:
		l.kind = interfaceKind
		if t.NumMethod() == 0 {
			l.kind = anyKind
		}
	case reflect.Array:
		if t.Len() > 0 && l.include(l.elem()) {
			l.kind = arrayKind
		}
	case reflect.Struct:
		for i := range t.NumField() {
			f := t.Field(i)
			if refersToLock(f.Type) {
				// Even a copy shares the lock, and whatever that guards.
				l.kind, l.fields, l.locked = skipped, nil, true
				return
			}
			if part := layoutOf(f.Type); l.include(part) {
				l.kind, l.fields = structKind, append(l.fields, field{f.Offset, part})
			}
		}
	}
}

// include notes that part lies within l, and reports whether a walk must visit it.
func (l *layout) include(part *layout) bool {
	l.locked = l.locked || part.locked
	l.hasSizer = l.hasSizer || part.hasSizer
	return part.kind != skipped
}

func hasPointers(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.String, reflect.Pointer, reflect.UnsafePointer, reflect.Slice,
		reflect.Map, reflect.Interface, reflect.Chan, reflect.Func:
		return true
	case reflect.Array:
		return t.Len() > 0 && hasPointers(t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			if hasPointers(t.Field(i).Type) {
				return true
			}
		}
	}
	return false
}
