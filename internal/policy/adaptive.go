package policy

import (
	"math"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/table"
)

// Adaptive evicts the entry with the fewest expected hits for the room and time
// that it takes, as learned from entries like it. This is LHD (Beckmann, Chen and
// Cidon, "LHD: Improving Cache Hit Rate by Maximizing Hit Density", NSDI 2018),
// with ghosts, so that a key which returns after its eviction teaches as much as
// a hit does. Without them a policy never learns what it would have gained by
// keeping an entry longer.
//
//   - adaptive_record.go: what is known of an entry, which fits in its mark.
//   - adaptive_model.go: from counts of reuse to the value of each class and age.
//   - adaptive_group.go: the clock, and the counting that all shards share.
//   - ghost.go: the records of evicted keys.
//   - this file: one shard's part, which is chiefly the choice of a victim.

const (
	// A search for a victim looks at so many neighbouring entries, which are two
	// cache lines of marks. Searches go round the table.
	searchEntries = 16

	// While each new entry is worth less than the last search's runner-up, as in a
	// scan or a loop, only one eviction in so many searches.
	searchEvery = 4

	// A key that has just come back stays only if it is worth twice the victim.
	// Otherwise the keys of a loop, which are all alike, would push each other out
	// on the strength of noise.
	admissionMargin = octave
)

// adaptive is the policy of one shard. It keeps nothing for each entry but the
// low half of its mark.
type adaptive struct {
	// Calls without the lock read these.
	group *adaptiveGroup
	salt  uint64                       // tells this shard's hashes from those of others
	marks atomic.Pointer[[]table.Mark] // columns.Marks, for the census
	_     [64]byte

	columns  *table.Columns
	newest   uint32 // the slot of the latest insert
	highest  uint32 // no entry has a higher slot
	removals uint32

	// Victim leaves the state of its search in proposed, and Remove adopts it. So
	// to ask for a victim changes nothing.
	search, proposed search

	// The inserts that the group has not been told of, and their weight.
	inserts, weight uint64
}

// A search is how far the search for victims has come.
type search struct {
	victim, runnerUp uint32
	next             uint32 // the slot at which to go on
	time             uint32 // by the clock
}

func (p *adaptive) Clock() *Clock { return &p.group.clock }

func (p *adaptive) Worth(c Candidate) int32 { return p.group.Worth(c) }

func (p *adaptive) Resize(capacity int64) { p.group.resize(capacity) }

// Hit leaves a mark that has changed: someone else has recorded a hit, or the
// entry has gone.
func (p *adaptive) Hit(mark *table.Mark, seen uint64, hash uint32) {
	now := p.group.clock.now()
	old := record(seen)
	age := old.age(now)
	if age == justHit {
		return
	}
	random := mix(p.salt + uint64(hash) + uint64(now)<<32)
	if mark.CompareAndSwap(seen, seen>>32<<32|uint64(old.hit(old.class().after(age, random), now))) {
		p.group.countReuse(old.class(), age, random)
	}
}

func (p *adaptive) Use(i uint32) {
	mark := &p.columns.Marks[i]
	if seen := mark.Load(); p.group.clock.Due(seen) {
		p.Hit(mark, seen, p.columns.Hashes[i])
	}
}

// Miss counts the reuse of a ghost at once, as no Insert may follow.
func (p *adaptive) Miss(hash uint32) {
	key := p.ghostKey(hash)
	if slot, g := p.group.ghosts.Load().find(key); slot != nil {
		now := p.group.clock.now()
		if !g.missed() || g.age(now) != justInserted {
			slot.Store(uint32(newGhost(key, p.reuse(key, g, now), now) | ghostMissed))
		}
	}
}

func (p *adaptive) Insert(i uint32) uint32 {
	weight := p.columns.WeightOf(i)
	p.inserts++
	if p.weight += uint64(weight); p.weight >= p.group.batch.Load() {
		p.group.advance(p.inserts, p.weight)
		p.inserts, p.weight = 0, 0
		if &(*p.marks.Load())[0] != &p.columns.Marks[0] {
			p.show(p.columns.Marks) // a table that reseeds its index tells nobody
		}
	}
	now, key, class := p.group.clock.now(), p.ghostKey(p.columns.Hashes[i]), unusedClass(weight)
	if slot, g := p.group.ghosts.Load().find(key); slot != nil {
		slot.Store(0)
		if class = g.class(); !g.missed() {
			class = p.reuse(key, g, now)
		}
	}
	p.newest, p.highest = i, max(p.highest, i)
	if weight == 1 {
		return uint32(newRecord(class, now))
	}
	return uint32(newRecord(class, now).withWeight(weight))
}

func (p *adaptive) ghostKey(hash uint32) uint64 { return mix(p.salt + uint64(hash)) }

// reuse counts the return of an evicted key, and returns its new class.
func (p *adaptive) reuse(key uint64, g ghost, now uint32) class {
	age, random := g.age(now), mix(key+uint64(now))
	p.group.countReturn(g.class(), age, random)
	return g.class().after(age, random)
}

// Reweigh may overwrite a hit that comes at the same moment, which does no harm.
func (p *adaptive) Reweigh(i uint32, _ int64) {
	mark := &p.columns.Marks[i]
	seen := mark.Load()
	if r := record(seen).withWeight(p.columns.WeightOf(i)); r != record(seen) {
		mark.Store(seen>>32<<32 | uint64(r))
	}
}

