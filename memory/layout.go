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
	sizerKind   // ask layout.sizer
	wrapperKind // call layout.unwrap
)

// A layout is all that a walk needs to know of a type. It is worked out once.
type layout struct {
	catalog  *catalog
	typ      reflect.Type
	size     uintptr
	kind     kind
	guard    guard
	pointers bool // the collector scans it
	boxed    bool // an interface keeps it in a box
	foreign  bool // a pointer to it counts for nothing
	isLock   bool // a struct that has it in an interface shares a lock
	hasSizer bool // it has a sizer, or one of its fields or array elements has

	fields     []field                       // of a struct, without the skipped ones
	interfaces []field                       // of a struct and the structs within it; any may hold a lock
	shape      mapShape                      // of a map
	key        *layout                       // of a map
	sizer      *sizer                        // of sizerKind
	unwrap     func(*walker, unsafe.Pointer) // of wrapperKind

	elemLayout atomic.Pointer[layout]
	variables  sync.Pool // of pointers to zero variables of the type, to copy values into
}

type field struct {
	offset uintptr
	*layout
}

// A catalog has the layouts of the types that walks have met. A new sizer changes the layout
// of every type that contains its own, so Register starts a new catalog.
type catalog struct {
	layouts    sync.Map                // from reflect.Type to *layout
	registered map[reflect.Type]*sizer // never changes
}

var currentCatalog = func() (p *atomic.Pointer[catalog]) {
	p = new(atomic.Pointer[catalog])
	p.Store(new(catalog))
	return p
}()

func (c *catalog) layoutOf(t reflect.Type) *layout {
	l, ok := c.layouts.Load(t)
	if !ok {
		l, _ = c.layouts.LoadOrStore(t, c.newLayout(t))
	}
	return l.(*layout)
}

// elem returns the layout of the type's elements, or of what it points to. That is
// looked up at its first use, so that a recursive type needs no special care.
func (l *layout) elem() *layout {
	if elem := l.elemLayout.Load(); elem != nil {
		return elem
	}
	elem := l.catalog.layoutOf(l.typ.Elem())
	l.elemLayout.Store(elem)
	return elem
}

func (c *catalog) newLayout(t reflect.Type) *layout {
	locks := newLockSearch(c)
	l := &layout{
		catalog: c, typ: t, size: t.Size(), pointers: hasPointers(t), boxed: isBoxed(t),
		guard: locks.guardOf(t), isLock: locks.isLock(t), sizer: c.sizerOf(t), unwrap: unwrapperOf(t),
	}
	l.variables.New = func() any { return reflect.New(t).Interface() }
	switch {
	case l.sizer != nil:
		l.kind, l.hasSizer = sizerKind, true
	case isForeign(t):
		l.foreign = true
	case l.unwrap != nil:
		l.kind = wrapperKind
	case !isOpaque(t):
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
		l.kind, l.shape, l.key = mapKind, shapeOf(t), l.catalog.layoutOf(t.Key())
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
			if part := l.catalog.layoutOf(f.Type); !isCopyCheck(t, f) && l.include(part) {
				l.addField(field{f.Offset, part})
			}
		}
	}
}

// include notes that part lies within l, and reports whether a walk must visit it.
func (l *layout) include(part *layout) bool {
	l.hasSizer = l.hasSizer || part.hasSizer
	return part.kind != skipped
}

func (l *layout) addField(f field) {
	l.kind, l.fields = structKind, append(l.fields, f)
	if f.kind == anyKind || f.kind == interfaceKind {
		l.interfaces = append(l.interfaces, f)
	}
	for _, inner := range f.interfaces {
		l.interfaces = append(l.interfaces, field{f.offset + inner.offset, inner.layout})
	}
}

// These are sets of reflect.Kind.
const (
	followed   = 1<<reflect.String | 1<<reflect.Pointer | 1<<reflect.Slice | 1<<reflect.Map | 1<<reflect.Interface
	unfollowed = 1<<reflect.UnsafePointer | 1<<reflect.Chan | 1<<reflect.Func
)

func hasPointers(t reflect.Type) bool { return contains(t, followed|unfollowed) }

// contains reports whether the own bytes of a t have a value of one of the kinds.
func contains(t reflect.Type, kinds uint32) bool {
	switch t.Kind() {
	case reflect.Array:
		return t.Len() > 0 && contains(t.Elem(), kinds)
	case reflect.Struct:
		for i := range t.NumField() {
			if contains(t.Field(i).Type, kinds) {
				return true
			}
		}
	}
	return kinds&(1<<t.Kind()) != 0
}
