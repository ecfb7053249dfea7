package forecast

import (
	"math"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/policy"
)

// A mini is a scaled-down cache of hashes. An entry expires when it would have at
// the mini's capacity. Its value is the deadline last seen in the real cache, or
// refilling.
type mini struct {
	entries  engine.Engine[uint64, int64]
	capacity int64
	full     int64   // the capacity that it stands for
	rate     float64 // the share of the keys that it sees
}

// refilling marks a key that the real cache has missed, and so is about to store.
const refilling = -1

// miniHash folds in the high half, as sampling leaves the low one small.
func miniHash(hash uint64) uint32 { return uint32(hash * 0x9e3779b97f4a7c15 >> 32) }

func (m *mini) find(hash uint64) uint32 { return m.entries.Find(hash, miniHash(hash)) }

func (m *mini) resize(full int64, rate float64) {
	m.full = full
	m.setRate(rate)
	m.entries.Expect(m.capacity, m.capacity)
	m.evictTo(m.capacity, 0)
	m.entries.Shrink()
}

func (m *mini) setRate(rate float64) {
	m.rate, m.capacity = rate, max(int64(min(math.Round(float64(m.full)*rate), 1<<62)), 1)
}

// read looks up a key, and reports whether it was there. If only the real cache
// has it, read stores it, as the application would have.
func (m *mini) read(seen Sighting, realHit bool) (hit bool) {
	if m.entries.Timed() {
		m.entries.Sweep(seen.Now, math.MaxInt, func(i uint32) { m.entries.Remove(i, false) })
	}
	at := m.find(seen.Hash)
	if at == 0 {
		m.entries.Miss(miniHash(seen.Hash))
	} else {
		m.entries.Use(at)
	}
	switch {
	case realHit && (at == 0 || m.entries.Value(at) != seen.Deadline):
		m.put(at, seen, seen.Deadline)
	case !realHit && at != 0:
		m.entries.Update(at, refilling, metaOf(m.entries.WeightOf(at), 0, m.entries.Deadline(at)))
	}
	return at != 0
}

// write stores a key. If that only fills a miss of the real cache, then here, where
// the lookup hit, it is no use and does not restart the TTL.
func (m *mini) write(seen Sighting, overwrite bool) {
	at, deadline := m.find(seen.Hash), seen.Deadline
	if seen.Consults {
		m.entries.Consult(at, miniHash(seen.Hash))
	}
	switch {
	case at == 0:
	case overwrite || m.entries.Value(at) != refilling:
		m.entries.Wrote(at)
	case !seen.Idles:
		deadline = min(deadline, m.entries.Deadline(at))
	}
	m.put(at, seen, deadline)
}

func (m *mini) remove(hash uint64) {
	if at := m.find(hash); at != 0 {
		m.entries.Remove(at, false)
	}
}

// retain removes the keys that are no longer sampled.
func (m *mini) retain(sampled func(hash uint64) bool) {
	for _, hash := range m.entries.Keys(nil) {
		if !sampled(hash) {
			m.remove(hash)
		}
	}
}

// put stores a sighting whose entry is at, or 0.
func (m *mini) put(at uint32, seen Sighting, deadline int64) {
	if seen.Weight > m.full {
		m.remove(seen.Hash)
		return
	}
	weight := m.scaledWeight(seen)
	m.evictTo(m.capacity-weight, at)
	if at != 0 {
		m.entries.Update(at, seen.Deadline, metaOf(weight, seen.Cost, deadline))
	} else {
		m.entries.Insert(seen.Hash, miniHash(seen.Hash), seen.Deadline, metaOf(weight, seen.Cost, deadline))
	}
}

// scaledWeight is an entry's real weight, unless that is a large part of the mini. An entry that
// is a small part of the real cache could be too heavy, and if it is hot, its misses would swamp all.
func (m *mini) scaledWeight(seen Sighting) int64 {
	return min(seen.Weight, max(m.capacity/8, int64(float64(seen.Weight)*m.rate), 1), m.capacity)
}

func metaOf(weight int64, cost policy.Cost, deadline int64) *engine.Meta {
	return &engine.Meta{Weight: weight, Cost: cost, Times: table.Times{Expires: deadline, Idle: clock.Never, Stale: clock.Never}}
}

func (m *mini) evictTo(limit int64, keep uint32) {
	m.entries.EvictTo(limit, keep, func(uint64, int64) {})
}
