package adaptive

import (
	"math"

	"github.com/shardlru/shardlru/internal/engine/table"
)

// This file finds a shard's victim.

const (
	// A search for a victim looks at so many entries, spread over so many places in the
	// table. A new table fills in order, so in one place all entries could be young.
	// It looks at half as many while nothing is read, as there is then little to choose.
	searchEntries, searchPlaces = 16, 4

	// However little of the weight the light entries hold, it looks at so many of them.
	minLightEntries = searchPlaces

	// While each new entry is worth less than the last search's runner-up, as in a
	// scan or a loop, only one eviction in so many searches.
	searchEvery = 4

	// nearlyDue is the age that starts at half a turnover.
	nearlyDue ageBin = 12

	// A key that has just come back stays only if it is worth twice the victim.
	// Otherwise the keys of a loop, which are all alike, would push each other out
	// on the strength of noise.
	admissionMargin = Octave
)

// A search is how far the search for victims has come.
type search struct {
	victim, runnerUp uint32
	next             uint32 // the offset at which to go on
	time             uint32 // by the clock
	skip             uint32
	record           record // the victim's
}

// A rank is an entry's worth above its slot, so that the least of several ranks
// is found without a branch.
type rank uint64

// noRank is above every rank, and its slot is 0.
const noRank rank = math.MaxUint32 << 32

// rankOf returns noRank for a free slot.
func rankOf(values *values, now uint32, mark uint64, i uint32) rank {
	if !table.Occupied(mark) {
		return noRank
	}
	return rank(values.worth(record(mark), now))<<32 | rank(i)
}

// leastTwo returns the least two ranks among the next n or so entries other than skip,
// and where to go on. The marks are in searchPlaces parts, and from is an offset in each.
func (v *values) leastTwo(marks []table.Mark, from uint32, n int, skip, now uint32) (best, second rank, next uint32) {
	best, second = noRank, noRank
	span := (uint(len(marks)) + searchPlaces - 1) / searchPlaces
	start := uint(from % uint32(span))
	for n > 0 {
		for i := start; i < uint(len(marks)); i += span {
			if mark := marks[i].Load(); table.Occupied(mark) {
				n--
				if uint32(i) != skip {
					r := rank(uint32(v.worth(record(mark), now)))<<32 | rank(i)
					best, second = min(best, r), min(second, max(best, r))
				}
			}
		}
		start++
		if start == span {
			start = 0
		}
	}
	return best, second, uint32(start)
}

// Victim picks among the newest entry, the last runner-up, some heavy entries and the next slots.
func (p *Shard) Victim(skip uint32) uint32 {
	if p.columns.Len <= int(min(skip, 1)) {
		return 0
	}
	marks, values, now := p.columns.Marks, p.family.values.Load(), p.family.clock.now()
	// A write may ask several times: on the fast path, on the slow one, and for other shards.
	if last := &p.proposed; last.victim != 0 && last.skip == skip && last.time == now && last.record == p.record(last.victim) {
		return last.victim
	}
	newest, runnerUp := noRank, noRank
	if i := p.newest; i != skip {
		newest = rankOf(values, now, marks[i].Load(), i)
		if newest != noRank && p.record(i).returned() {
			newest -= admissionMargin << 32
		}
	}
	if i := p.search.runnerUp; i != skip && i != p.newest {
		runnerUp = rankOf(values, now, marks[i].Load(), i)
	}
	if newest>>32 <= runnerUp>>32 && runnerUp != noRank && p.removals%searchEvery != 0 {
		p.proposed.victim = 0
		return uint32(newest)
	}
	// While nothing is read there is little to choose, so a runner-up that is old enough leaves
	// without a search.
	unread := p.family.unread.Load()
	if unread != 0 && runnerUp < newest && p.record(uint32(runnerUp)).age(now) >= nearlyDue {
		p.proposed = search{victim: uint32(runnerUp), next: p.search.next, time: now, skip: skip, record: p.record(uint32(runnerUp))}
		return uint32(runnerUp)
	}

	// The start also moves with the clock. A shard that is asked and not followed
	// would otherwise offer the same few entries for ever.
	from := p.search.next + (now-p.search.time)/tick*(searchEntries/searchPlaces)
	n := searchEntries >> unread
	best, second := noRank, noRank
	if p.columns.Weights != nil && p.columns.Len > n {
		best, second, n = p.searchHeavies(values, n, skip, now)
	}
	light, nextLight, next := values.leastTwo(marks[:p.highest+1], from, min(n, p.columns.Len), skip, now)
	if light != best {
		best, second = min(best, light), min(second, max(best, light))
	}
	if nextLight != best {
		second = min(second, nextLight)
	}
	if uint32(runnerUp) != uint32(best) {
		best, second = min(best, runnerUp), min(second, max(best, runnerUp))
	}
	if newest>>32 <= best>>32 { // a tie goes against the newcomer
		if uint32(best) != p.newest {
			second = best
		}
		best = newest
	}
	p.proposed = search{uint32(best), uint32(second), next, now, skip, p.record(uint32(best))}
	return uint32(best)
}

// searchHeavies does the heavy entries' part of a search of n. It returns their least two
// ranks, and how many entries are left to look at.
func (p *Shard) searchHeavies(values *values, n int, skip, now uint32) (best, second rank, left int) {
	if from := p.family.heavy.Load(); from != p.heavies.from {
		p.heavies = indexHeavies(p.columns, from)
	}
	var sample [2 * searchEntries]uint32
	found := p.heavies.sample(sample[:], n, p.columns.Weight, uint32(mix(p.salt+uint64(p.removals+now))>>32))
	best, second = noRank, noRank
	marks := p.columns.Marks
	for _, i := range sample[:found] {
		if i != skip {
			r := rank(uint32(values.worth(record(marks[i].Load()), now)))<<32 | rank(i)
			best, second = min(best, r), min(second, max(best, r))
		}
	}
	return best, second, max(n-found, minLightEntries)
}

// Retract forgets the last call of Victim.
func (p *Shard) Retract() { p.proposed.victim = 0 }

// Order needs an entry. It sorts by counting, as worths are few. A general sort would
// double the time that a snapshot takes.
func (p *Shard) Order(slots []uint32) []uint32 {
	marks, values, now := p.columns.Marks, p.family.values.Load(), p.family.clock.now()
	ranks, least, most := make([]rank, 0, p.columns.Len), noRank, rank(0)
	for i := table.First; i < len(marks); i++ {
		if r := rankOf(values, now, marks[i].Load(), uint32(i)); r != noRank {
			ranks, least, most = append(ranks, r), min(least, r), max(most, r)
		}
	}
	bucket := func(r rank) rank { return (r>>32 - least>>32) / worthStep }
	starts := make([]int, bucket(most)+2)
	starts[0] = len(slots)
	for _, r := range ranks {
		starts[bucket(r)+1]++
	}
	for b := 1; b < len(starts); b++ {
		starts[b] += starts[b-1]
	}
	slots = append(slots, make([]uint32, len(ranks))...)
	for _, r := range ranks {
		slots[starts[bucket(r)]] = uint32(r)
		starts[bucket(r)]++
	}
	return slots
}
