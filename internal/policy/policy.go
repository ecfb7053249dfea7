// Package policy decides which entry leaves when room is needed. It knows no
// key, value or lock: it sees entries as the slots of a table's columns.
//
// CONTRIBUTING.md has the steps for adding a policy.
//
// # Terms
//
//   - A family is what the policies of one cache's shards share.
//   - A candidate is a shard's next victim, in a word that it publishes for the others.
//   - A victim's worth is its value in a unit that all shards share: by its age under
//     LRU, and by its expected hits under Adaptive.
package policy

import (
	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/policy/adaptive"
)

// A Family is what the shards of one cache share of their policy. It is safe for
// concurrent use.
type Family interface {
	// New returns the policy of a shard, whose table is empty.
	New(*table.Columns) Policy

	// Worth returns what a candidate is worth at this moment, in a unit that all
	// the shards share. Worths that differ by more than Margin differ clearly.
	Worth(Candidate) int32
}

// A Candidate describes a shard's next victim to the other shards. It is never 0,
// which stands for none.
type Candidate = uint64

// Margin is the least difference in worth for which a shard takes another's
// victim. Without one, even traffic would keep the shards robbing each other.
const Margin = adaptive.Octave

// A Policy orders the entries of one table. Its calls must not overlap.
type Policy interface {
	// Insert takes in entry i, which the columns count already. A Marker returns
	// the low half of the entry's mark.
	Insert(i uint32) (use uint32)

	// Use records a read of entry i or, unless the policy is a Marker, an overwrite.
	Use(i uint32)

	// Reweigh is told that the weight of entry i has changed by so much.
	Reweigh(i uint32, change int64)

	// Remove lets go of entry i, which the columns still count. evicted is set if
	// it leaves as a victim.
	Remove(i uint32, evicted bool)

	// Victim returns the entry other than skip that should leave next, or 0 if
	// there is none. It may be asked and not followed.
	Victim(skip uint32) uint32

	// Candidate describes the entry that Victim has just returned. A Marker can
	// describe any entry.
	Candidate(i uint32) Candidate

	// Resize is told the capacity of the whole cache.
	Resize(capacity int64)

	// Order appends every entry, of which there is at least one, to slots, roughly the next victim first.
	Order(slots []uint32) []uint32

	// Rebuilt is told that the columns have a new length, and how entries have moved.
	Rebuilt(table.Moves)

	// Clear forgets every entry, and releases the policy's memory.
	Clear()
}

// A Batcher is a Policy that is faster at several calls together than one by one.
type Batcher interface {
	// UseAll is Use of each of slots in turn.
	UseAll(slots []uint16)

	// Reinsert is Remove of the victim i, and Insert of a new entry in its slot. It
	// returns the next victim.
	Reinsert(i uint32) (next uint32)
}

// A Proposer is a Policy whose search for victims moves on when the entry that Victim
// has returned is removed.
type Proposer interface {
	// Retract makes that removal like any other.
	Retract()
}

var _ Marker = (*adaptive.Shard)(nil)

// A Marker is a Policy that keeps the record of an entry's use in its mark, so
// that hits need no lock. Hit and Miss may be called at any time. It also tells reads
// from other calls, which to the other policies are all uses.
type Marker interface {
	// Worth is that of its Family.
	Worth(Candidate) int32

	// Clock returns the same clock every time.
	Clock() *adaptive.Clock

	// Hit records a hit on an entry whose mark held seen, and was due by the clock.
	Hit(mark *table.Mark, seen uint64, hash uint32)

	// Miss records a lookup of a key that is absent.
	Miss(hash uint32)

	// Expect is told of a key that is about to take a victim's place.
	Expect(hash uint32)

	// Wrote records an overwrite of entry i, which was due by the clock.
	Wrote(i uint32)

	// Price gives entry i a cost other than 0, after its insert or an overwrite.
	Price(i uint32, cost Cost, inserted bool)

	// CostOf returns the cost of entry i, or 0 if Price has never been called.
	CostOf(i uint32) Cost

	// PassOver puts off the turn of entry i, which was the victim but is held.
	PassOver(i uint32)

	// Restoring is told that the next Insert is of an entry from a snapshot.
	Restoring()
}
