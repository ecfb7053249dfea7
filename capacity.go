package shardlru

import (
	"github.com/shardlru/shardlru/internal/event"
	"github.com/shardlru/shardlru/internal/policy"
	"github.com/shardlru/shardlru/internal/quota"
)

// Capacity returns the bound on [Cache.Weight].
func (c *Cache[K, V]) Capacity() int64 {
	c.checkMade()
	return c.quota.Capacity()
}

// Weight returns the total weight of the entries, counting writes in progress.
// Without a Weigher it is the same as Len.
func (c *Cache[K, V]) Weight() int64 {
	c.checkMade()
	return c.quota.Used()
}

// Len returns the number of entries. It may count some that have just expired.
func (c *Cache[K, V]) Len() int {
	if c.cfg.Weigher == nil {
		return int(c.Weight())
	}
	var n int64
	c.eachShard(func(s *shard[K, V]) { n += int64(s.entries.Len) })
	// Room that moved between shards during the count may be in it twice.
	return int(min(n, c.Weight()))
}

// Resize sets the capacity, which must be positive, and evicts what no longer
// fits before it returns.
func (c *Cache[K, V]) Resize(capacity int64) error {
	c.checkMade()
	if err := checkCapacity(capacity); err != nil {
		return err
	}
	now, cursor := c.clock.Now(), 0 // first, as a panic must not leave the cache overfull
	c.setCapacity(capacity)
	fits := func() bool { return c.Weight() <= c.Capacity() }
	event.Each(func() bool { // a bounded batch of events at a time
		if fits() {
			return false
		}
		op := c.begin()
		if op.now = now; !c.sweep(&op) {
			var least quota.Offer
			least, cursor = c.quota.Least(cursor, -1)
			c.makeRoom(&op, donorOf(least, quota.None), nil, func() bool {
				c.quota.Release(&op.room)
				return fits()
			})
			c.quota.Release(&op.room)
		}
		op.events.Deliver()
		return true
	})
	return nil
}

func (c *Cache[K, V]) setCapacity(capacity int64) {
	c.resizing.Lock()
	defer c.resizing.Unlock()
	c.quota.Resize(capacity)
	// This also waits out the writes that have seen the old capacity.
	c.eachShard(func(s *shard[K, V]) { s.entries.SetRoom(capacity/int64(len(c.shards)), capacity) })
	if c.forecast != nil {
		c.forecast.Resize(capacity, c.lookupCount())
	}
}

func (c *Cache[K, V]) weigh(key K, value V) int64 {
	if c.cfg.Weigher == nil {
		return 1
	}
	return max(c.cfg.Weigher(key, value), 1)
}

// A donor is where to find room: a shard, for as long as its victims are worth less
// than limit.
type donor struct{ shard, limit int32 }

// These stand for the shard of a donor.
const (
	expiredEntries = -1 // those of any shard, as some may have expired
	anyShard       = -2 // none has offered a victim
)

// donorOf holds a shard to its offer. Its victim may have been used since, and
// another shard would then have a better one.
func donorOf(o quota.Offer, limit int32) donor {
	if o.Worth == quota.None {
		return donor{shard: anyShard}
	}
	return donor{int32(o.Shard), min(limit, o.Worth+policy.Margin)}
}

// reserve brings op.room up to need, from free room and then from the shard's own
// entries other than keep. If it stops short, it returns who should give the rest.
func (s *shard[K, V]) reserve(op *call[K, V], keep uint32, need int64) (from donor) {
	for !s.quota.Fill(&op.room, need) {
		if s.sweeper.Next() <= op.now {
			return donor{shard: expiredEntries}
		}
		var i uint32
		if i, from = s.victim(keep); i == 0 {
			break
		}
		op.room.Held += s.drop(op, i, Evicted)
	}
	return from
}

