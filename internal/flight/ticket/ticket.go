// Package ticket is all that a shard knows of the loads under way.
//
// A key has a ticket from before its loader starts, and any write or removal of the
// key voids it. A load's result is stored only if its ticket is not void. That rules
// out the race that a plain single-flight has:
//
//  1. A misses, takes a ticket, and reads the old row from the database.
//  2. B updates the row and calls Remove, which voids the ticket.
//  3. A's loader returns. Its ticket is void, so the old row is not cached.
//
// The shard's lock covers steps 2 and 3, so no write can come between the check of a
// ticket and the store.
package ticket

import (
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/container/smallmap"
)

// A Ticket is the right to store a loaded value for one key.
type Ticket[K comparable] struct {
	entry smallmap.Entry[K, Ticket[K]]
	hash  uint64
	void  atomic.Bool
}

// Init makes t a new ticket for a key and its hash. It must be in no book.
func (t *Ticket[K]) Init(key K, hash uint64) {
	*t = Ticket[K]{hash: hash}
	t.entry.Key = key
}

// Key returns the ticket's key.
func (t *Ticket[K]) Key() K { return t.entry.Key }

// Hash returns the hash of its key.
func (t *Ticket[K]) Hash() uint64 { return t.hash }

// Void reports whether the key has been written or removed since the ticket was
// issued. It needs no lock, and once true it stays so.
func (t *Ticket[K]) Void() bool { return t.void.Load() }

// A Book has the tickets that are issued and not void, at most one for each key. Its
// owner guards it with a lock. The zero Book is empty.
type Book[K comparable] struct{ issued smallmap.Map[K, Ticket[K]] }

// Empty reports whether b has no ticket.
func (b *Book[K]) Empty() bool { return b.issued.Len() == 0 }

// Has reports whether key has a ticket.
func (b *Book[K]) Has(key K) bool { return b.issued.Get(key) != nil }

// Issue puts t in force, unless it has been issued before. Its key must have no other.
func (b *Book[K]) Issue(t *Ticket[K]) {
	if !t.entry.Listed() && !t.Void() {
		b.issued.Add(&t.entry, t)
	}
}

// Return takes back a ticket that is no longer needed.
func (b *Book[K]) Return(t *Ticket[K]) {
	if t.entry.Listed() {
		b.issued.Remove(&t.entry)
	}
}

// Void voids the ticket of key, if it has one.
func (b *Book[K]) Void(key K) {
	if t := b.issued.Get(key); t != nil {
		b.issued.Remove(&t.entry)
		t.void.Store(true)
	}
}

// VoidAll voids every ticket.
func (b *Book[K]) VoidAll() {
	// One by one, or a void ticket would keep those in its chain, and their loads, alive.
	var all []*Ticket[K]
	for _, t := range b.issued.All {
		all = append(all, t)
	}
	for _, t := range all {
		b.issued.Remove(&t.entry)
		t.void.Store(true)
	}
}

// AppendKeys appends the keys that have tickets.
func (b *Book[K]) AppendKeys(keys []K) []K {
	for key := range b.issued.All {
		keys = append(keys, key)
	}
	return keys
}
