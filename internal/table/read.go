package table

import (
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/inline"
	"github.com/shardlru/shardlru/internal/words"
)

// This file is the lookup that takes no lock. Writers still exclude each other.
//
// Why a reader never uses a torn or recycled entry:
//
//  1. A slot's version is odd from before its entry's removal, or before a write
//     that takes several stores, until the slot holds a whole entry that is in
//     the index. It only ever grows.
//  2. A reader loads the version, copies key and value to its own stack, and
//     loads the version again. All those loads, and the writer's stores, are
//     atomic, so they happen in one order. An even version that has not changed
//     proves that the copy is of one entry, and that the entry was present. (To
//     fool it, one slot must be rewritten an exact multiple of 2^31 times
//     between the two loads.)
//  3. Only then is the key compared. A slot that was recycled for another key
//     before the first load gives a whole copy of that entry, which does not
//     match.
//  4. The entry's times are checked against the same version, even if copied later.
//     In a table with times every write changes the version, so a value is never
//     judged by the times of another.
//
// Why a miss is true: an entry never moves in the index, and the overflow counts
// on its way stay above 0 while it is there. So a key that is present throughout
// a lookup is found, and one that is not found was absent at some moment of it.
//
// The one thing that a reader writes, apart from its half of the mark, is a later
// idle time: see ExtendIdle.
//
// Why old arrays do no harm: Rebuild and Clear publish new ones, and no writer
// stores to the old again. A reader still in them started before the switch, and
// sees the contents as they were at that moment, which is within its call.
//
// Package words says why the collector is safe.

// A Mark is the word of a slot that readers may change. The high half is the
// slot's version, and the low half is the policy's record of the entry's use.
// They share a word so that a hit reads one and an insert stores one.
type Mark = atomic.Uint64

const versionOne = 1 << 32

// nextVersion returns the next version after that of mark, with no use.
func nextVersion(mark uint64) uint64 { return mark&^(versionOne-1) + versionOne }

// Occupied reports whether the slot with this mark holds a published entry.
func Occupied(mark uint64) bool { return mark&versionOne == 0 }

// A Reader looks keys up in the table that is shared with it. It lies outside that
// table, so that the readers of many tables fit in a few cache lines, and a lookup
// has one pointer less to follow.
type Reader[K comparable, V any] struct{ view atomic.Pointer[view[K, V]] }

// A view is the arrays that readers without the lock use.
type view[K comparable, V any] struct {
	arrays[K, V]
	marks []Mark
}

// A Status is the outcome of a Read.
type Status uint8

// The outcomes.
const (
	Miss  Status = iota
	Hit          // the entry was present, but may have expired
	Retry        // a write got in the way: ask again under the lock
)

// A Position is where Read found an entry. With a fifth field, the compiler would not keep
// it in registers.
type Position struct {
	Mark  *Mark
	Seen  uint64 // what Mark held
	times *times
	slot  uint32
}

// Read looks key up while the table may be changing. A Hit sets *value, which
// saves a large one several copies on its way out. Before the time soonest, the entry is both
// live and fresh.
func (r *Reader[K, V]) Read(key K, hash uint32, value *V) (at Position, soonest int64, status Status) {
	return r.read(key, hash, value, nil, 0)
}

// read tries slot i of v. Given no v, it tries the first slot that the index
// offers, as Find does, and leaves the others to readAll.
func (r *Reader[K, V]) read(key K, hash uint32, value *V, v *view[K, V], i uint32) (at Position, soonest int64, status Status) {
	inline.Do(func() {
		first := v == nil
		if first {
			v = r.view.Load()
			if v == nil {
				return
			}
			g := &v.groups[v.home(hash)]
			ctrl := atomic.LoadUint64(&g.ctrl)
			m := match(ctrl, hash)
			if m == 0 {
				if !v.provesMiss(ctrl) {
					at, soonest, status = r.readAll(key, hash, value, v)
				}
				return
			}
			i = atomic.LoadUint32(&g.slots[firstMatch(m)])
		}
		mark := &v.marks[i]
		seen := mark.Load()
		var seenKey words.Cell[K]
		var seenValue words.Cell[V]
		var seenBox words.Cell[*V]
		if large[V]() {
			words.Load(&seenKey, &v.boxes[i].key, v.keyMask)
			words.Load(&seenBox, &v.boxes[i].value, v.valueMask)
		} else {
			words.Load(&seenKey, &v.nodes[i].key, v.keyMask)
			words.Load(&seenValue, &v.nodes[i].value, v.valueMask)
		}
		soonest = clock.Never
		if v.times != nil {
			soonest = v.times.soonest(i)
		}
		switch {
		case !unchanged(mark, seen):
			status = Retry
		case seenKey.V == key:
			at, status = Position{mark, seen, v.times, i}, Hit
			if large[V]() {
				*value = *seenBox.V
			} else {
				*value = seenValue.V
			}
		case first:
			at, soonest, status = r.readAll(key, hash, value, v)
		}
	})
	return at, soonest, status
}

// unchanged reports whether mark has the version of seen, and that is even.
func unchanged(mark *Mark, seen uint64) bool { return mark.Load()>>32 == seen>>32&^1 }

// readAll reads every slot that the index offers for key.
func (r *Reader[K, V]) readAll(key K, hash uint32, value *V, v *view[K, V]) (at Position, soonest int64, status Status) {
	v.candidates(v.indexHash(key, hash), func(i uint32) bool {
		at, soonest, status = r.read(key, hash, value, v, i)
		return status == Miss
	})
	return at, soonest, status
}

// Life returns the times of the value that Read returned, or false if the entry
// has changed since. Retired times may show an extension that was refused, so they
// are no good either. Call it only if Read returned a soonest time other than Never.
func (p Position) Life() (Life, bool) {
	life := p.times.life(p.slot)
	return life, unchanged(p.Mark, p.Seen) && !p.times.retired.Load()
}

// ExtendIdle moves the entry's idle time from that which Life returned to until,
// if that is later. If it reports false the lookup must be made again under the
// lock, because:
//
//   - The entry has changed.
//   - A writer has found it expired. That writer swaps the idle time too, so
//     either it sees the extension or the reader sees longAgo.
//   - The times are being copied to new arrays. Rebuild sets retired before it
//     copies, and the reader loads retired after its swap. So either the copy has
//     the extension, or the reader sees retired.
//
// A swap that succeeds on a later entry of the slot finds the same idle time, so
// that entry was written at the same reading of the clock, during this lookup. It
// then counts as used by it, which does no harm.
func (p Position) ExtendIdle(from, until int64) bool {
	idle := &p.times.idles[p.slot]
	for from < until && !atomic.CompareAndSwapInt64(idle, from, until) {
		from = atomic.LoadInt64(idle)
		if from == longAgo || !unchanged(p.Mark, p.Seen) {
			return false
		}
	}
	return !p.times.retired.Load()
}
