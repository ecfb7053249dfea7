package flight

// A list is a queue whose links live inside its items, so that adding an item
// allocates nothing. The zero list is empty.
type list[T any] struct{ front, back *link[T] }

// A link is an item's place in a list.
type link[T any] struct {
	prev, next *link[T]
	item       *T // nil unless it is in a list
}

// first returns the oldest item, or nil.
func (l *list[T]) first() *T {
	if l.front == nil {
		return nil
	}
	return l.front.item
}

func (l *list[T]) push(at *link[T], item *T) {
	at.prev, at.item = l.back, item
	if l.back == nil {
		l.front = at
	} else {
		l.back.next = at
	}
	l.back = at
}

func (l *list[T]) remove(at *link[T]) {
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
	*at = link[T]{}
}

// all yields the items, oldest first. The loop's body may remove the one that it
// is given.
func (l *list[T]) all(yield func(*T) bool) {
	for at := l.front; at != nil; {
		item, next := at.item, at.next
		if !yield(item) {
			return
		}
		at = next
	}
}

func (at *link[T]) listed() bool { return at.item != nil }
