// Package words looks at values as raw memory. It holds all use of package
// unsafe outside packages memory and table.
//
// # Why the collector is safe
//
// [Load] may race with [Store] and so assemble a value from the words of two
// different ones: a string with another's length, say. The caller must discard
// such a value unread, but the collector may see it. That is harmless, because
// the collector knows nothing of lengths or dynamic types. It only follows the
// words that the static type marks as pointers, and each of those is moved
// whole and as a pointer, write barrier included. So every pointer word holds,
// at every moment, nil or a pointer that some complete value held.
package words

import (
	"math/bits"
	"reflect"
	"sync/atomic"
	"unsafe"

	"github.com/shardlru/shardlru/internal/cpu/inline"
)

const wordSize = unsafe.Sizeof(uintptr(0))

// MaxSize is the size in bytes of the largest type that has a [Mask].
const MaxSize = 128

// A Cell is a T that starts on a word boundary and fills whole words.
type Cell[T any] struct {
	_ [0]uintptr
	V T
}

// A Mask has bit i set if word i of a type is a pointer.
type Mask uint32

// MaskOf returns T's mask, or false if T is larger than [MaxSize].
func MaskOf[T any]() (Mask, bool) {
	t := reflect.TypeFor[T]()
	if t.Size() > MaxSize {
		return 0, false
	}
	return maskAt(t, 0), true
}

func maskAt(t reflect.Type, offset uintptr) (m Mask) {
	if t.Size() == 0 {
		return 0
	}
	switch t.Kind() {
	case reflect.Pointer, reflect.UnsafePointer, reflect.Map, reflect.Chan,
		reflect.Func, reflect.String, reflect.Slice:
		m = 0b1 << (offset / wordSize)
	case reflect.Interface:
		m = 0b11 << (offset / wordSize)
	case reflect.Array:
		for i := range uintptr(t.Len()) {
			m |= maskAt(t.Elem(), offset+i*t.Elem().Size())
		}
	case reflect.Struct:
		for i := range t.NumField() {
			m |= maskAt(t.Field(i).Type, offset+t.Field(i).Offset)
		}
	}
	return m
}

// Single reports whether one atomic access moves all of a T.
func Single[T any]() bool {
	return unsafe.Sizeof(Cell[T]{}) <= wordSize
}

// Load copies the shared cell src to the private cell dst, one atomic load for
// each word. m is T's mask.
//
// The size of T is a constant, so up to three words leave no loop at all.
func Load[T any](dst, src *Cell[T], m Mask) {
	inline.Do4(func() {
		d, s, size := unsafe.Pointer(dst), unsafe.Pointer(src), unsafe.Sizeof(*src)
		if size&wordSize != 0 {
			loadWord(d, s, size-wordSize, m)
		}
		if o := size &^ (4*wordSize - 1); size&(2*wordSize) != 0 {
			loadWord(d, s, o, m)
			loadWord(d, s, o+wordSize, m)
		}
		for n := size / (4 * wordSize); n > 0; n-- {
			loadWord(d, s, 0, m)
			loadWord(d, s, wordSize, m)
			loadWord(d, s, 2*wordSize, m)
			loadWord(d, s, 3*wordSize, m)
			if n == 1 {
				break // or the pointers could pass the end
			}
			d, s, m = unsafe.Add(d, 4*wordSize), unsafe.Add(s, 4*wordSize), m>>4
		}
	})
}

// loadWord copies the word at offset o.
func loadWord(dst, src unsafe.Pointer, o uintptr, m Mask) {
	if d, s := unsafe.Add(dst, o), unsafe.Add(src, o); m>>(o/wordSize)&1 != 0 {
		*(*unsafe.Pointer)(d) = atomic.LoadPointer((*unsafe.Pointer)(s))
	} else {
		*(*uintptr)(d) = atomic.LoadUintptr((*uintptr)(s))
	}
}

// Store copies v to the shared cell dst, one atomic store for each word that
// differs. m is T's mask. Stores to one cell must not run concurrently.
func Store[T any](dst *Cell[T], v T, m Mask) {
	inline.Do4(func() {
		src := Cell[T]{V: v}
		for o := uintptr(0); o < unsafe.Sizeof(src); o += wordSize {
			d, s := unsafe.Add(unsafe.Pointer(dst), o), unsafe.Add(unsafe.Pointer(&src), o)
			switch {
			case *(*uintptr)(d) == *(*uintptr)(s):
			case m&1 != 0:
				atomic.StorePointer((*unsafe.Pointer)(d), *(*unsafe.Pointer)(s))
			default:
				atomic.StoreUintptr((*uintptr)(d), *(*uintptr)(s))
			}
			m >>= 1
		}
	})
}

// Release sets the pointers in the shared cell dst to nil. m is T's mask.
func Release[T any](dst *Cell[T], m Mask) {
	for ; m != 0; m &= m - 1 {
		o := uintptr(bits.TrailingZeros32(uint32(m))) * wordSize
		atomic.StorePointer((*unsafe.Pointer)(unsafe.Add(unsafe.Pointer(dst), o)), nil)
	}
}

// Borrow returns a string that shares the memory of b. It hides that from escape
// analysis, so b may stay on its owner's stack. The string must therefore never be
// stored in the heap, nor outlive the call that was given b.
//
// A stack moves only at a call, and there is none while the address is an integer.
//
//go:nocheckptr
//go:norace
func Borrow(b []byte) string {
	address := uintptr(unsafe.Pointer(unsafe.SliceData(b)))
	return unsafe.String(*(**byte)(unsafe.Pointer(&address)), len(b))
}

// As returns v as a U. Both types must have the same layout.
func As[U, T any](v T) U {
	return *(*U)(unsafe.Pointer(&v))
}

// Size returns the size of a T in bytes. It compiles to a constant.
func Size[T any]() uintptr {
	var v *T
	return unsafe.Sizeof(*v)
}

// StackHint returns a number that stays the same between a goroutine's calls
// from one place, and mostly differs between goroutines: the page of its stack.
func StackHint() uint32 {
	var local byte
	return uint32(uintptr(unsafe.Pointer(&local)) >> 11)
}
