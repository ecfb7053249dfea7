package memory

import "math/bits"

// An addressSet is a set of addresses: a bitmap for each page of memory that has any.
// A value's objects were mostly allocated together, so they lie on few pages.
type addressSet struct {
	table []page // a hash table, at most half full
	used  []int  // the slots of table that hold a page
	spare []*bitmap
}

type page struct {
	number uintptr
	bitmap *bitmap // nil: the slot is empty
}

// A bitmap has a bit for each byte of a page.
type bitmap [pageSize / 64]uint64

// fullPage is shared by the pages that one range covers, so that a huge slice is
// cheap to add. It is never written.
var fullPage = func() (b bitmap) {
	b.visit(0, pageSize, true)
	return b
}()

// add adds size addresses from start on, and returns how many were there before.
func (s *addressSet) add(start, size uintptr) (seen uintptr) {
	// Most objects are small, and on a page that is known.
	if offset := start % pageSize; offset+size <= pageSize && s.table != nil {
		if b := s.table[s.slotOf(start/pageSize)].bitmap; b != nil && b != &fullPage {
			return b.visit(offset, size, true)
		}
	}
	return s.visit(start, size, true)
}

// count returns how many of size addresses from start on are in the set.
func (s *addressSet) count(start, size uintptr) uintptr { return s.visit(start, size, false) }

func (s *addressSet) visit(start, size uintptr, add bool) (seen uintptr) {
	for size > 0 {
		if 2*len(s.used) >= len(s.table) {
			s.grow()
		}
		number, offset := start/pageSize, start%pageSize
		slot, n := s.slotOf(number), min(size, pageSize-offset)
		switch b := s.table[slot].bitmap; {
		case b == &fullPage:
			seen += n
		case b != nil:
			seen += b.visit(offset, n, add)
		case add:
			s.table[slot], s.used = page{number, s.newBitmap(offset, n)}, append(s.used, slot)
		}
		start, size = start+n, size-n
	}
	return seen
}

// visit counts the set bits among the n from start on, and sets them all if add is true.
func (b *bitmap) visit(start, n uintptr, add bool) (seen uintptr) {
	for n > 0 {
		width := min(n, 64-start%64)
		mask := ^uint64(0) >> ((64 - width) % 64) << (start % 64)
		word := &b[start%pageSize/64]
		seen += uintptr(bits.OnesCount64(*word & mask))
		if add {
			*word |= mask
		}
		start, n = start+width, n-width
	}
	return seen
}

// slotOf returns the slot that a page has, or would get.
func (s *addressSet) slotOf(number uintptr) int {
	mask := len(s.table) - 1
	slot := int(uint64(number)*0x9e3779b97f4a7c15>>33) & mask
	for s.table[slot].number != number && s.table[slot].bitmap != nil {
		slot = (slot + 1) & mask
	}
	return slot
}

func (s *addressSet) grow() {
	old := s.table
	s.table = make([]page, max(2*len(old), 128))
	for i, slot := range s.used {
		s.used[i] = s.slotOf(old[slot].number)
		s.table[s.used[i]] = old[slot]
	}
}

// newBitmap returns a bitmap with n bits set from start on.
func (s *addressSet) newBitmap(start, n uintptr) (b *bitmap) {
	switch last := len(s.spare) - 1; {
	case n == pageSize:
		return &fullPage
	case last < 0:
		b = new(bitmap)
	default:
		b, s.spare = s.spare[last], s.spare[:last]
		*b = bitmap{}
	}
	b.visit(start, n, true)
	return b
}

// reset empties the set, and keeps its memory.
func (s *addressSet) reset() {
	for _, slot := range s.used {
		if b := s.table[slot].bitmap; b != &fullPage {
			s.spare = append(s.spare, b)
		}
		s.table[slot] = page{}
	}
	s.used = s.used[:0]
}
