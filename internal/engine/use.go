package engine

import (
	"math"

	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/policy"
)

// A useLog is the uses that the policy has not yet seen, oldest first.
//
// Moving an entry in an LRU list dirties four cache lines, which other cores then
// have to fetch one after another. Logging the use dirties only the line of the
// shard's mutex. The log is applied before any other call of the policy, so the
// order stays exact.
type useLog struct {
	len   uint8
	limit uint8 // 0 unless the policy is a Batcher, and every slot fits in 16 bits
	slots [21]uint16
}

func (l *useLog) full() bool { return l.len >= l.limit }

func (l *useLog) add(i uint32) {
	n := l.len
	l.slots[n], l.len = uint16(i), n+1
}

// sizeLog follows a change of the policy or of the table's size.
func (e *Engine[K, V]) sizeLog() {
	e.log.limit = 0
	if e.batcher != nil && len(e.Hashes) <= math.MaxUint16 {
		e.log.limit = uint8(len(e.log.slots))
	}
}

// Use records a read of entry i.
func (e *Engine[K, V]) Use(i uint32) {
	inline.Do(func() {
		if !e.log.full() {
			e.log.add(i)
		} else if e.clock == nil || e.clock.Due(e.Marks[i].Load()) {
			e.useNow(i)
		}
	})
}

// Wrote records an overwrite of entry i.
func (e *Engine[K, V]) Wrote(i uint32) {
	inline.Do(func() {
		switch {
		case !e.log.full():
			e.log.add(i)
		case e.clock == nil:
			e.useNow(i)
		case e.clock.WriteDue(e.Marks[i].Load()):
			e.marker.Wrote(i)
		}
	})
}

func (e *Engine[K, V]) useNow(i uint32) {
	if e.marker != nil {
		e.marker.Hit(&e.Marks[i], e.Marks[i].Load(), e.Hashes[i])
		return
	}
	e.applyLog()
	e.policy.Use(i)
}

// Consult records that a call has asked for a key, whose entry is i or 0, and that the
// entry is about to be overwritten or to leave. Only a policy that tells reads from
// writes hears of it, so to the others a read and its write are one use.
func (e *Engine[K, V]) Consult(i, hash uint32) {
	inline.Do2(func() {
		if i == 0 {
			e.Miss(hash)
		} else if e.marker != nil {
			e.Use(i)
		}
	})
}

// Clock returns the clock of a policy that is a Marker, or else nil.
func (e *Engine[K, V]) Clock() *policy.Clock { return e.clock }

// Hit records a hit that is due by that clock. It needs no lock.
func (e *Engine[K, V]) Hit(at table.Position, hash uint32) { e.marker.Hit(at.Mark(), at.Seen, hash) }

// Miss records a lookup of a key that is absent. It needs no lock.
func (e *Engine[K, V]) Miss(hash uint32) {
	if e.marker != nil {
		e.marker.Miss(hash)
	}
}

func (e *Engine[K, V]) applyLog() {
	inline.Do2(func() {
		if n := e.log.len; n != 0 {
			e.log.len = 0
			e.batcher.UseAll(e.log.slots[:n])
		}
	})
}
