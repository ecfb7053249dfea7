// Package list is an intrusive doubly linked list: each item holds its own link, so
// adding one allocates nothing.
package list

// A List is a queue of items. The zero List is empty.
type List[T any] struct{ front, back *Link[T] }

// A Link is an item's place in a List.
type Link[T any] struct {
	prev, next *Link[T]
	item       *T // nil unless it is in a list
}

// Listed reports whether the link is in a list.
func (at *Link[T]) Listed() bool { return at.item != nil }

// Next returns the item after this link's, or nil.
func (at *Link[T]) Next() *T { return at.next.itemOrNil() }

func (at *Link[T]) itemOrNil() *T {
	if at == nil {
		return nil
	}
	return at.item
}

// First returns the oldest item, or nil.
func (l *List[T]) First() *T { return l.front.itemOrNil() }

// Last returns the newest item, or nil.
func (l *List[T]) Last() *T { return l.back.itemOrNil() }

// Push appends item, whose link at must be in no list.
func (l *List[T]) Push(at *Link[T], item *T) {
	at.prev, at.item = l.back, item
	if l.back == nil {
		l.front = at
	} else {
		l.back.next = at
	}
	l.back = at
}

// Remove takes out the item whose link is at, which must be in l.
func (l *List[T]) Remove(at *Link[T]) {
	if at.prev == nil {
		l.front = at.next
	} else {
		at.prev.next = at.next
	}
	if at.next == nil {
		l.back = at.prev
	} else {
		at.next.prev = at.prev
	}
	*at = Link[T]{}
}

// All yields the items, oldest first. The loop's body may remove the one that it
// is given.
func (l *List[T]) All(yield func(*T) bool) {
	for at := l.front; at != nil; {
		item, next := at.item, at.next
		if !yield(item) {
			return
		}
		at = next
	}
}
