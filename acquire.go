package shardlru

import (
	"slices"
)

// unheldVictim returns the entry other than keep that should leave next among those
// that nobody holds, or 0 if there is none.
func (s *shard[K, V]) unheldVictim(keep uint32) uint32 {
	if s.loads.held() == 0 {
		return s.entries.Victim(keep)
	}
	held := func(i uint32) bool { return s.loads.holds.Has(s.entries.Key(i)) }
	return s.entries.VictimExcept(keep, s.loads.holds.Len(), held)
}

// leaveHeld is told that the entries in slots leave by Clear. It keeps the events
// of those that are held for their last releases, and returns the others.
func (s *shard[K, V]) leaveHeld(slots []uint32, now int64) []uint32 {
	if s.loads.held() == 0 {
		return slots
	}
	return slices.DeleteFunc(slots, func(i uint32) bool {
		why := Removed
		if s.entries.Expired(i, now) {
			why = Expired
		}
		return s.loads.holds.Leave(s.entries.Key(i), s.entries.Value(i), why)
	})
}
