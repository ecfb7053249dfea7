package engine

import "github.com/shardlru/shardlru/internal/policy"

const (
	// maxPasses is how many held victims one search passes over before it asks a
	// [policy.Crowd] for an entry that is not held.
	maxPasses = 8

	// A Crowd does not see the hits of a Marker, so the Marker picks among so many of
	// its entries.
	crowdSample = 8
)

// VictimExcept is Victim among the entries that are not held; exactly n are. It calls
// PassOver for the held entries that come up, so that they are soon out of the way.
func (e *Engine[K, V]) VictimExcept(skip uint32, n int, held func(i uint32) bool) uint32 {
	if others := e.Len - n; others == 0 || others == 1 && skip != 0 && !held(skip) {
		return 0
	}
	last := skip
	for range maxPasses {
		i := e.RareVictim(last) // the last one may come up again, if it is alone in its queue
		if i == skip {
			i = e.RareVictim(skip)
		}
		if !held(i) {
			return i
		}
		e.PassOver(i)
		last = i
	}
	return e.victimOfCrowd(skip, held)
}

func (e *Engine[K, V]) victimOfCrowd(skip uint32, held func(i uint32) bool) uint32 {
	e.applyLog()
	crowd, ok := e.policy.(*policy.Crowd)
	if !ok {
		crowd = policy.NewCrowd(e.policy, &e.Columns)
		e.setPolicy(crowd)
	}
	victim := crowd.Unheld(skip, held)
	for n := 1; e.marker != nil && victim != 0 && n < crowdSample; n++ {
		crowd.Spare(victim)
		other := crowd.Unheld(skip, held)
		crowd.Spare(other)
		if e.marker.Worth(e.Candidate(other)) < e.marker.Worth(e.Candidate(victim)) {
			victim = other
		}
	}
	return victim
}

// PassOver records that entry i was the victim, but is held. Under LRU and LRU-K that
// is a use.
func (e *Engine[K, V]) PassOver(i uint32) {
	if e.marker == nil {
		e.Use(i)
	} else {
		e.marker.PassOver(i)
	}
}

// Released must be told when an entry stops being held.
func (e *Engine[K, V]) Released(key K, hash uint32) {
	crowd, ok := e.policy.(*policy.Crowd)
	if !ok {
		return
	}
	if i := e.Find(key, hash); i != 0 {
		crowd.Spare(i)
	}
}
