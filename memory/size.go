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

// Size returns the heap bytes that value keeps alive, which excludes the variable
// itself: an int has size 0. It rounds each allocation up as the allocator does,
// and counts memory that it reaches twice only once. Its time follows the number
// of objects that it visits, and not their bytes.
//
// Size does not enter what other goroutines may be changing, or what the whole
// process shares:
//
//   - functions, channels, contexts, unsafe pointers, sync.Map and sync.Pool;
//   - time zones, unique handles, type and protobuf descriptors, and the structs of
//     C and of the runtime;
//   - a struct that has a lock and lies behind a pointer or in a slice, such as a
//     *sql.DB, of which only the struct's own bytes count;
//   - a struct that refers to a lock, by a pointer, a slice, a map or an interface.
//
// It reads everything else, so nothing else may be written during the call.
//
// A slice counts from its first element to its capacity. Size cannot see the rest of a
// string or array of which the value has only a part, nor the room that a map has kept
// after deletions. A [Sizer] or [Register] can correct any of this.
func Size[T any](value T) int64 { return sizeOf(&value, false) }

// DeepSize is [Size], but also enters structs that have locks, without locking them.
// Use it only for a value that no other goroutine can reach yet, such as a document that
// was just parsed.
//
// That must hold for all that the value points to. If it points to something that is in
// use, such as a *sql.DB, [Register] that type first.
func DeepSize[T any](value T) int64 { return sizeOf(&value, true) }

func sizeOf[T any](value *T, deep bool) int64 {
	l := currentCatalog.Load().layoutOf(reflect.TypeFor[T]())
	switch {
	case l.kind == skipped:
		return 0
	case l.kind == stringKind:
		s := *(*string)(unsafe.Pointer(value))
		return allocated(uintptr(len(s)), false)
	case l.kind == sliceKind && l.elem().kind == skipped:
		s := (*sliceHeader)(unsafe.Pointer(value))
		return allocated(uintptr(s.cap)*l.elem().size, l.elem().pointers)
	}
	// To walk value itself would move it to the heap, on the paths above too.
	variable := l.variables.Get().(*T)
	*variable = *value
	size := measure(unsafe.Pointer(variable), l, deep)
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
