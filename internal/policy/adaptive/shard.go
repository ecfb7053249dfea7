// Package adaptive evicts the entry with the fewest expected hits for the room and time
// that it takes, as learned from entries like it. This is LHD (Beckmann, Chen and Cidon,
// "LHD: Improving Cache Hit Rate by Maximizing Hit Density", NSDI 2018), with ghosts, so
// that a key which is read after its eviction teaches as much as a hit does.
//
// Only a read is a reuse, and time is the weight that has pushed its way in.
// CONTRIBUTING.md says what follows for each kind of call, and what each part earns.
package adaptive

import (
	"math"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/engine/table"
)

// A Shard is the policy of one shard, with the methods of policy.Policy and
// policy.Marker. It keeps nothing for each entry but the low half of its mark.
type Shard struct {
	// Calls without the lock read these.
	family *Family
	salt   uint64                       // tells this shard's hashes from those of others
	marks  atomic.Pointer[[]table.Mark] // columns.Marks, for the census
	_      [64]byte

	columns  *table.Columns
	newest   uint32 // the slot of the latest insert
	highest  uint32 // no entry has a higher slot
	removals uint32
	heavies  heavies

	// Victim leaves the state of its search in proposed, and Remove adopts it. So
	// to ask for a victim changes nothing.
	search, proposed search

	inserts, weight int64 // what grow has not yet told the family
	restoring       bool  // the next insert is of an entry from a snapshot

	priced bool   // the cache has costs
	prices uint32 // the calls of Price
	origin Cost   // against which this shard's records hold costs
}

// Clock returns the clock of the family.
func (p *Shard) Clock() *Clock { return &p.family.clock }

// Worth returns what a candidate is worth now.
func (p *Shard) Worth(c uint64) int32 { return p.family.Worth(c) }

// Resize changes the length of a tick, and nothing that has been learned.
func (p *Shard) Resize(capacity int64) {
	p.family.mu.Lock()
	defer p.family.mu.Unlock()
	p.family.capacity = uint64(capacity)
	p.family.setHeavy()
	p.family.setTick()
}

// Hit counts a reuse, unless the mark has changed: then someone else has recorded a
// hit, or the entry has gone.
func (p *Shard) Hit(mark *table.Mark, seen uint64, hash uint32) {
	now, old := p.family.clock.now(), record(seen)
	age := old.age(now)
	if age == justHit {
		return
	}
	random := mix(p.salt + uint64(hash) + uint64(now)<<32)
	if mark.CompareAndSwap(seen, seen>>32<<32|uint64(old.hit(old.class().after(age, random), now))) {
		p.family.countReuse(old.class(), age, random)
	}
}

// Use is Hit for entry i.
func (p *Shard) Use(i uint32) {
	p.Hit(&p.columns.Marks[i], p.columns.Marks[i].Load(), p.columns.Hashes[i])
}

// Miss counts the reuse of a ghost. To miss it again in the same tick is not another.
func (p *Shard) Miss(hash uint32) {
	key, now := p.ghostKey(hash), p.family.clock.now()
	slot, g := p.family.ghosts.Load().find(key)
	if slot == nil || g.missed() && g.age(now) == justInserted {
		return
	}
	age, random := g.age(now), mix(key+uint64(now))
	slot.Store(uint32(newGhost(key, g.class().after(age, random), now) | ghostMissed))
	if m := p.family.countReuse(g.class(), age, random); m != nil && age.start() < ticksPerTurnover {
		m.regrets.Add(1)
	}
	if m := p.family.model.Load(); m != nil && !m.tried.Load() {
		m.returns.Add(1)
	}
}

// Expect starts to load the ghost of a key that is about to be inserted.
func (p *Shard) Expect(hash uint32) { p.family.ghosts.Load().prefetch(p.ghostKey(hash)) }

func (p *Shard) ghostKey(hash uint32) uint64 { return mix(p.salt + uint64(hash)) }

func (p *Shard) record(i uint32) record { return record(p.columns.Marks[i].Load()) }

// set may overwrite a hit that comes at the same moment, which does no harm.
func (p *Shard) set(i uint32, r record) {
	if seen := p.columns.Marks[i].Load(); r != record(seen) {
		p.columns.Marks[i].Store(seen>>32<<32 | uint64(r))
	}
}

// Wrote records an overwrite of entry i.
func (p *Shard) Wrote(i uint32) { p.set(i, p.afterWrite(p.record(i), p.family.clock.now())) }

// afterWrite returns the record of a key that is written without being read. That is no
// reuse, but one may follow, so written keys start a new age in classes of their own.
// A key that is worth more by its reads keeps its record.
func (p *Shard) afterWrite(r record, now uint32) record {
	if r.class().unread() {
		return newRecord(rewritten, now) | r&burdenMask
	}
	values, written := p.family.values.Load(), newRecord(updated, now)|r&burdenMask
	if values.worth(written, now) > values.worth(r, now) {
		return written
	}
	return r
}

// PassOver starts the age of entry i again, and counts no reuse.
func (p *Shard) PassOver(i uint32) {
	p.set(i, p.record(i).hit(p.record(i).class(), p.family.clock.now()))
}

