package memory

import (
	"cmp"
	"slices"
	"unsafe"
)

// An objectSet adds up ranges of memory. It takes ranges that overlap, such as a
// string and its substrings, or a struct and one of its fields, for one allocation.
//
// To sort and merge the list would be enough, but takes longer than all the rest of
// a walk. So that is done only if the set of bytes has shown a partial overlap.
type objectSet struct {
	list     []object
	bytes    addressSet
	overlaps bool
}

type object struct {
	start, end uintptr
	pointers   bool
}

// add adds size bytes at p, and reports false if all of them were there before. What
// takes no heap is not added, and is new each time.
func (s *objectSet) add(p unsafe.Pointer, size uintptr, pointers bool) (isNew bool) {
	if size == 0 || isSmallInteger(p) {
		return true
	}
	seen := s.bytes.add(uintptr(p), size)
	if seen == size {
		return false
	}
	s.overlaps = s.overlaps || seen > 0
	s.list = append(s.list, object{uintptr(p), uintptr(p) + size, pointers})
	return true
}

// size returns the heap bytes of the set's allocations.
func (s *objectSet) size() (size int64) {
	if s.overlaps {
		s.merge()
	}
	for _, o := range s.list {
		size += allocated(o.end-o.start, o.pointers)
	}
	return size
}

func (s *objectSet) merge() {
	slices.SortFunc(s.list, func(a, b object) int { return cmp.Compare(a.start, b.start) })
	merged := s.list[:1]
	for _, o := range s.list[1:] {
		if last := &merged[len(merged)-1]; o.start < last.end {
			last.end, last.pointers = max(last.end, o.end), last.pointers || o.pointers
		} else {
			merged = append(merged, o)
		}
	}
	s.list = merged
}

func (s *objectSet) reset() {
	s.bytes.reset()
	s.list, s.overlaps = s.list[:0], false
}
