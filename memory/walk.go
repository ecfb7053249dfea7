package memory

import (
	"reflect"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"unsafe"
)

// A walker adds up the memory that can be reached from one value.
//
// It recurses only into the fields and array elements of a value, whose depth the
// type bounds. What lies behind a pointer waits in todo, so a long list needs no stack.
type walker struct {
	catalog *catalog
	deep    bool // it enters structs with locks

	objects objectSet  // the memory that is counted by its address
	other   int64      // the bytes that have no known address: maps, and what Sizers report
	walked  addressSet // the maps and the targets of pointers and slices that are in todo, or have been
	todo    []task

	// temporaries keeps the values that wrappers return alive. The address of
	// one could otherwise be used again, and would seem to be counted already.
	temporaries []any

	// recent has the layouts of dynamic types, as layoutOf is slow beside the rest.
	// Two types of one value that shared a slot would keep displacing each other.
	recent [256]struct {
		typ    unsafe.Pointer
		layout *layout
	}
}

// A task is n values in a row at p. If n is 0, it is the entries of the map p.
type task struct {
	p      unsafe.Pointer
	n      int
	layout *layout
}

var walkers = sync.Pool{New: func() any { return new(walker) }}

// measure returns the size of the value at p.
func measure(p unsafe.Pointer, l *layout, deep bool) int64 {
	w := walkers.Get().(*walker)
	if w.catalog != l.catalog {
		clear(w.recent[:])
	}
	w.catalog, w.deep, w.todo = l.catalog, deep, append(w.todo, task{p, 1, l})
	for len(w.todo) > 0 {
		w.run()
	}
	size := sum(w.objects.flush(), w.other)
	w.release()
	return size
}

// run does the tasks, until there are none or one faults. A Go type may be laid over C memory
// or a mapped file, and then a pointer in it may lead nowhere. The rest of that task is lost.
func (w *walker) run() {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		value := recover()
		if _, isFault := value.(interface{ Addr() uintptr }); value != nil && !isFault {
			panic(value)
		}
	}()
	for len(w.todo) > 0 {
		last := len(w.todo) - 1
		t := w.todo[last]
		w.todo[last] = task{} // or the pool would keep the value alive
		w.todo = w.todo[:last]
		if t.n == 0 {
			w.entries(t.p, t.layout)
		} else {
			w.values(t.p, t.n, t.layout)
		}
	}
}

// release returns w to the pool, unless a huge value has made it large.
func (w *walker) release() {
	const maxTasks, maxPages = 1 << 14, 1 << 9
	if cap(w.todo) > maxTasks || len(w.objects.bytes.used)+len(w.walked.used) > maxPages {
		return
	}
	w.objects.reset()
	w.walked.reset()
	w.other, w.temporaries = 0, nil
	walkers.Put(w)
}

func (w *walker) values(p unsafe.Pointer, n int, l *layout) {
	for i := range uintptr(n) {
		w.value(unsafe.Add(p, i*l.size), l)
	}
}

// value counts what the value at p points to. It keeps no reference to p.
func (w *walker) value(p unsafe.Pointer, l *layout) {
	switch l.kind {
	case stringKind:
		w.string(*(*string)(p))
	case pointerKind:
		// The load is atomic because protobuf, for one, sets plain pointers lazily.
		// A sentinel must not be passed on, as the runtime throws if it finds one on a stack.
		if target := atomic.LoadPointer((*unsafe.Pointer)(p)); !isSentinel(uintptr(target)) {
			w.pointer(target, l.elem())
		}
	case sliceKind:
		w.slice((*sliceHeader)(p), l.elem())
	case mapKind:
		w.followMap(*(*unsafe.Pointer)(p), l)
	case anyKind, interfaceKind:
		w.dynamic(interfaceAt(p, l))
	case structKind:
		if !w.deep && (l.guard == sharedLock || l.interfaces != nil && w.holdsLock(p, l)) {
			return
		}
		for _, f := range l.fields {
			w.value(unsafe.Add(p, f.offset), f.layout)
		}
	case arrayKind:
		w.values(p, l.typ.Len(), l.elem())
	case sizerKind:
		size := l.sizer.size(p)
		var counted int64 // the receiver's bytes, if they are part of a struct or an array
		if l.sizer.byPointer {
			counted = int64(w.objects.bytes.count(uintptr(p), l.size))
		}
		w.other = sum(w.other, max(size, counted)-counted)
	case wrapperKind:
		l.unwrap(w, p)
	}
}

func interfaceAt(p unsafe.Pointer, l *layout) any {
	if l.kind == anyKind {
		return *(*any)(p)
	}
	return *(*interface{ method() })(p) // all interfaces with methods convert to any alike
}

// holdsLock reports whether the struct at p has a lock in an interface.
func (w *walker) holdsLock(p unsafe.Pointer, l *layout) bool {
	for _, f := range l.interfaces {
		if v := interfaceAt(unsafe.Add(p, f.offset), f.layout); v != nil && w.layoutOf(v).isLock {
			return true
		}
	}
	return false
}

