package memory

import (
	"cmp"
	"slices"
	"unsafe"
)

// An objectSet adds up ranges of memory. It takes ranges that overlap, such as a
// string and its substrings, or a struct and one of its fields, for one allocation.
//
// Ranges wait in a list, to be merged before they are rounded. To sort the list takes
// longer than all the rest of a walk, so that is done only after a partial overlap.
type objectSet struct {
	bytes    addressSet
	list     []object
	overlaps bool  // some ranges in the list do
	total    int64 // the heap bytes of the ranges that are not in the list
}

// maxListed bounds the list, which would otherwise be larger than a value of many small
// objects. Overlapping ranges that are further apart are rounded separately.
const maxListed = 1 << 12

type object struct {
	start, end uintptr
	fresh      uintptr // how many of its bytes no earlier range had
	pointers   bool
}

// add adds size bytes at p, unless they take no heap.
func (s *objectSet) add(p unsafe.Pointer, size uintptr, pointers bool) {
	if size == 0 || isSmallInteger(p) || isSentinel(uintptr(p)) {
		return
	}
	seen := s.bytes.add(uintptr(p), size)
	if seen == size {
		return
	}
	if len(s.list) == maxListed {
		s.flush()
	}
	s.overlaps = s.overlaps || seen > 0
	s.list = append(s.list, object{uintptr(p), uintptr(p) + size, size - seen, pointers})
}

// addBox adds the box of an interface, and reports false if it was there before. What
// takes no heap is new each time. No pointer or slice can point into a box, so it need
// not wait in the list. Decoded JSON has nearly as many boxes as strings.
func (s *objectSet) addBox(p unsafe.Pointer, l *layout) (isNew bool) {
	if l.size == 0 || isSmallInteger(p) {
		return true
	}
	fresh := l.size - s.bytes.add(uintptr(p), l.size)
	s.total += allocated(fresh, l.pointers)
	return fresh > 0
}

// flush empties the list, and returns the heap bytes of all the set's allocations.
func (s *objectSet) flush() int64 {
	if s.overlaps {
		s.merge()
	}
	for _, o := range s.list {
		s.total += allocated(o.fresh, o.pointers)
	}
	s.list, s.overlaps = s.list[:0], false
	return s.total
}

func (s *objectSet) merge() {
	slices.SortFunc(s.list, func(a, b object) int { return cmp.Compare(a.start, b.start) })
	merged := s.list[:1]
	for _, o := range s.list[1:] {
		if last := &merged[len(merged)-1]; o.start < last.end {
			last.end, last.pointers = max(last.end, o.end), last.pointers || o.pointers
			last.fresh += o.fresh
		} else {
			merged = append(merged, o)
		}
	}
	s.list = merged
}

func (s *objectSet) reset() {
	s.bytes.reset()
	s.list, s.overlaps, s.total = s.list[:0], false, 0
}
