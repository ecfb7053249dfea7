// Package engine is the cache without its lock, clock or callbacks: a table of
// numbered entries, and a policy that orders them.
//
// An Engine never evicts by itself. Its user owns the capacity, and asks for a
// [Engine.Victim] and removes it until there is room.
package engine

import (
	"hash/maphash"
	"math"
	"math/rand/v2"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/wheel"
	"github.com/shardlru/shardlru/internal/words"
)

// Options are an engine's fixed settings.
type Options struct {
	Policy     Spec
	Weighted   bool // entries may weigh other than 1
	Concurrent bool // Read is wanted, if the policy and the types allow it
	Ceilings   bool // keep Life.Ceiling
	Stales     bool // keep Life.Stale
}

// An Engine holds entries, which its methods name by number; 0 is none. A
// number is good until its entry is removed. Only [Engine.Read] may run
// concurrently with other methods. The zero Engine is an empty LRU.
//
// Methods that take a hash need the same one each time for equal keys.
type Engine[K comparable, V any] struct {
	order
	table[K, V]
	wheel *wheel.Wheel // nil until an entry has a Life
	room  int64
	opts  Options

	// What Read loads, a cache line away from all that writes store to.
	view atomic.Pointer[table[K, V]]
	now  dial
}

// A node has its value first, so that an empty one adds no padding.
type node[K comparable, V any] struct {
	value words.Cell[V]
	key   words.Cell[K]
}

// A table is the arrays that a lookup needs. All but the index are indexed by
// entry number. They are never resized in place: rebuild replaces them all.
type table[K comparable, V any] struct {
	index
	keyMask, valueMask words.Mask
	nodes              []node[K, V]
	marks              []mark // nil unless Adaptive
	times
}

var seed = maphash.MakeSeed()

// Hash returns a hash of key that outsiders cannot predict. Like a map, it
// panics if the key holds an interface value that is not comparable.
func Hash[K comparable](key K) uint64 { return maphash.Comparable(seed, key) }

// IsNaN reports whether key is not equal to itself, and so could never be found.
func IsNaN[K comparable](key K) bool {
	same := key
	return key != same
}

// Init sets the options of an engine that has never been used.
func (e *Engine[K, V]) Init(opts Options) {
	e.opts, e.spec = opts, opts.Policy.resolved()
	if opts.Concurrent && e.spec.kind == kindAdaptive {
		var keyFits, valueFits bool
		e.keyMask, keyFits = words.MaskOf[K]()
		e.valueMask, valueFits = words.MaskOf[V]()
		e.shared = keyFits && valueFits
	}
}

// SetRoom tells the engine the weight that it is expected to hold when full.
func (e *Engine[K, V]) SetRoom(room int64) { e.room = room }

// Len returns the number of entries.
func (e *Engine[K, V]) Len() int { return int(e.count) }

// Weight returns the total weight of the entries.
func (e *Engine[K, V]) Weight() int64 { return e.weight }

// Key returns the key of entry i.
func (e *Engine[K, V]) Key(i uint32) K { return e.nodes[i].key.V }

// Value returns the value of entry i.
func (e *Engine[K, V]) Value(i uint32) V { return e.nodes[i].value.V }

// WeightOf returns the weight of entry i, or 0 if i is 0.
func (e *Engine[K, V]) WeightOf(i uint32) int64 {
	if i == 0 {
		return 0
	}
	return e.weightOf(i)
}

// Find returns the entry that has key, or 0.
func (e *Engine[K, V]) Find(key K, hash uint32) uint32 {
	if e.reseeded {
		hash = uint32(Hash(key))
	}
	at := e.home(hash)
	for range e.groups {
		g := &e.groups[at]
		for m := match(g.ctrl, hash); m != 0; m &= m - 1 {
			if i := g.slots[slotOf(m)]; e.nodes[i].key.V == key {
				return i
			}
		}
		if g.ctrl < overflowOne {
			break
		}
		at = e.after(at)
	}
	return 0
}

// Touch records a use of entry i.
func (e *Engine[K, V]) Touch(i uint32) {
	switch e.spec.kind {
	case kindLRU:
		if !e.logUse(i) {
			e.settle()
			e.moveToFront(mainQueue, i)
		}
	case kindLRUK:
		e.touchLRUK(i)
	case kindAdaptive:
		hit(&e.marks[i], e.marks[i].Load(), e.now.Load())
	}
}