// Restoring is told that the next insert is of an entry from a snapshot.
func (p *Shard) Restoring() { p.restoring = true }

// Insert takes in entry i, and returns its record.
func (p *Shard) Insert(i uint32) uint32 {
	weight := p.columns.WeightOf(i)
	p.grow(1, p.timeOf(weight))
	now := p.family.clock.now()
	r := newRecord(unreadClass(weight), now)
	if slot, g := p.family.ghosts.Load().find(p.ghostKey(p.columns.Hashes[i])); slot != nil {
		slot.Store(0)
		r = newRecord(g.class(), now)
		if !g.missed() {
			r = p.afterWrite(g.record(now), now)
		}
	}
	p.newest, p.highest, p.proposed.victim, p.restoring = i, max(p.highest, i), 0, false
	if weight == 1 {
		return uint32(r)
	}
	p.heavies.add(i, weight, len(p.columns.Marks))
	return uint32(r.withBurden(p.weightSteps(weight)))
}

// timeOf returns the time that passes when an entry comes in. That is its weight, but for a
// heavy entry the geometric mean of that and the least heavy weight. Light entries outlast
// many turnovers of heavy ones, and would otherwise all reach the last age.
func (p *Shard) timeOf(weight int64) int64 {
	if weight == 1 {
		return 1
	}
	heavy := p.family.heavy.Load()
	if weight <= heavy {
		return weight
	}
	return int64(math.Sqrt(float64(heavy) * float64(weight)))
}

// grow moves time on by the weight that the shard has gained, or holds it back by what
// it has lost. The shard owes at most half of its weight, or else time would stand still
// for long in a cache that was emptied and then made smaller.
func (p *Shard) grow(entries, weight int64) {
	p.inserts += entries
	p.weight = max(p.weight+min(weight, math.MaxInt64/2), -p.columns.Weight/2)
	if p.weight >= p.family.batch.Load() {
		p.family.advance(uint64(max(p.inserts, 0)), uint64(p.weight), p.restoring)
		p.inserts, p.weight = 0, 0
	}
}

// Reweigh follows a change in the weight of entry i.
func (p *Shard) Reweigh(i uint32, change int64) {
	r, weight := p.record(i), p.columns.WeightOf(i)
	old := weight - change
	p.grow(0, p.timeOf(weight)-p.timeOf(old))
	p.heavies.remove(i, old)
	p.heavies.add(i, weight, len(p.columns.Marks))
	burden := r.burden() + p.weightSteps(weight) - p.weightSteps(old) // so it keeps its cost
	if r.class() < sizes {
		r = newRecord(unreadClass(weight), r.due())
	}
	p.set(i, r.withBurden(burden))
}

// Remove leaves a ghost of a victim. Any other entry gives its time back, and leaves one
// only if it was read in two later ticks: a hot key that expires comes back hot, and
// short-lived keys do not flood the table. A cache that has never evicted needs none.
func (p *Shard) Remove(i uint32, evicted bool) {
	if i == p.proposed.victim {
		p.search, p.proposed.victim = p.proposed, 0
	}
	if p.heavies.tiers != nil {
		p.heavies.remove(i, p.columns.Weights[i])
	}
	ghosts, r := p.family.ghosts.Load(), p.record(i)
	if !evicted {
		p.grow(-1, -p.timeOf(p.columns.WeightOf(i)))
		if ghosts == nil || r.class() < reusedClass(1, 0) {
			return
		}
	} else if ghosts == nil {
		ghosts = p.family.makeGhosts()
	}
	p.removals++
	if r.class().unread() && p.family.unread.Load() != 0 && p.columns.Hashes[i]%floodGhosts != 0 {
		return
	}
	key := p.ghostKey(p.columns.Hashes[i])
	ghosts.put(key, newGhost(key, r.class(), r.lastUse(p.family.clock.now())), p.removals)
}

// Candidate describes entry i to other shards.
func (p *Shard) Candidate(i uint32) uint64 { return 1<<32 | uint64(p.record(i)) }

// Rebuilt follows the table to new arrays.
func (p *Shard) Rebuilt(moves table.Moves) {
	if moves != nil {
		p.newest, p.highest = moves.To(p.newest), uint32(table.First+p.columns.Len-1)
		p.search, p.proposed = search{}, search{}
	}
	if p.columns.Weights != nil {
		p.family.uneven.Store(true)
	}
	p.show(p.columns.Marks)
}

// Clear forgets every entry.
func (p *Shard) Clear() {
	p.newest, p.highest, p.search, p.proposed, p.inserts, p.weight = 0, 0, search{}, search{}, 0, 0
	p.show(nil)
}

// show tells the family of the table's new marks.
func (p *Shard) show(marks []table.Mark) {
	p.heavies = heavies{} // until the next search
	p.family.addSlots(len(marks) - len(*p.marks.Swap(&marks)))
}

// mix scatters the bits of x.
func mix(x uint64) uint64 {
	x *= 0x9e3779b97f4a7c15
	return (x ^ x>>32) * 0xd6e8feb86659fd93
}
