package memory

import (
	"math/bits"
	"slices"
	"sort"
)

// An addressSet is a set of addresses: a bitmap for each page of memory that has any.
// A value's objects were mostly allocated together, so they lie on few pages.
//
// A large range would take time and memory for each of its pages, so it goes in a list instead.
type addressSet struct {
	table []page // a hash table, at most half full
	used  []int  // the slots of table that hold a page
	spare []*bitmap
	large []span // in order, and apart; the bitmaps within them no longer count
}

const minLarge = 16 * pageSize

type span struct{ start, end uintptr }

type page struct {
	number uintptr // 0: the slot is empty
	bitmap *bitmap // nil: the set has the whole page
}

// A bitmap has a bit for each byte of a page.
type bitmap [pageSize / 64]uint64

// add adds size addresses from start on, and returns how many were there before.
func (s *addressSet) add(start, size uintptr) (seen uintptr) {
	// Most objects lie within one word of a bitmap that exists, and are new.
	if size <= 64-start%64 && s.table != nil && len(s.large) == 0 {
		if p := &s.table[s.slotOf(start/pageSize)]; p.bitmap != nil {
			word, mask := &p.bitmap[start%pageSize/64], (uint64(1)<<size-1)<<(start%64)
			if *word&mask == 0 {
				*word |= mask
				return 0
			}
		}
	}
	return s.visit(span{start, start + size}, true)
}

// count returns how many of size addresses from start on are in the set.
func (s *addressSet) count(start, size uintptr) uintptr {
	return s.visit(span{start, start + size}, false)
}

// visit counts the addresses of r that are in the set, and adds them all if add is true.
func (s *addressSet) visit(r span, add bool) (seen uintptr) {
	isLarge := r.end-r.start >= minLarge
	first := sort.Search(len(s.large), func(i int) bool { return s.large[i].end >= r.start })
	next, rest, union := first, r, r
	for ; next < len(s.large) && s.large[next].start <= r.end; next++ {
		l := s.large[next]
		seen += s.visitPages(span{rest.start, l.start}, add && !isLarge)
		seen += min(l.end, r.end) - max(l.start, r.start)
		rest.start, union = l.end, span{min(union.start, l.start), max(union.end, l.end)}
	}
	seen += s.visitPages(rest, add && !isLarge)
	if add && isLarge {
		s.large = slices.Replace(s.large, first, next, union)
	}
	return seen
}

// visitPages is visit for a range that meets no large one. It goes through the pages of the
// range or those of the set, whichever are fewer.
func (s *addressSet) visitPages(r span, add bool) (seen uintptr) {
	if r.start >= r.end {
		return 0
	}
	first, last := r.start/pageSize, (r.end-1)/pageSize
	if !add && last-first >= uintptr(len(s.used)) {
		for _, slot := range s.used {
			if p := &s.table[slot]; first <= p.number && p.number <= last {
				seen += p.visit(r, false)
			}
		}
		return seen
	}
	for number := first; number <= last; number++ {
		if add && 2*len(s.used) >= len(s.table) {
			s.grow()
		}
		slot := s.slotOf(number)
		switch p := &s.table[slot]; {
		case p.number != 0:
			seen += p.visit(r, add)
		case add:
			p.number, s.used = number, append(s.used, slot)
			if r.start > number*pageSize || r.end < (number+1)*pageSize {
				p.bitmap = s.newBitmap()
				p.visit(r, true)
			}
		}
	}
	return seen
}

// visit is that of the set, for the part of r that lies on the page.
func (p *page) visit(r span, add bool) (seen uintptr) {
	start := max(r.start, p.number*pageSize)
	n := min(r.end-start, pageSize-start%pageSize)
	if p.bitmap == nil {
		return n
	}
	return p.bitmap.visit(start%pageSize, n, add)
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
	s.used, s.large = s.used[:0], s.large[:0]
}
