// Package quota is the one capacity that all shards draw on. It knows no key or
// value.
//
// Giving each shard a fixed part would be simpler, but would evict while other
// shards stand empty, refuse an entry heavier than a part, and keep dead entries
// in one shard while live ones leave another. Here a write takes free room if
// there is any. Otherwise it evicts its own shard's victim, unless another shard
// has one that is clearly worth less: see victims.go.
//
// # Terms
//
//   - Room is capacity that no entry takes.
//   - A reservation is room that a call has taken, and has not yet filled.
//   - An offer is a shard's number, and the worth of the victim that it last published.
package quota

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/policy"
)

// A Quota is a capacity and the part of it that is used.
type Quota struct {
	capacity   atomic.Int64
	family     policy.Family
	candidates []atomic.Uint64 // the policy.Candidate that each shard last published
	_          [64]byte

	// used is the weight of all entries and reservations. It rises only under a
	// shard's lock, and only up to capacity.
	used atomic.Int64

	// turn is held by the one write that keeps its reservation although no entry is
	// left to evict. Two heavy writers could otherwise each hold half, forever. It
	// is taken with no shard locked and nothing reserved.
	turn sync.Mutex
	_    [64]byte
}

// A Reservation is room that a call has taken and not yet filled.
type Reservation struct {
	Weight  int64
	hasTurn bool
}

// Init prepares a zero Quota, which has no capacity.
func (q *Quota) Init(shards int, family policy.Family) {
	q.family, q.candidates = family, make([]atomic.Uint64, shards)
}

// Capacity returns the bound on Used.
func (q *Quota) Capacity() int64 { return q.capacity.Load() }

// Used returns the weight of all entries and reservations.
func (q *Quota) Used() int64 { return q.used.Load() }

// Overfull reports whether Used is above the capacity, as it may be after Resize.
func (q *Quota) Overfull() bool { return q.Used() > q.Capacity() }

// Resize sets the capacity. Used may be above it until the caller has evicted enough.
func (q *Quota) Resize(capacity int64) { q.capacity.Store(capacity) }

// Take takes as much of want as is free, and returns how much that is. The caller
// must have locked a shard.
func (q *Quota) Take(want int64) int64 {
	for {
		used := q.used.Load()
		got := min(want, q.capacity.Load()-used)
		if got <= 0 {
			return 0
		}
		if q.used.CompareAndSwap(used, used+got) {
			return got
		}
	}
}

// TakeAll takes want if all of it is free, and reports whether it was. The caller must
// have locked a shard.
func (q *Quota) TakeAll(want int64) bool {
	for {
		used := q.used.Load()
		if want > q.capacity.Load()-used {
			return false
		}
		if q.used.CompareAndSwap(used, used+want) {
			return true
		}
	}
}

// Fill takes free room until r has need, and reports whether it does. It gives a
// surplus back at once, or other writes would evict for want of it. The caller must
// have locked a shard.
func (q *Quota) Fill(r *Reservation, need int64) bool {
	if r.Weight < need {
		r.Weight += q.Take(need - r.Weight)
	} else {
		q.Give(r.Weight - need)
		r.Weight = need
	}
	return r.Weight >= need
}

// Give gives room back.
func (q *Quota) Give(weight int64) {
	if weight != 0 {
		q.used.Add(-weight)
	}
}

// Release gives back what is left of a reservation, and its turn.
func (q *Quota) Release(r *Reservation) {
	q.Give(r.Weight)
	if r.hasTurn {
		q.turn.Unlock()
	}
	*r = Reservation{}
}

// AwaitTurn is for a call that finds nothing to evict, as the room that it lacks is
// with other writes in progress. It gives back r and waits for the turn. If r has
// that already, it lets the others run. No shard may be locked.
func (q *Quota) AwaitTurn(r *Reservation) {
	if r.hasTurn {
		runtime.Gosched()
		return
	}
	q.Release(r)
	q.turn.Lock()
	r.hasTurn = true
}
