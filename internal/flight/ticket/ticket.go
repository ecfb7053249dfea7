// Package ticket is all that a shard knows of the loads under way.
//
// A ticket is the right to store a loaded value for one key. A key has one from before its
// loader starts, and any write or removal of the key voids it.
//
// A load's result is stored only if its ticket is not void. That rules
// out the race that a plain single-flight has:
//
//  1. A misses, takes a ticket, and reads the old row from the database.
//  2. B updates the row and calls Remove, which voids the ticket.
//  3. A's loader returns. Its ticket is void, so the old row is not cached.
//
// The shard's lock covers steps 2 and 3, so no write can come between the check of a
// ticket and the store.
package ticket

import "github.com/shardlru/shardlru/internal/container/smallmap"

// A Ticket is the right to store a loaded value for one key.
type Ticket[K comparable] struct {
	entry  smallmap.Entry[K, *Ticket[K]]
	hash   uint64
	flight any
	void   bool
}

// Init gives a zero Ticket its key, the key's hash, and its flight.
func (t *Ticket[K]) Init(key K, hash uint64, flight any) {
	t.entry.Key, t.hash, t.flight = key, hash, flight
}

// Flight returns the record of the loads that share the ticket. Only package flight reads it.
func (t *Ticket[K]) Flight() any { return t.flight }

// Key returns the ticket's key.
func (t *Ticket[K]) Key() K { return t.entry.Key }

// Hash returns the hash of its key.
func (t *Ticket[K]) Hash() uint64 { return t.hash }

// IsVoid reports whether the key has been written or removed since the ticket was
// issued. It needs the lock of the ticket's book.
func (t *Ticket[K]) IsVoid() bool { return t.void }

// A Book has the last ticket of each key, until that is returned. Its owner guards it with a
// lock. The zero Book is empty.
type Book[K comparable] struct{ issued smallmap.Map[K, *Ticket[K]] }

// Empty reports whether b has no ticket, not even a void one.
func (b *Book[K]) Empty() bool { return b.issued.Len() == 0 }

// Last returns the ticket of key, even a void one, or nil.
func (b *Book[K]) Last(key K) *Ticket[K] { return b.issued.Get(key) }

// Has reports whether key has a ticket that is not void.
func (b *Book[K]) Has(key K) bool {
	t := b.Last(key)
	return t != nil && !t.IsVoid()
}

// Issue returns the ticket that is in force for the key of own. If there is none, it issues own,
// which must be in no book. So nobody joins the loads of a void ticket, which may have read an
// old row.
func (b *Book[K]) Issue(own *Ticket[K]) *Ticket[K] {
	if t := b.Last(own.Key()); t != nil {
		if !t.IsVoid() {
			return t
		}
		b.Return(t)
	}
	own.void = false // it may have been issued and returned before
	b.issued.Add(&own.entry, own)
	return own
}

// Return takes back a ticket that is no longer needed.
func (b *Book[K]) Return(t *Ticket[K]) {
	if t.entry.Listed() {
		b.issued.Remove(&t.entry)
	}
}

// Void voids the ticket of key, if it has one.
func (b *Book[K]) Void(key K) {
	if t := b.Last(key); t != nil {
		t.void = true
	}
}

// VoidAll voids every ticket.
func (b *Book[K]) VoidAll() {
	for _, t := range b.issued.All {
		t.void = true
	}
}

// AppendKeys appends the keys whose tickets are not void.
func (b *Book[K]) AppendKeys(keys []K) []K {
	for key, t := range b.issued.All {
		if !t.IsVoid() {
			keys = append(keys, key)
		}
	}
	return keys
}