// Insert adds an entry for a key that is absent and equal to itself. A nil
// life has no end.
func (e *Engine[K, V]) Insert(key K, hash uint32, value V, weight int64, life *Life) {
	if e.free == 0 || life != nil && e.wheel == nil {
		e.rebuild(life != nil)
	}
	i := e.admit(hash, weight)
	if e.wheel != nil {
		e.beginLife(i, life)
	}
	e.publish(i, key, hash, value)
}

// publish fills in entry i, which has just been queued and given its life, and
// indexes it.
func (e *Engine[K, V]) publish(i uint32, key K, hash uint32, value V) {
	if n := &e.nodes[i]; e.shared {
		words.Store(&n.key, key, e.keyMask)
		words.Store(&n.value, value, e.valueMask)
	} else {
		n.key.V, n.value.V = key, value
	}
	if e.reseeded {
		hash = uint32(Hash(key))
	}
	passed := e.insert(hash, i)
	if e.marks != nil {
		e.marks[i].Store(nextEven(e.marks[i].Load()) | uint64(e.arrive(i, e.marks, &e.now)))
	}
	if passed > maxProbe && !e.reseeded {
		e.reseeded = true
		e.rebuild(false)
	}
}

// Update replaces the value, weight and life of entry i. It is not a use.
func (e *Engine[K, V]) Update(i uint32, value V, weight int64, life *Life) {
	if e.weights != nil {
		e.reweigh(i, weight)
	}
	if life != nil && e.wheel == nil {
		e.rebuild(true)
	}
	if e.shared {
		e.updateShared(i, value, life)
		return
	}
	e.nodes[i].value.V = value
	if e.wheel != nil {
		e.renewLife(i, life)
	}
}

// withdraw undoes publish, but leaves the key and value in place.
func (e *Engine[K, V]) withdraw(i uint32) {
	if e.shared {
		e.marks[i].Add(versionOne)
	}
	hash := e.hashes[i]
	if e.reseeded {
		hash = e.indexHash(i)
	}
	e.remove(hash, i)
}

// Remove deletes entry i.
func (e *Engine[K, V]) Remove(i uint32) {
	e.withdraw(i)
	if e.wheel != nil {
		e.wheel.Cancel(i)
	}
	e.release(i)
	var zero node[K, V]
	if !e.shared {
		e.nodes[i] = zero
		return
	}
	words.Release(&e.nodes[i].key, e.keyMask)
	words.Release(&e.nodes[i].value, e.valueMask)
}

// Victim returns the entry, other than skip, that should leave next, or 0 if
// there is none. The caller must remove it.
func (e *Engine[K, V]) Victim(skip uint32) uint32 {
	switch {
	case e.count == 0:
		return 0
	case e.spec.kind == kindLRUK:
		return e.victimLRUK(skip, e.room)
	case e.spec.kind == kindAdaptive:
		return e.victimAdaptive(skip, e.marks)
	}
	e.settle()
	return e.oldest(mainQueue, skip)
}

func (e *Engine[K, V]) indexHash(i uint32) uint32 {
	if e.reseeded {
		return uint32(Hash(e.nodes[i].key.V))
	}
	return e.hashes[i]
}

// rebuild moves the entries to a new table, which is larger if this one is
// full, and has times if this one does or timed is set.
func (e *Engine[K, V]) rebuild(timed bool) {
	n := len(e.nodes)
	if e.free == 0 {
		n = firstEntry + e.nextSize()
	}
	e.grow(n, e.opts.Weighted)
	e.nodes = resized(e.nodes, n)
	if e.spec.kind == kindAdaptive {
		e.marks = copyMarks(e.marks, n)
	}
	if timed || e.wheel != nil {
		e.growTimes(n)
	}
	x := index{groups: make([]group, groupsFor(n)), mult: rand.Uint32() | 1}
	for i := uint32(firstEntry); i < uint32(n); i++ {
		if e.links[i].prev != vacant {
			x.insert(e.indexHash(i), i)
		}
	}
	e.groups, e.mult = x.groups, x.mult
	if e.shared {
		view := e.table
		e.view.Store(&view)
	}
}

// nextSize returns how many entries a full table should grow to hold. Large
// tables grow by a sixth, which bounds their slack. One that nears its room
// stops there, with a margin for the luck of the hash.
func (e *Engine[K, V]) nextSize() int {
	const maxEntries = math.MaxInt32 - firstEntry
	have := int64(e.count)
	if have >= maxEntries {
		panic("shardlru: more than 2^31 entries in one shard")
	}
	want := have + max(have/6, min(have, 256), 2)
	if !e.opts.Weighted && have < e.room && want >= e.room {
		want = e.room + 2*int64(math.Sqrt(float64(e.room)))
	}
	return int(min(want, maxEntries))
}
