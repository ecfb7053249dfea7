package forecast

import "slices"

// restoredLookups is how many lookups the sample must expect to have seen before a restored
// cache has a forecast. Such a cache is full from its first lookup, so the sizes differ at
// once, and each sampled lookup stands for many. This many leave an error of about a point.
const restoredLookups = 2048

// A Snapshot is the sampled entries of a snapshot that is being restored.
//
// The copies cannot just follow the real cache's stores. Those come coldest first, so a
// smaller copy would fill up with the cold entries, and a larger one would never see the
// entries that the real cache has no room for.
type Snapshot struct {
	limit    uint64 // as the Forecaster's, or lower
	room     int64  // the largest size
	weighted bool
	entries  []Sighting // coldest first
}

// NewSnapshot returns an empty Snapshot, or nil if f is nil.
func (f *Forecaster) NewSnapshot() *Snapshot {
	if f == nil {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return &Snapshot{limit: f.limit.Load(), room: f.scaled(sizes - 1), weighted: f.weighted}
}

// Samples reports whether a key is in the sample.
func (s *Snapshot) Samples(hash uint64) bool { return uint64(uint32(hash)) < s.limit }

// Add takes a sampled entry that is hotter than all before it.
func (s *Snapshot) Add(seen Sighting) {
	s.entries = append(s.entries, seen)
	if len(s.entries) > 2*maxEntries {
		s.trim()
	}
}

// trim drops what no copy has room for, and narrows the sample as Forecaster.bound does.
func (s *Snapshot) trim() {
	var largest mini
	for {
		largest.full = s.room
		largest.setRate(float64(s.limit) / allKeys)
		s.entries = largest.hottest(s.entries)
		if !s.weighted || len(s.entries) <= maxEntries || s.limit <= 1 {
			return
		}
		s.limit = s.limit * 3 / 4
		s.entries = slices.DeleteFunc(s.entries, func(seen Sighting) bool { return !s.Samples(seen.Hash) })
	}
}

// Restore gives each copy the hottest entries of s that fit in its free room. total is the
// weight that the real cache holds after its own restore. s may be nil.
func (f *Forecaster) Restore(s *Snapshot, total int64) {
	if s == nil || len(s.entries) == 0 {
		return
	}
	s.trim()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.narrow(min(s.limit, f.limit.Load()))
	entries := slices.DeleteFunc(s.entries, func(seen Sighting) bool { return !f.Samples(seen.Hash) })
	last := len(minisOf(f)) - 1
	minisOf(f)[last].restore(entries)
	f.calibrate(total) // by the largest copy, before the others are filled
	for i := range last {
		minisOf(f)[i].restore(entries)
	}
	f.bound()
	if limit := f.limit.Load(); 0 < limit && limit < allKeys {
		f.readyAt = f.skipped + restoredLookups*allKeys/limit
	}
}

// restore adds the hottest of some entries, which come coldest first, and evicts nothing.
func (m *mini) restore(entries []Sighting) {
	absent := slices.DeleteFunc(slices.Clone(entries), func(seen Sighting) bool { return m.find(seen.Hash) != 0 })
	for _, seen := range m.hottest(absent) {
		m.entries.Restoring(0)
		m.put(m.find(seen.Hash), seen, seen.Deadline)
	}
}

// hottest returns those of entries that fit in the free room, if the last is taken first.
// It reuses the slice.
func (m *mini) hottest(entries []Sighting) []Sighting {
	free, first := m.capacity-m.entries.Weight, len(entries)
	for _, seen := range slices.Backward(entries) {
		if weight := m.scaledWeight(seen); seen.Weight <= m.full && weight <= free {
			free -= weight
			first--
			entries[first] = seen
		}
	}
	return entries[first:]
}
