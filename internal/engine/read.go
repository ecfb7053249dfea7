package engine

import (
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/words"
)

// This file is the lookup that takes no lock. Writers still exclude each other.
//
// Why a reader never uses a torn or recycled entry:
//
//  1. An entry's version is odd from before its removal, or before a write that
//     takes several stores, until it is whole and in the index again. It only
//     ever grows.
//  2. A reader loads the version, copies key, value and times to its own stack,
//     and loads the version again. All those loads, and the writer's stores, are
//     atomic, so they happen in one order. An even version that has not changed
//     proves that the copy is of one entry, and that the entry was present. (To
//     fool it, one entry must be rewritten an exact multiple of 2^31 times
//     between the two loads.)
//  3. Only then is the key compared. A number that was recycled for another key
//     before the first load gives a whole copy of that entry, which does not
//     match.
//
// Why a miss is true: an entry never moves in the index, and the overflow counts
// on its way stay above 0 while it is there. So a key that is present throughout
// a lookup is found, and one that is not found was absent at some moment of it.
//
// Why an old table does no harm: rebuild and Clear publish a new one and never
// write to the old again. A reader still in it started before the switch, and
// sees the contents as they were at that moment, which is within its call.
//
// Package words says why the collector is safe.

const versionOne = 1 << 32

// nextEven returns the version of m, rounded up to an even one, with no use.
func nextEven(m uint64) uint64 { return (m + versionOne) &^ (2*versionOne - 1) }

// copyMarks copies marks, which readers may be changing, to an array of length
// n. The new ones are odd, as their entries are not there.
func copyMarks(marks []mark, n int) []mark {
	grown := make([]uint64, n) // still private, so plain stores will do
	for i := range grown {
		if grown[i] = versionOne; i < len(marks) {
			grown[i] = marks[i].Load()
		}
	}
	return words.As[[]mark](grown)
}

// An Intent is what a lookup is for.
type Intent uint8

// The intents.
const (
	Peek    Intent = iota // not a use
	Use                   // a use
	Refresh               // a use that minds Life.Stale
)

// What Read returns in place of a time.
const (
	Miss   = 0
	Unsure = -1 // a write got in the way: ask again under the lock
)

// Concurrent reports whether Read may be called.
func (e *Engine[K, V]) Concurrent() bool { return e.shared }

// Read looks key up while other methods may be running. It returns the value and
// the time until which that is good, which may be Never; or Miss, or Unsure.
func (e *Engine[K, V]) Read(key K, hash uint32, how Intent) (V, int64) {
	return e.read(e.view.Load(), key, hash, how, 0)
}

// read tries entry i. Given 0, it tries the first entry that the index offers,
// which settles 19 lookups in 20, and leaves the rest to search. Keeping the
// loops out of here keeps everything in registers.
func (e *Engine[K, V]) read(t *table[K, V], key K, hash uint32, how Intent, only uint32) (value V, until int64) {
	i := only
	if i == 0 {
		if t == nil {
			return value, Miss
		}
		g := &t.groups[t.home(hash)]
		ctrl := atomic.LoadUint64(&g.ctrl)
		m := match(ctrl, hash)
		if m == 0 {
			if t.final(ctrl) {
				return value, Miss
			}
			return e.search(t, key, hash, how)
		}
		i = atomic.LoadUint32(&g.slots[slotOf(m)])
	}
	mark, n := &t.marks[i], &t.nodes[i]
	before := mark.Load()
	if until = Never; t.deadlines != nil {
		if until = atomic.LoadInt64(&t.deadlines[i]); how == Refresh {
			until = min(until, timeAt(t.stales, i))
		}
	}
	var seen node[K, V]
	words.Load(&seen.key, &n.key, t.keyMask)
	words.Load(&seen.value, &n.value, t.valueMask)
	switch {
	case mark.Load()>>32 != before>>32&^1:
		return value, Unsure
	case seen.key.V == key:
		if how != Peek {
			hit(mark, before, e.now.Load())
		}
		return seen.value.V, until
	case only == 0:
		return e.search(t, key, hash, how)
	}
	return value, Miss
}

// search reads every entry that the index offers for key.
func (e *Engine[K, V]) search(t *table[K, V], key K, hash uint32, how Intent) (value V, until int64) {
	if t.reseeded {
		hash = uint32(Hash(key))
	}
	at := t.home(hash)
	for range t.groups {
		g := &t.groups[at]
		ctrl := atomic.LoadUint64(&g.ctrl)
		for m := match(ctrl, hash); m != 0; m &= m - 1 {
			if value, until = e.read(t, key, hash, how, atomic.LoadUint32(&g.slots[slotOf(m)])); until != Miss {
				return value, until
			}
		}
		if ctrl < overflowOne {
			break
		}
		at = t.after(at)
	}
	return value, Miss
}

// updateShared overwrites an entry under the eyes of readers.
//
// A value of one word cannot tear, so it needs no change of version if it lives
// at least as long as the old one. It is stored before its deadline and loaded
// after it, so a reader may judge the new value by the old deadline, which errs
// on the safe side, but never the old value by the new.
func (e *Engine[K, V]) updateShared(i uint32, value V, life *Life) {
	guard := !words.Single[V]() || e.wheel != nil && orEndless(life).Deadline < e.deadlines[i]
	if guard {
		e.marks[i].Add(versionOne)
	}
	words.Store(&e.nodes[i].value, value, e.valueMask)
	if e.wheel != nil {
		e.renewLife(i, life)
	}
	if guard {
		e.marks[i].Add(versionOne)
	}
}
