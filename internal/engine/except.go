package engine

import "slices"

// VictimExcept is Victim among the entries that are not busy; exactly n are. Each
// busy entry that comes up counts as used, so that it is soon out of the way.
func (e *Engine[K, V]) VictimExcept(skip uint32, n int, busy func(i uint32) bool) uint32 {
	if others := e.Len - n; others == 0 || others == 1 && skip != 0 && !busy(skip) {
		return 0
	}
	var first uint32
	for last := skip; n >= 0; n-- {
		i := e.Victim(last)
		if i == skip {
			i = e.Victim(skip)
		}
		if !busy(i) {
			return i
		}
		if i == first {
			break // the policy is not moved by these uses
		}
		if last = i; first == 0 {
			first = i
		}
		e.Use(i)
	}
	order := e.Order()
	return order[slices.IndexFunc(order, func(i uint32) bool { return i != skip && !busy(i) })]
}
