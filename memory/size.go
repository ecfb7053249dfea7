// Package memory bounds caches by the memory that they really take.
//
// A [Budget] shrinks and grows caches so that the process stays within
// GOMEMLIMIT. [Weigh] is a Weigher that makes a cache's capacity a number of heap
// bytes. Each works without the other.
package memory

import (
	"math"
	"reflect"
	"unsafe"
)

// A Sizer reports its own size. [Size] asks it instead of looking inside, at any
// depth, also in an unexported field and in spite of a lock.
//
// HeapSize returns the heap bytes that its receiver keeps alive. For a pointer
// receiver, that includes the struct that it points to. It is not called on a nil
// pointer, and a negative result counts as 0. It may call Size on the receiver's
// fields, but not on the receiver or on a field that leads back to it.
//
// A struct that only embeds a Sizer is measured field by field, so that its other
// fields count too.
type Sizer interface{ HeapSize() int64 }

// Size returns the heap bytes that value keeps alive, which excludes the variable
// itself: an int has size 0. It rounds each allocation up as the allocator does,
// and counts memory that it reaches twice only once.
//
// Size does not enter what other goroutines may be changing, or what the whole
// process shares:
//
//   - functions, channels, contexts, unsafe pointers, sync.Map and sync.Pool;
//   - time zones, unique handles, and type and protobuf descriptors;
//   - a struct that has a lock and lies behind a pointer or in a slice, such as a
//     *sql.DB, of which only the struct's own bytes count;
//   - a struct that has a pointer to a lock.
//
// It reads everything else, so nothing else may be written during the call.
//
// Size cannot see the rest of a string or array of which the value has only a part,
// nor the room that a map has kept after deletions. A type can correct any of
// this by being a [Sizer].
func Size[T any](value T) int64 {
	l := layoutOf(reflect.TypeFor[T]())
	switch {
	case l.kind == skipped:
		return 0
	case l.kind == stringKind:
		s := *(*string)(unsafe.Pointer(&value))
		return allocated(uintptr(len(s)), false)
	case l.kind == sliceKind && l.elem().kind == skipped:
		s := (*sliceHeader)(unsafe.Pointer(&value))
		return allocated(uintptr(s.cap)*l.elem().size, l.elem().pointers)
	}
	// To walk value itself would move it to the heap, on the paths above too.
	variable := l.variables.Get().(*T)
	*variable = value
	size := measure(unsafe.Pointer(variable), l)
	var zero T
	*variable = zero
	l.variables.Put(variable)
	return size
}

// entryOverhead is what a cache with a Weigher spends on an entry, beside the key
// and the value. It lies between LRU's 34 bytes and Adaptive's 45.
const entryOverhead = 40

// Weigh returns the heap bytes of a cache entry: the [Size] of its key, that of its
// value, and its place in the cache's table. Use it as a Config.Weigher.
func Weigh[K comparable, V any](key K, value V) int64 {
	slot := int64(unsafe.Sizeof(key) + unsafe.Sizeof(value))
	slot += slot / 12 // a table grows by a sixth, so on average a twelfth is unused
	return sum(sum(Size(key), Size(value)), slot+entryOverhead)
}

// sum adds two sizes. It does not overflow, whatever a Sizer reports.
func sum(a, b int64) int64 { return a + min(b, math.MaxInt64-a) }
