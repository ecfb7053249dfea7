package engine

import (
	"math"

	"github.com/shardlru/shardlru/internal/inline"
	"github.com/shardlru/shardlru/internal/table"
)

// A useLog is the uses that the policy has not yet seen, oldest first.
//
// Moving an entry in an LRU list dirties four cache lines, which other cores then
// have to fetch one after another. Logging the use dirties only the line of the
// shard's mutex. The log is applied before any other call of the policy, so the
// order stays exact. It holds 16-bit slots, which cover all but the largest
// shards.
type useLog struct {
	len   uint16
	slots [21]uint16
}

// add logs a use of entry i, and reports whether there was room.
func (l *useLog) add(i uint32) bool {
	n := l.len
	if n >= uint16(len(l.slots)) || i > math.MaxUint16 {
		return false
	}
	l.slots[n], l.len = uint16(i), n+1
	return true
}

// Wrote records an overwrite of entry i.
func (e *Engine[K, V]) Wrote(i uint32) {
	inline.Do(func() {
		if e.marker == nil {
			e.logUse(i)
		} else if e.clock.WriteDue(e.Marks[i].Load()) {
			e.marker.Wrote(i)
		}
	})
}

// Consult records that a call has asked for a key, whose entry is i or 0, and that the
// entry is about to be overwritten or to leave. Only a policy that tells reads from
// writes hears of it, so to the others a read and its write are one use.
func (e *Engine[K, V]) Consult(i, hash uint32) {
	if i == 0 {
		e.Miss(hash)
	} else if e.marker != nil {
		e.Use(i)
	}
}

// Use records a read of entry i.
func (e *Engine[K, V]) Use(i uint32) {
	inline.Do(func() {
		if e.marker != nil {
			if mark := &e.Marks[i]; e.clock.Due(mark.Load()) {
				e.marker.Hit(mark, mark.Load(), e.Hashes[i])
			}
		} else {
			e.logUse(i)
		}
	})
}

// logUse records a use for a policy that is not a Marker.
func (e *Engine[K, V]) logUse(i uint32) {
	inline.Outer(func() {
		if e.batcher == nil || !e.log.add(i) {
			e.applyLog()
			e.policy.Use(i)
		}
	})
}

// Hit records a hit on an entry whose mark held seen. The policy must be a Marker.
// It may run concurrently with other methods.
func (e *Engine[K, V]) Hit(mark *table.Mark, seen uint64, hash uint32) {
	inline.Do(func() {
		if e.clock.Due(seen) {
			e.marker.Hit(mark, seen, hash)
		}
	})
}

// Miss records a lookup of a key that is absent. It needs no lock.
func (e *Engine[K, V]) Miss(hash uint32) {
	if e.marker != nil {
		e.marker.Miss(hash)
	}
}

func (e *Engine[K, V]) applyLog() {
	inline.Nested(func() {
		if n := e.log.len; n != 0 {
			e.log.len = 0
			e.batcher.UseAll(e.log.slots[:n])
		}
	})
}
