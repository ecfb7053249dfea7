package table

import (
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/cpu/words"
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

// advance moves a mark on to its next version.
func advance(mark *Mark) { mark.Add(versionOne) }

// nextVersion returns the next version after that of mark, with no use.
func nextVersion(mark uint64) uint64 { return mark&^(versionOne-1) + versionOne }

// Occupied reports whether the slot with this mark holds a published entry.
func Occupied(mark uint64) bool { return mark&versionOne == 0 }

// A Reader looks keys up in the table that is shared with it. It lies outside that
// table, so that the readers of many tables fit in a few cache lines, and a lookup
// has one pointer less to follow.
type Reader struct{ view atomic.Pointer[View] }

// A View is the arrays that readers without the lock use.
type View struct {
	arrays
	marks []Mark
}

// emptyView is that of a table with no slots.
var emptyView = &View{arrays: arrays{index: index{buckets: make([]bucket, 1)}}}

// View returns the table's present arrays. A lookup must take them anew.
func (r *Reader) View() *View { return r.view.Load() }

// A Status is the outcome of a Read.
type Status uint8

// The outcomes.
const (
	Miss  Status = iota
	Hit          // the entry was present, but may have expired
	Retry        // a write got in the way: ask again under the lock
)

// A Position is a slot that a reader is looking at. With a fifth field, the compiler would
// not keep it in registers.
type Position struct {
	Seen    uint64 // what its mark held
	Soonest int64  // before this time, its entry is both live and fresh
	view    *View
	slot    uint32
}

// Mark returns the mark of the slot.
func (p Position) Mark() *Mark { return &p.view.marks[p.slot] }

// Read looks key up while the table may be changing. A Hit sets *value, which
// saves a large one several copies on its way out.
func Read[K comparable, V any](v *View, key K, hash uint32, value *V) (at Position, status Status) {
	candidates(&v.index, indexHash(&v.index, key, hash), func(i uint32) bool {
		at = v.At(i)
		if ReadIfKey(at, key, value) {
			status = Hit
		} else if !at.unchanged() {
			status = Retry
		}
		return status == Miss
	})
	return at, status
}

// Guess, At and ReadIfKey are the steps of Read for the first slot that the index offers,
// which settles 19 lookups in 20. Taken one by one, they compile to straight code.

// Guess returns that slot, or 0 and whether that proves a miss.
func (v *View) Guess(hash uint32) (i uint32, missing bool) {
	inline.Do(func() {
		g := &v.buckets[v.home(hash)]
		ctrl := atomic.LoadUint64(&g.ctrl)
		if m := match(ctrl, hash); m != 0 {
			i = atomic.LoadUint32(&g.slots[firstMatch(m)])
		} else {
			missing = v.provesMiss(ctrl)
		}
	})
	return i, missing
}

// At starts to read slot i.
func (v *View) At(i uint32) (at Position) {
	inline.Do(func() {
		at = Position{v.marks[i].Load(), clock.Never, v, i}
		if v.Timed() {
			at.Soonest = v.Soonest(i)
		}
	})
	return at
}

// ReadIfKey reports whether the slot has held the same entry for key since At, and if so sets
// *value.
func ReadIfKey[K comparable, V any](at Position, key K, value *V) (ok bool) {
	inline.Do(func() {
		v := at.view
		row := v.rows.at(at.slot)
		var seenKey words.Cell[K]
		var seenValue words.Cell[V]
		var seenBox words.Cell[*V]
		if large[V]() {
			words.Load(&seenKey, &nodeOf[K, *V](row).key, v.keyMask)
			words.Load(&seenBox, &nodeOf[K, *V](row).value, v.valueMask)
		} else {
			words.Load(&seenKey, &nodeOf[K, V](row).key, v.keyMask)
			words.Load(&seenValue, &nodeOf[K, V](row).value, v.valueMask)
		}
		if !at.unchanged() || seenKey.V != key {
			return
		}
		if large[V]() {
			*value = *seenBox.V
		} else {
			*value = seenValue.V
		}
		ok = true
	})
	return ok
}

// unchanged reports whether the slot still has the version that was seen, and that is even.
func (p Position) unchanged() bool { return (p.Mark().Load()^p.Seen&^versionOne)>>32 == 0 }

// Times returns the times of the value that Read returned, or false if the entry
// has changed since. Retired times may show an extension that was refused, so they
// are no good either. Call it only if Soonest is not Never.
func (p Position) Times() (Times, bool) {
	times := p.view.Times(p.slot)
	return times, p.unchanged() && !p.view.times.retired.Load()
}

// ExtendIdle moves the entry's idle time from that which Times returned to until,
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
	idle := &p.view.times.idles[p.slot]
	for from < until && !atomic.CompareAndSwapInt64(idle, from, until) {
		from = atomic.LoadInt64(idle)
		if from == longAgo || !p.unchanged() {
			return false
		}
	}
	return !p.view.times.retired.Load()
}
