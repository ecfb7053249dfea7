package engine

import (
	"slices"

	"github.com/shardlru/shardlru/internal/policy"
	"github.com/shardlru/shardlru/internal/table"
)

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
		e.PassOver(i)
	}
	allowed := func(i uint32) bool { return i != skip && !busy(i) }
	if e.marker != nil { // its Order is a sort, and it may stay unmoved for many victims
		return e.leastOfSample(allowed, e.marker.Worth)
	}
	order := e.Order()
	return order[slices.IndexFunc(order, allowed)]
}

// leastOfSample returns the one that is worth least among a few allowed entries of a
// table with marks. Len picks the sample, so that to ask again gives the same answer.
func (e *Engine[K, V]) leastOfSample(allowed func(i uint32) bool, worth func(policy.Candidate) int32) (least uint32) {
	const sampleSize = 16
	slots := uint32(e.Slots())
	start := uint32(uint64(uint32(e.Len)*0x9e3779b9) * uint64(slots) >> 32)
	var leastWorth int32
	for n, left := uint32(0), sampleSize; n < slots && left > 0; n++ {
		if i := table.First + (start+n)%slots; table.Occupied(e.Marks[i].Load()) && allowed(i) {
			if w := worth(e.Candidate(i)); least == 0 || w < leastWorth {
				least, leastWorth = i, w
			}
			left--
		}
	}
	return least
}