func (w *walker) slice(s *sliceHeader, elem *layout) {
	w.objects.add(s.data, uintptr(s.cap)*elem.size, elem.pointers)
	w.follow(s.data, s.len, elem) // another slice may be appending to the rest
}

func (w *walker) string(s string) {
	w.objects.add(unsafe.Pointer(unsafe.StringData(s)), uintptr(len(s)), false)
}

// pointer counts the value at p, and what that points to.
func (w *walker) pointer(p unsafe.Pointer, l *layout) {
	if p == nil || l.foreign {
		return
	}
	if l.sizer == nil || !l.sizer.byPointer {
		w.objects.add(p, l.size, l.pointers)
	}
	w.follow(p, 1, l)
}

// follow queues those of the n values at p that have not been queued before.
func (w *walker) follow(p unsafe.Pointer, n int, l *layout) {
	if n <= 0 || l.kind == skipped || l.guard == ownLock && !w.deep {
		return
	}
	if l.pointers && (isSentinel(uintptr(p)) || uintptr(p)%wordSize != 0) {
		return // Go did not make this pointer
	}
	size := uintptr(n) * l.size
	if n > 1 {
		if seen := w.walked.count(uintptr(p), size); 0 < seen && seen < size {
			// The slice overlaps another. Halve it to find the elements that are new.
			w.follow(p, n/2, l)
			w.follow(unsafe.Add(p, uintptr(n/2)*l.size), n-n/2, l)
			return
		}
	}
	if size == 0 || w.walked.add(uintptr(p), size) < size {
		w.todo = append(w.todo, task{p, n, l})
	}
}

// layoutOf returns the layout of the dynamic type of v, which is not nil.
func (w *walker) layoutOf(v any) *layout {
	typ := (*interfaceHeader)(unsafe.Pointer(&v)).typ
	recent := &w.recent[uint(hash(uintptr(typ)))%uint(len(w.recent))]
	if recent.typ != typ {
		recent.typ, recent.layout = typ, w.catalog.layoutOf(reflect.TypeOf(v))
	}
	return recent.layout
}

// temporary counts the contents of an interface that may have been made for the walk.
func (w *walker) temporary(v any) {
	w.temporaries = append(w.temporaries, v)
	w.dynamic(v)
}

// dynamic counts the contents of an interface.
func (w *walker) dynamic(v any) {
	if v == nil {
		return
	}
	header, l := *(*interfaceHeader)(unsafe.Pointer(&v)), w.layoutOf(v)
	if l.foreign {
		return
	}
	isNew := !l.boxed || w.objects.addBox(header.data, l)
	switch {
	case !isNew || l.kind == skipped:
	case l.kind == stringKind:
		w.string(*(*string)(header.data))
	case l.kind == pointerKind:
		w.pointer(header.data, l.elem())
	case l.kind == mapKind:
		w.followMap(header.data, l)
	case l.boxed && !l.hasSizer:
		w.todo = append(w.todo, task{header.data, 1, l})
	default:
		// The value has no address, or a HeapSize might write to it, and a box may
		// lie in read-only memory.
		variable := reflect.New(l.typ)
		variable.Elem().Set(reflect.ValueOf(v))
		w.todo = append(w.todo, task{variable.UnsafePointer(), 1, l})
	}
}

// followMap queues the map m, unless it has been queued before.
func (w *walker) followMap(m unsafe.Pointer, l *layout) {
	if m != nil && w.walked.add(uintptr(m), 1) == 0 {
		w.todo = append(w.todo, task{m, 0, l})
	}
}

// entries counts the map m, and what its keys and values point to.
func (w *walker) entries(m unsafe.Pointer, l *layout) {
	w.other = sum(w.other, l.shape.size(len(asMap[struct{}](m))))
	switch elem := l.elem(); {
	case l.key.kind == skipped && elem.kind == skipped:
	case l.key.kind == stringKind && elem.kind == anyKind: // decoded JSON
		for key, value := range asMap[any](m) {
			w.string(key)
			w.dynamic(value)
		}
	case l.key.kind == stringKind && elem.kind == stringKind:
		for key, value := range asMap[string](m) {
			w.string(key)
			w.string(value)
		}
	default:
		w.reflectedEntries(m, l)
	}
}

// asMap gives the map m a type. Its length is right whatever its true type is.
func asMap[V any](m unsafe.Pointer) map[string]V { return *(*map[string]V)(unsafe.Pointer(&m)) }

func (w *walker) reflectedEntries(m unsafe.Pointer, l *layout) {
	elem := l.elem()
	key, value := reflect.ValueOf(l.key.variables.Get()), reflect.ValueOf(elem.variables.Get())
	var entry reflect.MapIter
	entry.Reset(reflect.NewAt(l.typ, unsafe.Pointer(&m)).Elem())
	for entry.Next() {
		key.Elem().SetIterKey(&entry)
		value.Elem().SetIterValue(&entry)
		w.value(key.UnsafePointer(), l.key)
		w.value(value.UnsafePointer(), elem)
	}
	key.Elem().SetZero()
	value.Elem().SetZero()
	l.key.variables.Put(key.Interface())
	elem.variables.Put(value.Interface())
}
