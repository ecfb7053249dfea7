package policy

import "github.com/shardlru/shardlru/internal/engine/table"

// lists are two circular lists of entries, newest first, linked by slot. Their
// heads are at 0 and 1, which hold no entry.
type lists []link

type link struct{ prev, next uint32 }

func (l lists) unlink(i uint32) {
	old := l[i]
	l[old.prev].next, l[old.next].prev = old.next, old.prev
}

func (l lists) pushFront(head, i uint32) {
	next := l[head].next
	l[i] = link{head, next}
	l[next].prev, l[head].next = i, i
}

func (l lists) moveToFront(head, i uint32) {
	l.unlink(i)
	l.pushFront(head, i)
}

// oldest returns the back of a list, passing over skip, or 0.
func (l lists) oldest(head, skip uint32) uint32 {
	i := l[head].prev
	if i == skip {
		i = l[i].prev
	}
	if i < table.First {
		return 0
	}
	return i
}

// appendList appends the entries of a list to slots, oldest first.
func (l lists) appendList(slots []uint32, head uint32) []uint32 {
	for i := l[head].prev; i != head; i = l[i].prev {
		slots = append(slots, i)
	}
	return slots
}

// moved returns a copy of l, which may be nil, after the moves, for n slots.
func (l lists) moved(moves table.Moves, n int) lists {
	if l == nil {
		l = lists{{0, 0}, {1, 1}}
	}
	l = table.Moved(l, moves, n)
	for i := 0; moves != nil && i < n; i++ {
		l[i] = link{moves[l[i].prev], moves[l[i].next]}
	}
	return l
}
