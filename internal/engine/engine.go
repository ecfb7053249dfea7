// Package engine keeps a table and a policy in step. It is the cache without its
// lock, clock or callbacks.
//
// An Engine never evicts by itself. Its user owns the capacity, and asks for a
// [Engine.Victim] and evicts it until there is room.
package engine

import (
	"math"
	"slices"

	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/engine/tags"
	"github.com/shardlru/shardlru/internal/policy"
)

// An Engine holds entries, which its methods name by slot; 0 is none. It has the
// table's methods for reading them, and its own for changing them. The zero Engine is an empty LRU.
type Engine[K comparable, V any] struct {
	// These come first, to share a cache line with the mutex before them.
	log        useLog
	firstWatch uint32

	table.Table[K, V]
	clock          *policy.Clock  // the marker's; on a cache line that writes leave alone
	marker         policy.Marker  // the policy, if hits need no lock
	batcher        policy.Batcher // the policy, if its uses are logged
	policy         policy.Policy  // nil in a zero Engine, until its first entry
	expectedWeight int64
	moreWatches    []uint32

	Tags *tags.Index // nil, unless it is set before the first entry
}

// Meta is what a write says of an entry, besides its key and value.
type Meta struct {
	Weight int64
	Cost   policy.Cost // 0, unless the policy is a Marker
	Times  table.Times
	Tags   *tags.Set // Insert and Update index them; Overwrite and Replace are for an engine without Tags
}

// Weighing returns the Meta of an entry that has a weight and no times.
func Weighing(weight int64) Meta { return Meta{Weight: weight, Times: table.Endless()} }

// Init gives an engine that has never been used its policy and options.
func (e *Engine[K, V]) Init(family policy.Family, opts table.Options) {
	e.setPolicy(family.New(&e.Columns))
	e.marker, opts.Marked = e.policy.(policy.Marker)
	if opts.Marked {
		e.clock = (*policy.Clock)(e.marker.Clock())
	}
	table.Init(&e.Table, opts)
}

//go:noinline
func (e *Engine[K, V]) setPolicy(p policy.Policy) {
	e.policy = p
	e.batcher, _ = p.(policy.Batcher)
	e.sizeLog()
}

// Expect tells the engine the weight that it is expected to hold when full, and
// the capacity of the whole cache.
func (e *Engine[K, V]) Expect(expectedWeight, capacity int64) {
	e.expectedWeight = expectedWeight
	if e.policy != nil {
		e.policy.Resize(capacity)
	}
}

// Insert adds an entry for a key that is absent and equal to itself.
func (e *Engine[K, V]) Insert(key K, hash uint32, value V, m *Meta) {
	times := m.Times.OrNil()
	if e.Full() || times != nil && !e.Timed() {
		e.rebuild(times != nil)
	}
	e.applyLog()
	i := table.Reserve(&e.Table, hash, m.Weight)
	if table.Publish(&e.Table, i, key, value, times, e.policy.Insert(i)) {
		e.policy.Rebuilt(nil)
	}
	e.price(i, m.Cost, true)
	e.setTags(i, m.Tags)
}

// Update replaces the value and the Meta of entry i. It is not a use.
func (e *Engine[K, V]) Update(i uint32, value V, m *Meta) {
	times := m.Times.OrNil()
	if change := m.Weight - e.WeightOf(i); change != 0 {
		e.applyLog()
		table.Reweigh(&e.Table, i, m.Weight)
		e.policy.Reweigh(i, change)
	}
	if times != nil && !e.Timed() {
		e.rebuild(true)
	}
	e.notify(i)
	table.Update(&e.Table, i, value, times)
	e.price(i, m.Cost, false)
	e.setTags(i, m.Tags)
}

func (e *Engine[K, V]) price(i uint32, cost policy.Cost, inserted bool) {
	inline.Do(func() {
		if cost != 0 {
			e.marker.Price(i, cost, inserted)
		}
	})
}

// CostOf returns the cost of entry i, or 0 if the entries have no costs.
func (e *Engine[K, V]) CostOf(i uint32) policy.Cost {
	if e.marker == nil {
		return 0
	}
	return e.marker.CostOf(i)
}

