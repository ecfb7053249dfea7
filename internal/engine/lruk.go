package engine

// Under LRU-K the entrance is the history queue, and an entry's state there is
// its number of uses.

func (o *order) touchLRUK(i uint32) {
	switch uses := o.states[i]; {
	case uses == 0:
		o.moveToFront(mainQueue, i)
	case int64(uses)+1 >= int64(o.spec.k) || uses+1 == 0:
		o.promote(i)
	default:
		o.states[i]++
		o.moveToFront(entrance, i)
	}
}

// victimLRUK takes from history while that holds more than its share of room.
func (o *order) victimLRUK(skip uint32, room int64) uint32 {
	history, main := o.oldest(entrance, skip), o.oldest(mainQueue, skip)
	if main == 0 || history != 0 && float64(o.entered) > o.spec.history*float64(room) {
		return history
	}
	return main
}
