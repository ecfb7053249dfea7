package policy

import (
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/policy/adaptive"
)

// A list orders the entries of one shard. To compare the oldest entries of two
// shards takes a time that both share, and a stamp of that time on entries.

// An ageClock is that time. It ticks when any shard has replaced a 32nd of its
// entries since the last tick. So it is written seldom, and stands still while
// everything hits, when no ages are compared.
type ageClock struct {
	now atomic.Uint32
	_   [60]byte
}

// worth falls with the age of a stamp, by Margin for each 26%. Under even traffic
// the shards' oldest entries differ by up to a fifth through luck alone, and to
// chase that would halve the rate of evictions.
func (c *ageClock) worth(stamp uint32) int32 {
	return -3 * adaptive.Log2(float32(c.now.Load()-stamp)+8)
}

const (
	// In a table of sparseSlots or more with no weights, only one slot in
	// 2^sparseShift has a stamp, and an entry is taken to be as old as the next
	// stamped one. That saves nearly four bytes an entry.
	sparseSlots, sparseShift = 512, 4

	// maxWalk bounds the search for that entry.
	maxWalk = 8 << sparseShift
)

// recency is two lists of entries in the order of their last use, and the times
// of those uses.
type recency struct {
	links     lists
	stamps    []uint32 // of slot i at i>>shift, if no bits are shifted out
	clock     *ageClock
	columns   *table.Columns
	shift     uint8
	unstamped uint32 // the bits that are shifted out
	tick      uint32 // the clock at the last insert, which stands for entries newer than any stamp
	inserts   int32  // since the clock last ticked
}

func (r *recency) stamped(i uint32) bool { return i&r.unstamped == 0 }

func (r *recency) stamp(i, now uint32) {
	if r.stamped(i) {
		r.stamps[i>>(r.shift&31)] = now
	}
}

// insert puts a new entry at the front of a list.
func (r *recency) insert(head, i uint32) {
	r.links.pushFront(head, i)
	r.stamp(i, r.inserted())
}

// inserted counts an insert, and returns its time.
func (r *recency) inserted() uint32 {
	now := r.clock.now.Load()
	if now != r.tick {
		r.tick, r.inserts = now, 0
	}
	r.inserts++
	if int(r.inserts) > r.columns.Len>>5 {
		r.clock.now.CompareAndSwap(now, now+1)
	}
	return now
}

// use moves an entry to the front of a list.
func (r *recency) use(head, i uint32) {
	r.links.moveToFront(head, i)
	r.stamp(i, r.clock.now.Load())
}

// lastUse returns the time of the last use of entry i, or one near it.
func (r *recency) lastUse(i uint32) uint32 {
	for range maxWalk {
		if i < table.First {
			break
		}
		if r.stamped(i) {
			return r.stamps[i>>r.shift]
		}
		i = r.links[i].prev
	}
	return r.tick
}

// Rebuilt gives each newly stamped slot the stamp that stood for its entry.
func (r *recency) Rebuilt(moves table.Moves) {
	old, n := *r, len(r.columns.Hashes)
	r.shift = 0
	if n >= sparseSlots && r.columns.Weights == nil {
		r.shift = sparseShift
	}
	r.unstamped = 1<<r.shift - 1
	r.links, r.stamps = old.links.moved(moves, n), table.Moved(old.stamps, nil, n>>r.shift+1)
	if old.links == nil || moves == nil && r.shift == old.shift {
		return
	}
	for head := range uint32(table.First) {
		stamp := r.tick
		for i := old.links[head].next; i != head; i = old.links[i].next {
			if old.stamped(i) {
				stamp = old.stamps[i>>old.shift]
			}
			r.stamp(moves.To(i), stamp)
		}
	}
}

func (r *recency) Clear() { r.links, r.stamps = nil, nil }
