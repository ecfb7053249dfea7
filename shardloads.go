package shardlru

import (
	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/flight/hold"
	"github.com/shardlru/shardlru/internal/flight/negative"
	"github.com/shardlru/shardlru/internal/flight/ticket"
)

// shardLoads is all that a shard knows of loading. The shard's lock guards it. Its
// methods accept nil, which is what a shard has until its first load or hold.
type shardLoads[K comparable, V any] struct {
	tickets    ticket.Book[K]         // of the keys that are being loaded
	remembered negative.Cache[K]      // absences and errors
	holds      hold.Set[K, V, Reason] // the entries that Acquire has handed out
}

// held returns how many entries are held.
func (l *shardLoads[K, V]) held() int {
	if l == nil {
		return 0
	}
	return l.holds.Len()
}

// written is told of each write and removal. That ends what is remembered of the key,
// and voids its ticket unless keepTicket is set.
func (l *shardLoads[K, V]) written(key K, keepTicket bool) {
	inline.Do(func() {
		if l == nil {
			return
		}
		if !keepTicket && !l.tickets.Empty() {
			l.tickets.Void(key)
		}
		if !l.remembered.Empty() {
			l.remembered.Remove(key)
		}
	})
}

// knowsBetter reports whether a load of key is under way, or has found that it does not exist.
// Either is newer than a snapshot.
func (l *shardLoads[K, V]) knowsBetter(key K, now int64) bool {
	return l != nil && (l.tickets.Has(key) || l.remembered.Absent(key, now))
}

// clear voids every ticket, and forgets every remembered result.
func (l *shardLoads[K, V]) clear() {
	if l != nil {
		l.tickets.VoidAll()
		l.remembered.Clear()
	}
}

// sweep frees a batch of the remembered results that have ended by now, and returns when
// the next one ends.
func (l *shardLoads[K, V]) sweep(now int64) (due int64) {
	if l == nil {
		return clock.Never
	}
	l.remembered.Sweep(now, sweepBatch)
	return l.remembered.NextDue()
}

// appendKeys appends each key that has a ticket or a remembered result, once.
func (l *shardLoads[K, V]) appendKeys(keys []K) []K {
	if l == nil {
		return keys
	}
	keys = l.tickets.AppendKeys(keys)
	for key := range l.remembered.Keys {
		if !l.tickets.Has(key) {
			keys = append(keys, key)
		}
	}
	return keys
}
