// Package quota is the one capacity that all shards draw on. It knows no key or
// value.
//
// Giving each shard a fixed part would be simpler, but would evict while other
// shards stand empty, and refuse an entry heavier than a part. Here a write takes
// free room if there is any. Otherwise a shard that has its fair share swaps its
// own victim for the new entry, and writes nothing shared: that is the steady
// state. Only a shard that is short gathers room from the others.
package quota

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// A Quota is a capacity and the part of it that is used.
type Quota struct {
	capacity atomic.Int64
	share    atomic.Int64 // capacity over the number of shards
	shards   int
	_        [64]byte

	// used is the weight of all entries and reservations. It rises only under a
	// shard's lock, and only up to capacity.
	used atomic.Int64

	// turn is held by the one call that takes room from other shards; two heavy
	// writers could otherwise each hold half, forever. It is taken with no shard
	// locked and nothing reserved, and its holder locks one shard at a time.
	turn sync.Mutex
	next int // the shard to try first
	_    [64]byte
}

// A Reservation is room that a call has taken and not yet filled.
type Reservation struct {
	Held    int64
	hasTurn bool
}

// Init prepares a zero Quota, which has no capacity.
func (q *Quota) Init(shards int) { q.shards = shards }

// Capacity returns the bound on Used.
func (q *Quota) Capacity() int64 { return q.capacity.Load() }

// Share returns a shard's fair share of the capacity.
func (q *Quota) Share() int64 { return q.share.Load() }

// Used returns the weight of all entries and reservations.
func (q *Quota) Used() int64 { return q.used.Load() }

// Resize sets the capacity. The caller must have the turn.
func (q *Quota) Resize(capacity int64) {
	q.capacity.Store(capacity)
	q.share.Store(capacity / int64(q.shards))
}

// Take takes as much of want as is free, and returns how much that is. The caller
// must hold a shard's lock.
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

// Give gives room back.
func (q *Quota) Give(weight int64) {
	if weight != 0 {
		q.used.Add(-weight)
	}
}

// Release gives back what is left of a reservation, and its turn.
func (q *Quota) Release(r *Reservation) {
	if q.Give(r.Held); r.hasTurn {
		q.turn.Unlock()
	}
	*r = Reservation{}
}

// MayEvict reports whether a shard of some weight should meet a need from its own
// entries: it has some, and is not clearly short of its share. The tolerance
// keeps shards with uneven weights from robbing each other on every write.
func (q *Quota) MayEvict(weight, need int64) bool {
	share := q.share.Load()
	return weight > max(share-share/32-need, 0) || q.shards == 1 && weight > 0
}

// AwaitTurn gives back r and waits for the turn, and reports false if r has it
// already. No shard may be locked.
func (q *Quota) AwaitTurn(r *Reservation) (waited bool) {
	if r.hasTurn {
		return false
	}
	q.Release(r)
	q.turn.Lock()
	r.hasTurn = true
	return true
}

// Gather visits the shards in turn until visit is done. At each visit a shard
// that weighs more than floor may give one entry, and tells its weight after.
// Once a whole round has found none over its share, the floor is 0. Once a round
// has found nothing at all it is -1, and shards give even what they would rather
// keep. The caller must have the turn.
func (q *Quota) Gather(visit func(shard int, floor int64) (weight int64, gave, done bool)) {
	floor := q.Share()
	for idle := 0; ; {
		weight, gave, done := visit(q.next, floor)
		if !gave || weight <= q.Share() {
			q.next = (q.next + 1) % q.shards
		}
		switch idle++; {
		case done:
			return
		case gave:
			idle = 0
		case idle == q.shards:
			if floor < 0 {
				runtime.Gosched() // the missing room is with a write in progress
			}
			floor, idle = max(min(floor, 1)-1, -1), 0
		}
	}
}
