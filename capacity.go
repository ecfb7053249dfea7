package shardlru

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// room is the one capacity that all shards draw on.
//
// Giving each shard a fixed part would be simpler, but would evict while other
// shards stand empty, and refuse an entry heavier than a part. Here a write
// takes free room if there is any. Otherwise a shard that has its fair share
// swaps its own victim for the new entry, and writes nothing shared: that is the
// steady state. Only a shard that is short gathers room from the others.
type room struct {
	capacity atomic.Int64
	share    atomic.Int64 // capacity over the number of shards
	_        [64]byte

	// used is the weight of all entries and reservations. It rises only under a
	// shard's lock or gathering, and only up to capacity.
	used atomic.Int64

	// gathering is held by the one call that takes room from other shards; two
	// heavy writers could otherwise each hold half, forever. It is taken with no
	// shard locked and nothing reserved, and its holder locks one shard at a time.
	gathering sync.Mutex
	next      int // the shard to try first
	_         [64]byte
}

// A reservation is room that a write has taken and not yet filled.
type reservation struct {
	held      int64
	gathering bool // it holds room.gathering
}

// take reserves as much of want as is free, and returns how much that is.
func (r *room) take(want int64) int64 {
	for {
		used := r.used.Load()
		got := min(want, r.capacity.Load()-used)
		if got <= 0 {
			return 0
		}
		if r.used.CompareAndSwap(used, used+got) {
			return got
		}
	}
}

func (r *room) give(weight int64) {
	if weight != 0 {
		r.used.Add(-weight)
	}
}

// settle gives back what is left of a reservation.
func (r *room) settle(res *reservation) {
	r.give(res.held)
	if res.gathering {
		r.gathering.Unlock()
	}
}

// mayGive reports whether a shard of some weight should meet a need from its own
// entries: it has some, and is not clearly short of its share. The tolerance
// keeps shards with uneven weights from robbing each other on every write.
func (r *room) mayGive(weight, need int64) bool {
	share := r.share.Load()
	return weight > max(share-share/32-need, 0)
}

// reserveLocked brings r up to need from free room and from s's own entries,
// except keep, as far as s may give.
func (c *Cache[K, V]) reserveLocked(op *call[K, V], s *shard[K, V], keep uint32, need int64, r *reservation) bool {
	for r.held < need {
		if r.held += c.room.take(need - r.held); r.held == need {
			break
		}
		if len(c.shards) > 1 && !c.room.mayGive(s.entries.Weight(), need) {
			return false
		}
		victim := s.entries.Victim(keep)
		if victim == 0 {
			return false
		}
		r.held += c.dropLocked(op, s, victim, Evicted)
	}
	return true
}

// gatherFor brings r up to need from any shard, sparing w's own key. No shard
// may be locked. Its first call for a write only waits its turn, as the need may
// be another by then.
func (c *Cache[K, V]) gatherFor(op *call[K, V], w *write[K, V], need int64, r *reservation) {
	defer func() { op.now = 0 }() // this may take long
	if !r.gathering {
		c.room.give(r.held)
		c.room.gathering.Lock()
		*r = reservation{gathering: true}
		return
	}
	own := c.shardOf(w.hash)
	c.gather(func(s *shard[K, V], may bool) (done, gave bool) {
		var keep uint32
		if s == own {
			keep = s.entries.Find(w.key, uint32(w.hash))
			need = min(need, w.weight-s.entries.WeightOf(keep)) // another write may have brought room
		}
		if r.held += c.room.take(need - r.held); r.held < need && may {
			if victim := s.entries.Victim(keep); victim != 0 {
				r.held += c.dropLocked(op, s, victim, Evicted)
				gave = true
			}
		}
		return r.held >= need, gave
	})
}

// gather visits the shards in turn, each under its lock, until visit is done.
// Shards over their share may give an entry at each visit, and once a whole
// round has found none, all may. The caller holds gathering.
func (c *Cache[K, V]) gather(visit func(s *shard[K, V], may bool) (done, gave bool)) {
	floor := c.room.share.Load()
	for idle := 0; ; {
		s := c.shards[c.room.next]
		s.mu.Lock()
		done, gave := visit(s, s.entries.Weight() > floor)
		over := s.entries.Weight() > c.room.share.Load()
		s.mu.Unlock()
		if !gave || !over {
			c.room.next = (c.room.next + 1) % len(c.shards)
		}
		switch idle++; {
		case done:
			return
		case gave:
			idle = 0
		case idle == len(c.shards):
			if floor == 0 {
				runtime.Gosched() // the missing room is with a write in progress
			}
			floor, idle = 0, 0
		}
	}
}

// Capacity returns the bound on [Cache.Weight].
func (c *Cache[K, V]) Capacity() int64 { return c.room.capacity.Load() }

// Weight returns the total weight of the entries, counting writes in progress.
// Without a Weigher it is the same as Len.
func (c *Cache[K, V]) Weight() int64 { return c.room.used.Load() }

// Len returns the number of entries. It may count some that have just expired.
func (c *Cache[K, V]) Len() int {
	if c.cfg.Weigher == nil {
		return int(c.Weight())
	}
	var n int64
	c.eachShard(func(s *shard[K, V]) { n += int64(s.entries.Len()) })
	// Room that moved between shards during the count may be in it twice.
	return int(min(n, c.Weight()))
}

// Resize sets the capacity, which must be positive, and evicts what no longer
// fits before it returns.
func (c *Cache[K, V]) Resize(capacity int64) error {
	if err := checkCapacity(capacity); err != nil {
		return err
	}
	op := c.begin()
	share := capacity / int64(len(c.shards))
	c.room.gathering.Lock()
	c.room.capacity.Store(capacity)
	c.room.share.Store(share)
	// This also waits out the writes that have seen the old capacity.
	c.eachShard(func(s *shard[K, V]) { s.entries.SetRoom(share) })
	c.gather(func(s *shard[K, V], may bool) (done, gave bool) {
		if gave = may && c.Weight() > capacity; gave {
			c.room.give(c.dropLocked(&op, s, s.entries.Victim(0), Evicted))
		}
		return c.Weight() <= capacity, gave
	})
	if c.forecast != nil {
		c.forecast.Resize(capacity, c.lookups())
	}
	c.room.gathering.Unlock()
	c.end(&op)
	return nil
}