// victim returns the entry other than keep that should give its room. If there is
// none, or another shard's is clearly worth less, it returns 0 and a donor.
//
// Under LRU, say that its own victim was used 10 ticks ago, and the oldest that the
// others offer 40. That is clearly worth less, so the write takes that shard's
// victims, for as long as they are clearly older than 10 ticks. Had it been 11, the
// shard would have evicted its own.
//
// To compare them reads memory that other cores write. So a shard whose own victim
// has passed goes on without for a 16th of its entries, which is its credit, unless a
// victim weighs more than a 32nd of the shard.
func (s *shard[K, V]) victim(keep uint32) (uint32, donor) {
	i := s.unheldVictim(keep)
	if i != 0 && s.credit > 0 && (s.entries.Weights == nil || s.entries.Weights[i] <= s.entries.Weight/32) {
		s.credit--
		return i, donor{}
	}
	own := s.entries.Candidate(i)
	if i != 0 {
		s.quota.Publish(int(s.id), own)
	}
	least, next := s.quota.Least(int(s.cursor), int(s.id))
	if limit := s.quota.Worth(own) - policy.Margin; i == 0 || least.Worth < limit {
		s.credit, s.cursor = 0, int32(least.Shard) // it may have more to give
		return 0, donorOf(least, limit)
	}
	n := s.entries.Len
	s.credit, s.cursor = uint16(min(n/16+min(n/4, 8), 1<<12)), int32(next)
	return i, donor{}
}

// publish shows other shards the victim i, or that there is none for 0.
func (s *shard[K, V]) publish(i uint32) { s.quota.Publish(int(s.id), s.entries.Candidate(i)) }

// makeRoom takes one step towards enough room in op.room, and spares the key of w
// if there is a w. No shard may be locked. It calls enough under a shard's lock.
func (c *Cache[K, V]) makeRoom(op *call[K, V], from donor, w *write[K, V], enough func() bool) {
	if from.shard == expiredEntries {
		c.sweep(op)
		return
	}
	if from.shard != anyShard && c.shards[from.shard].donate(op, from.limit, enough) {
		return
	}
	done, stored := c.evictAny(op, w, enough, false)
	// Room that is not stored is with writes in progress, whose entries may not be held.
	if !done && stored+op.room.Held >= c.Weight() {
		done, _ = c.evictAny(op, w, enough, true)
	}
	if !done {
		c.quota.AwaitTurn(&op.room)
	}
}

// donate locks s, and evicts victims that are worth less than limit into op.room
// until that is enough. It stops at a 32nd of its entries, as another shard may
// have the least victim by then. It reports false if all its entries are held.
func (s *shard[K, V]) donate(op *call[K, V], limit int32, enough func() bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := s.loads.held(); n != 0 && n == s.entries.Len {
		i := s.entries.Victim(0)
		s.entries.PassOver(i) // so that the shard is not asked again at once
		s.publish(s.entries.Victim(0))
		return false
	}
	for left := min(s.entries.Len/32+1, sweepBatch); ; left-- {
		i := s.unheldVictim(0)
		own := s.entries.Candidate(i)
		if enough() || left == 0 || s.quota.Worth(own) >= limit {
			if i != 0 || s.entries.Len == 0 {
				s.quota.Publish(int(s.id), own)
			}
			s.entries.Shrink()
			return true
		}
		op.room.Held += s.drop(op, i, Evicted)
		s.credit = 0 // its next victim may be worth far more
	}
}

// evictAny is the last resort, for when victims are held or scarce. It evicts the
// first that it finds, from the shard of w on, which may be a held one if evenHeld
// is set. If there is none and still not enough room, it is not done, and returns
// the weight that the shards store.
func (c *Cache[K, V]) evictAny(op *call[K, V], w *write[K, V], enough func() bool, evenHeld bool) (done bool, stored int64) {
	first := 0
	if w != nil {
		first = int(c.shardOf(w.hash).id)
	}
	for n := 0; n < len(c.shards) && !done; n++ {
		s := c.shards[(first+n)%len(c.shards)]
		s.mu.Lock()
		var keep uint32
		if w != nil && n == 0 {
			keep = s.entries.Find(w.key, uint32(w.hash))
		}
		i := s.unheldVictim(keep)
		if i == 0 && evenHeld {
			i = s.entries.Victim(keep)
		}
		if done = enough(); !done && i != 0 {
			op.room.Held += s.drop(op, i, Evicted)
			enough() // gives back a surplus
			s.entries.Shrink()
			done = true
		}
		stored += s.entries.Weight
		s.mu.Unlock()
	}
	return done, stored
}
