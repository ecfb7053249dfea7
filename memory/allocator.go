package memory

import (
	"math"
	"math/bits"
	"reflect"
	"slices"
	"unsafe"
)

// This file models how the Go runtime allocates. The tests compare it with the
// measured heap, so they fail if a release of Go changes the rules.

const (
	wordSize = unsafe.Sizeof(uintptr(0))
	pageSize = 8192

	tinySize = 4        // the smallest objects share blocks, and take about this much with the gaps
	maxSmall = 32 << 10 // larger objects take whole pages

	// A small object with pointers has a header if it is larger than maxHeaderless.
	headerSize    = 8
	maxHeaderless = wordSize * wordSize * 8
)

// sizeClasses has, at index i, the size of the block that holds 8*i bytes. The
// runtime reveals that as the capacity of a slice that it has grown.
var sizeClasses = func() (classes [maxSmall/8 + 1]uint16) {
	class := 0
	for i := range classes {
		if 8*i > class {
			class = cap(slices.Grow([]byte(nil), 8*i))
		}
		classes[i] = uint16(class)
	}
	return classes
}()

// allocated returns the heap bytes that an object of the given size takes.
func allocated(size uintptr, pointers bool) int64 {
	switch {
	case size > maxSmall-headerSize:
		return (int64(size) + pageSize - 1) &^ (pageSize - 1)
	case pointers && size > maxHeaderless:
		size += headerSize
	case !pointers && 0 < size && size <= tinySize:
		return tinySize
	}
	return int64(sizeClasses[(size+7)/8])
}

// A map is a header and a directory of hash tables, each an array of groups of slots.
// A map that fits in one group has no directory or table.
const (
	mapHeaderSize   = 16 + 4*wordSize
	tableHeaderSize = 16 + 2*wordSize
	groupSlots      = 8
	maxTableSlots   = 1024
	maxTableLen     = maxTableSlots * 7 / 8 // a table doubles, or splits, at 7/8 full
	maxInlineSize   = 128                   // a larger key or value is allocated alone
)

// A mapShape is what the size of a map depends on, apart from its length.
type mapShape struct {
	groupSize uintptr
	pointers  bool  // a group has some
	outside   int64 // the bytes of each entry that lie outside its slot
}

func shapeOf(t reflect.Type) (s mapShape) {
	slot := []reflect.StructField{{Name: "Key", Type: t.Key()}, {Name: "Value", Type: t.Elem()}}
	for i, f := range slot {
		if f.Type.Size() > maxInlineSize {
			s.outside += allocated(f.Type.Size(), hasPointers(f.Type))
			slot[i].Type = reflect.PointerTo(f.Type)
		}
		s.pointers = s.pointers || hasPointers(slot[i].Type)
	}
	s.groupSize = groupSlots * (1 + reflect.StructOf(slot).Size()) // a control byte for each slot
	return s
}

// size returns the bytes of a map that has grown to n entries, without what its keys
// and values point to.
func (s mapShape) size(n int) int64 {
	size := allocated(mapHeaderSize, true) + int64(n)*s.outside
	switch {
	case n == 0:
		return size
	case n <= groupSlots:
		return size + allocated(s.groupSize, s.pointers)
	}
	slots := min(uintptr(1)<<bits.Len(uint(n+(n-1)/7)), maxTableSlots)
	table := allocated(slots/groupSlots*s.groupSize, s.pointers) + int64(tableHeaderSize+wordSize)
	return size + int64(expectedTables(n)*float64(table))
}

// expectedTables returns the mean number of tables in a map of n entries. The keys
// fall into tables at random, so near a doubling some have split and some have not.
func expectedTables(n int) float64 {
	if n <= maxTableLen {
		return 1
	}
	total := 2.0
	for tables := 2.0; tables*maxTableLen < 2*float64(n); tables *= 2 {
		// A table's length is binomial, and so nearly normal. Each split adds a table.
		mean := float64(n) / tables
		variance := mean * (1 - 1/tables)
		total += tables * math.Erfc((maxTableLen-mean)/math.Sqrt(2*variance)) / 2
	}
	return total
}

// smallIntegers is the address of the runtime's table of the numbers below 256. An
// interface that holds one, or a bool, points there and not into the heap. So does
// a string that was converted from one byte.
var smallIntegers = func() uintptr {
	zero := uint64(sizeClasses[0]) // a constant would get an address of its own
	boxed := reflect.ValueOf(zero).Interface()
	return uintptr((*interfaceHeader)(unsafe.Pointer(&boxed)).data)
}()

func isSmallInteger(p unsafe.Pointer) bool { return uintptr(p)-smallIntegers < 256*8 }

// isSentinel reports whether an address is nil, or a small number of either sign, such as C code
// keeps in a pointer.
func isSentinel(address uintptr) bool { return address+pageSize < 2*pageSize }

type sliceHeader struct {
	data     unsafe.Pointer
	len, cap int
}

// An interfaceHeader is an any. If the dynamic type is a single pointer, data is the
// value. Otherwise it points to a copy of the value, the box, which never changes.
type interfaceHeader struct{ typ, data unsafe.Pointer }

// isBoxed reports whether an interface keeps a value of type t in a box.
func isBoxed(t reflect.Type) bool {
	if t.Size() != wordSize {
		return true
	}
	zero := reflect.Zero(t).Interface()
	return (*interfaceHeader)(unsafe.Pointer(&zero)).data != nil
}