func (e *Engine[K, V]) setTags(i uint32, set *tags.Set) {
	if e.Tags != nil {
		e.Tags.Set(i, set)
	}
}

// Overwrite replaces the value of entry i and, if the table is Timed, its times. It
// records that as Wrote does.
func Overwrite[K comparable, V any](e *Engine[K, V], i uint32, value V, m *Meta) {
	inline.Do2(func() {
		e.notify(i)
		table.Update(&e.Table, i, value, &m.Times)
		e.price(i, m.Cost, false)
		e.Wrote(i)
	})
}

// SetTimes replaces the times of entry i.
func (e *Engine[K, V]) SetTimes(i uint32, times *table.Times) {
	if times != nil && !e.Timed() {
		e.rebuild(true)
	}
	if e.Timed() {
		table.SetTimes(&e.Table, i, times)
	}
}

// Victim returns the entry other than skip that should leave next, or 0 if
// there is none.
func (e *Engine[K, V]) Victim(skip uint32) (i uint32) {
	inline.Do(func() {
		if e.Len == 0 {
			return
		}
		e.applyLog()
		if crowd, ok := e.policy.(*policy.Crowd); ok && crowd.Idle() {
			e.setPolicy(crowd.Policy)
		}
		i = e.policy.Victim(skip)
	})
	return i
}

// VictimFor is Victim(0), for a new key with this hash. It starts to load what the key's
// insert will need, so that the search hides the wait.
func (e *Engine[K, V]) VictimFor(hash uint32) (i uint32) {
	inline.Do4(func() {
		if e.marker != nil {
			e.marker.Expect(hash)
		}
		i = e.Victim(0)
	})
	return i
}

// RareVictim is Victim for code that seldom runs, where it is not worth inlining.
//
//go:noinline
func (e *Engine[K, V]) RareVictim(skip uint32) uint32 { return e.Victim(skip) }

// PeekVictim returns what Victim(0) would, and has no effect on later victims.
func (e *Engine[K, V]) PeekVictim() uint32 {
	i := e.RareVictim(0)
	if p, ok := e.policy.(policy.Proposer); ok {
		p.Retract()
	}
	return i
}

// Candidate describes the entry that Victim has just returned, or none for 0.
func (e *Engine[K, V]) Candidate(i uint32) policy.Candidate {
	if i == 0 {
		return 0
	}
	return e.policy.Candidate(i)
}

// Remove deletes entry i. evicted is set if it leaves as a victim.
func (e *Engine[K, V]) Remove(i uint32, evicted bool) {
	e.applyLog()
	e.policy.Remove(i, evicted)
	e.notify(i)
	table.Withdraw(&e.Table, i)
	table.Free(&e.Table, i)
	e.setTags(i, nil)
}

// Replace evicts the entry that Victim has just returned, and inserts another, which has
// times only if the table is Timed. It returns by how much the new entry is lighter. It is
// Remove and Insert, but saves emptying the slot.
func (e *Engine[K, V]) Replace(victim uint32, key K, hash uint32, value V, m *Meta) (lighter int64) {
	if e.batcher == nil {
		e.PrefetchEntry(victim) // which makes Adaptive's evictions 5% faster
		e.policy.Remove(victim, true)
	}
	e.notify(victim)
	table.Withdraw(&e.Table, victim)
	e.Hashes[victim] = hash
	if e.Weights != nil {
		lighter = max(e.Weights[victim]-m.Weight, 0)
		table.Reweigh(&e.Table, victim, m.Weight)
	}
	var use uint32
	if e.batcher == nil {
		use = e.policy.Insert(victim)
	} else {
		next := e.batcher.Reinsert(victim)
		e.PrefetchEntry(next) // which makes LRU's evictions a tenth faster
	}
	if table.Publish(&e.Table, victim, key, value, &m.Times, use) {
		e.policy.Rebuilt(nil)
	}
	e.price(victim, m.Cost, true)
	return lighter
}