// Remove leaves a ghost whatever the cause, so that a hot key which expires or is
// invalidated comes back hot. A cache that has never evicted needs none.
func (p *adaptive) Remove(i uint32, evicted bool) {
	if i == p.proposed.victim {
		p.search, p.proposed.victim = p.proposed, 0
	}
	ghosts := p.group.ghosts.Load()
	if ghosts == nil {
		if !evicted {
			return
		}
		ghosts = p.group.makeGhosts()
	}
	p.removals++
	key, r := p.ghostKey(p.columns.Hashes[i]), record(p.columns.Marks[i].Load())
	if evicted && !r.class().unused() {
		p.group.trial.countEviction()
	}
	ghosts.put(key, newGhost(key, r.class(), r.lastUse(p.group.clock.now())), p.removals)
}

// A rank is an entry's worth above its slot, so that the least of several ranks
// is found without a branch.
type rank uint64

const noRank rank = math.MaxUint64

// rankOf returns noRank for a free slot.
func rankOf(values *values, now uint32, mark uint64, i uint32) rank {
	return rank(values.worth(record(mark), now))<<32 | rank(i) | -rank(mark>>32&1)
}

// leastTwo returns the least two ranks among best, second and the entries other than
// skip from slot first to the end of marks. It also returns how many slots are free.
func (v *values) leastTwo(marks []table.Mark, first, skip, now uint32, best, second rank) (_, _ rank, free uint32) {
	for i := uint(first); i < uint(len(marks)); i++ {
		if mark := marks[i].Load(); !table.Occupied(mark) {
			free++
		} else if uint32(i) != skip {
			r := rank(uint32(v.worth(record(mark), now)))<<32 | rank(i)
			best, second = min(best, r), min(second, max(best, r))
		}
	}
	return best, second, free
}

// Victim picks among the newest entry, the last runner-up and the next slots.
func (p *adaptive) Victim(skip uint32) uint32 {
	if p.columns.Len <= int(min(skip, 1)) {
		return 0
	}
	marks, values, now := p.columns.Marks, p.group.values.Load(), p.group.clock.now()
	newest, runnerUp := noRank, noRank
	if i := p.newest; i != skip && i != 0 {
		mark := marks[i].Load()
		if newest = rankOf(values, now, mark, i); newest != noRank && record(mark).returned() {
			newest -= admissionMargin << 32
		}
	}
	if i := p.search.runnerUp; i != skip && i != p.newest && i != 0 {
		runnerUp = rankOf(values, now, marks[i].Load(), i)
	}
	if newest>>32 <= runnerUp>>32 && runnerUp != noRank && p.removals%searchEvery != 0 {
		p.proposed.victim = 0
		return uint32(newest)
	}

	// The start also moves with the clock. A shard that is asked and not followed
	// would otherwise offer the same few entries for ever.
	next := p.search.next + (now-p.search.time)/tick*searchEntries
	best, second := noRank, noRank
	for left := uint32(min(searchEntries, p.columns.Len)); left > 0; {
		if next > p.highest {
			next %= p.highest + 1
		}
		end := min(next+left, p.highest+1)
		var free uint32
		best, second, free = values.leastTwo(marks[:end], next, skip, now, best, second)
		next, left = end, left-(end-next-free)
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
	if second == noRank {
		second = 0
	}
	p.proposed = search{uint32(best), uint32(second), next, now}
	return uint32(best)
}

func (p *adaptive) Retract() { p.proposed.victim = 0 }

// Order sorts by counting, as worths are few. A general sort would double the time
// that a snapshot takes.
func (p *adaptive) Order(slots []uint32) []uint32 {
	marks, values, now := p.columns.Marks, p.group.values.Load(), p.group.clock.now()
	ranks, least, most := make([]rank, 0, p.columns.Len), noRank, rank(0)
	for i := table.First; i < len(marks); i++ {
		if r := rankOf(values, now, marks[i].Load(), uint32(i)); r != noRank {
			ranks, least, most = append(ranks, r), min(least, r), max(most, r)
		}
	}
	if len(ranks) == 0 {
		return slots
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

func (p *adaptive) Candidate(i uint32) Candidate {
	return 1<<32 | Candidate(record(p.columns.Marks[i].Load()))
}

func (p *adaptive) Rebuilt(moves table.Moves) {
	if moves != nil {
		p.newest, p.highest = moves.To(p.newest), uint32(table.First+p.columns.Len-1)
		p.search, p.proposed = search{}, search{}
	}
	p.show(p.columns.Marks)
}

func (p *adaptive) Clear() {
	p.newest, p.highest, p.search, p.proposed, p.inserts, p.weight = 0, 0, search{}, search{}, 0, 0
	p.show(nil)
}

// show tells the group of the table's new marks.
func (p *adaptive) show(marks []table.Mark) {
	old := p.marks.Swap(&marks)
	p.group.addSlots(len(marks) - len(*old))
}

// mix scatters the bits of x.
func mix(x uint64) uint64 {
	x *= 0x9e3779b97f4a7c15
	return (x ^ x>>32) * 0xd6e8feb86659fd93
}
