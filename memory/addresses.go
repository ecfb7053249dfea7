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
	number uintptr // 0: the slot is empty
	bitmap *bitmap // may be nil, or out of date, if the page is full

	// fullUntil is set once a range has covered the page. The set then has every address
	// up to there, so a visit can skip the pages between. Without that, each of many
	// slices of one large array would take time for all of the array.
	fullUntil uintptr
}

// A bitmap has a bit for each byte of a page.
type bitmap [pageSize / 64]uint64

// add adds size addresses from start on, and returns how many were there before.
func (s *addressSet) add(start, size uintptr) (seen uintptr) {
	// Most objects lie within one word of a bitmap that exists, and are new.
	if start%64+size <= 64 && s.table != nil {
		if p := &s.table[s.slotOf(start/pageSize)]; p.bitmap != nil && p.fullUntil == 0 {
			word, mask := &p.bitmap[start%pageSize/64], (uint64(1)<<size-1)<<(start%64)
			if *word&mask == 0 {
				*word |= mask
				return 0
			}
		}
	}
	return s.visit(start, size, true)
}

// count returns how many of size addresses from start on are in the set.
func (s *addressSet) count(start, size uintptr) uintptr { return s.visit(start, size, false) }

func (s *addressSet) visit(start, size uintptr, add bool) (seen uintptr) {
	for end := start + size; start < end; {
		p, offset := s.page(start/pageSize), start%pageSize
		n := min(end-start, pageSize-offset)
		switch {
		case p.fullUntil != 0:
			n = min(end, p.fullUntil) - start
			seen += n
		case p.bitmap != nil:
			seen += p.bitmap.visit(offset, n, add)
		case add && n < pageSize:
			p.bitmap = s.newBitmap()
			p.bitmap.visit(offset, n, true)
		}
		if add && n >= pageSize {
			p.fullUntil = max(p.fullUntil, end)
		}
		start += n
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

// page returns the page with the given number, and enters it in the table if it is new.
func (s *addressSet) page(number uintptr) *page {
	if 2*len(s.used) >= len(s.table) {
		s.grow()
	}
	slot := s.slotOf(number)
	if s.table[slot].number == 0 {
		s.table[slot].number, s.used = number, append(s.used, slot)
	}
	return &s.table[slot]
}

// slotOf returns the slot that a page has, or would get.
func (s *addressSet) slotOf(number uintptr) int {
	mask := len(s.table) - 1
	slot := hash(number) & mask
	for s.table[slot].number != number && s.table[slot].number != 0 {
		slot = (slot + 1) & mask
	}
	return slot
}

// hash is Fibonacci hashing, to a number that is not negative.
func hash(x uintptr) int { return int(uint64(x) * 0x9e3779b97f4a7c15 >> 33) }

func (s *addressSet) grow() {
	old := s.table
	s.table = make([]page, max(2*len(old), 128))
	for i, slot := range s.used {
		s.used[i] = s.slotOf(old[slot].number)
		s.table[s.used[i]] = old[slot]
	}
}

func (s *addressSet) newBitmap() *bitmap {
	last := len(s.spare) - 1
	if last < 0 {
		return new(bitmap)
	}
	b := s.spare[last]
	*b, s.spare = bitmap{}, s.spare[:last]
	return b
}

// reset empties the set, and keeps its memory.
func (s *addressSet) reset() {
	for _, slot := range s.used {
		if b := s.table[slot].bitmap; b != nil {
			s.spare = append(s.spare, b)
		}
		s.table[slot] = page{}
	}
	s.used = s.used[:0]
}