// EvictTo evicts entries other than keep until they weigh at most limit, and
// reports whether any left. It shows each to leaving first.
func (e *Engine[K, V]) EvictTo(limit int64, keep uint32, leaving func(K, V)) (evicted bool) {
	for e.Weight-e.WeightOf(keep) > limit {
		i := e.Victim(keep)
		leaving(e.Key(i), e.Value(i))
		e.Remove(i, true)
		evicted = true
	}
	return evicted
}

// Order returns every entry, roughly the next victim first: exactly so under LRU.
func (e *Engine[K, V]) Order() []uint32 {
	if e.Len == 0 {
		return nil
	}
	e.applyLog()
	return e.policy.Order(make([]uint32, 0, e.Len))
}

// Keys appends the keys of the entries to keys, in Order.
func (e *Engine[K, V]) Keys(keys []K) []K {
	keys = slices.Grow(keys, e.Len)
	for _, i := range e.Order() {
		keys = append(keys, e.Key(i))
	}
	return keys
}

// Clear empties the engine and releases its memory. It returns a table of the old
// entries, as [table.Clear] does.
func (e *Engine[K, V]) Clear() *table.Table[K, V] {
	if crowd, ok := e.policy.(*policy.Crowd); ok {
		e.setPolicy(crowd.Policy)
	}
	e.log.len = 0
	if e.policy != nil {
		e.policy.Clear()
	}
	e.moveWatches(func(uint32) uint32 { return changed })
	if e.Tags != nil {
		*e.Tags = tags.Index{}
	}
	return table.Clear(&e.Table)
}

// rebuild grows the table if it is full, and gives it times if timed is set.
func (e *Engine[K, V]) rebuild(timed bool) {
	if e.policy == nil {
		e.Init(policy.Spec{}.NewFamily(), table.Options{})
	}
	slots := e.Slots()
	if e.Full() {
		slots = e.nextSize()
	}
	e.resize(slots, timed)
}

// resize rebuilds the table with room for so many entries.
func (e *Engine[K, V]) resize(slots int, timed bool) {
	e.applyLog()
	moves := table.Rebuild(&e.Table, slots, timed)
	e.policy.Rebuilt(moves)
	e.moveWatches(moves.To)
	if e.Tags != nil {
		e.Tags.Rebuilt(moves, len(e.Hashes))
	}
	e.sizeLog()
}

// Restoring is told that the next Insert is of an entry from a snapshot, and that the
// table will soon have about n entries. If it is full, it grows towards that in a long
// step, though not so far as to Shrink. That saves a quarter of a restore's time.
func (e *Engine[K, V]) Restoring(n int) {
	if e.marker != nil {
		e.marker.Restoring()
	}
	if !e.Full() {
		return
	}
	n = min(withMargin(n), 3*e.Len)
	if n > e.nextSize() {
		e.resize(n, false)
	}
}

// Shrink gives memory back if the table is under a quarter full. It leaves the
// table half full, so the next rebuild is far off in either direction. Entries may
// move, so call it when an operation is over and holds no slot.
func (e *Engine[K, V]) Shrink() {
	if n := len(e.Hashes); n > 16 && e.Len < n/4 {
		e.resize(2*e.Len, false)
	}
}

// nextSize returns how many entries a full table should grow to hold. Large
// tables grow by a sixth, which bounds their slack. One that nears its expected
// size stops there.
//
//go:noinline
func (e *Engine[K, V]) nextSize() int {
	const maxEntries = math.MaxInt32 - table.First
	have := int64(e.Len)
	if have >= maxEntries {
		panic("shardlru: more than 2^31 entries in one shard")
	}
	want := have + max(have/6, min(have, 256), 2)
	if e.Weights == nil && have < e.expectedWeight && want >= e.expectedWeight {
		want = withMargin(e.expectedWeight)
	}
	return int(min(want, maxEntries))
}

// withMargin adds to a shard's expected entries a margin for the luck of the hash.
func withMargin[N int | int64](n N) N { return n + 2*N(math.Sqrt(float64(n))) }
