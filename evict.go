package shardlru

import (
	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/engine/quota"
	"github.com/shardlru/shardlru/internal/policy"
)

// This file finds room for a write when the cache is full.

// A shard compares its victim with those of so many others. The next comparison goes on from
// there, so every shard is found in the end.
const comparedShards, maxComparedShards = 16, 128

// A roomSource is where a write should look for the room that it lacks. The zero one is for a
// write that lacks none.
type roomSource struct {
	kind         sourceKind
	shard, limit int32 // for oneShard
}

type sourceKind uint8

const (
	oneShard       sourceKind = iota + 1 // for as long as its victims are worth less than limit
	anyShard                             // none has offered a victim
	expiredEntries                       // those of any shard, as some may have expired
	resizeFirst                          // the cache is over its capacity, while a Resize evicts
)

// sourceOf keeps a shard to its offer, within a margin. Its victim may have been used since, and
// another shard would then have a better one.
func sourceOf(o quota.Offer, limit, margin int32) roomSource {
	if o.Worth == quota.None {
		return roomSource{kind: anyShard}
	}
	return roomSource{oneShard, int32(o.Shard), min(limit, o.Worth+margin)}
}

// reserve brings ch.reserved up to need, from free room and then from the shard's own
// entries other than keep. If it stops short, it returns who should give the rest.
func (s *shard[K, V]) reserve(ch *change[K, V], keep uint32, need int64) (from roomSource) {
	for !s.quota.Fill(&ch.reserved, need) {
		due := s.alarm.DueAnywhere()
		ch.now = s.clock.ExactNear(ch.now, due)
		if keep == 0 && s.alarm.Due() <= ch.now { // its own expired entries need no second lock
			ch.reserved.Weight += s.sweep(ch)
			if s.quota.Fill(&ch.reserved, need) {
				break
			}
			return roomSource{kind: expiredEntries}
		}
		if due <= ch.now {
			return roomSource{kind: expiredEntries}
		}
		// Writers that kept their pace during a Resize could add heavy values faster than it
		// frees light ones. So each first evicts one batch for it.
		if !ch.helped && s.quota.Overfull() {
			return roomSource{kind: resizeFirst}
		}
		var i uint32
		i, from = s.victim(keep, need-ch.reserved.Weight)
		if i == 0 {
			break
		}
		s.entries.PrefetchEntry(i)
		ch.reserved.Weight += s.drop(ch, i, Evicted)
	}
	return from
}

// victim returns the entry other than keep that should give its room. If there is
// none, or another shard's is clearly worth less, it returns 0 and where to look.
//
// Under LRU, say that its own victim was used 10 ticks ago, and the oldest that the
// others offer 40. That is clearly worth less, so the write takes that shard's
// victims while they are clearly older than 10 ticks, and not clearly younger than the 40
// that was offered. Then it compares again. Had the offer been 11, the shard would have
// evicted its own.
//
// A comparison reads memory that other cores write. So after one that its own victim wins,
// a shard skips comparisons for about its next Len/16 evictions. credit counts them down.
//
// Much more is at stake when the victim, or the room that the write lacks, is a large part of
// the shard. Then it always compares, with more shards, and a smaller difference is clear.
func (s *shard[K, V]) victim(keep uint32, lacks int64) (uint32, roomSource) {
	i := s.unheldVictim(keep)
	shards, margin := comparedShards, int32(policy.Margin)
	if s.isLarge(max(lacks, s.entries.WeightOf(i))) {
		shards, margin = maxComparedShards, policy.Margin/4
	} else if s.credit > 0 && i != 0 {
		s.credit--
		return i, roomSource{}
	}
	own := s.entries.Candidate(i)
	if i != 0 {
		s.quota.Publish(int(s.id), own)
	}
	least, next := s.quota.Least(int(s.cursor), int(s.id), shards)
	limit := s.quota.Worth(own) - margin
	if i == 0 || least.Worth < limit {
		s.credit, s.cursor = 0, int32(least.Shard) // it may have more to give
		return 0, sourceOf(least, limit, margin)
	}
	n := s.entries.Len
	s.credit, s.cursor = uint16(min(n/16+min(n/4, 8), 1<<12)), int32(next)
	if s.quota.Overfull() {
		s.credit = 0
	}
	return i, roomSource{}
}

// isLarge reports whether a weight is over a 32nd of a shard with weights.
func (s *shard[K, V]) isLarge(weight int64) bool {
	return s.entries.Weights != nil && weight > s.entries.Weight/32
}

// unheldVictim returns the entry other than keep that should leave next among those
// that nobody holds, or 0 if there is none.
func (s *shard[K, V]) unheldVictim(keep uint32) uint32 {
	if s.loads.held() == 0 {
		return s.entries.Victim(keep)
	}
	held := func(i uint32) bool { return s.loads.holds.Has(s.entries.Key(i)) }
	return s.entries.VictimExcept(keep, s.loads.held(), held)
}

// announceNewcomer follows the insertion of an entry of some weight. A shard's first entry
// tells the others that there is a victim here. With weights, so does one that is heavy or one
// of few: until the shard next compares victims, it would lie there unseen.
func (s *shard[K, V]) announceNewcomer(weight int64) {
	inline.Do(func() {
		if s.entries.Len == 1 {
			s.credit = 0
		}
		if s.entries.Len == 1 || s.entries.Weights != nil && (s.entries.Len <= 256 || weight > s.entries.Weight/256) {
			s.publishVictim()
		}
	})
}

// publishVictim shows other shards the next victim, or that there is none.
func (s *shard[K, V]) publishVictim() {
	s.quota.Publish(int(s.id), s.entries.Candidate(s.entries.RareVictim(0)))
}

// makeRoom takes one step towards enough room in ch.reserved, and spares the key of w
// if there is a w. No shard may be locked. It calls tryFill under a shard's lock: that
// takes free room into ch.reserved or gives a surplus back, and reports whether there is enough.
func (c *sharded[K, V]) makeRoom(ch *change[K, V], from roomSource, w *write[K, V], tryFill func() bool) {
	if from.kind == expiredEntries {
		c.sweep(ch)
		return
	}
	if from.kind == resizeFirst {
		ch.helped = true
		c.shrink(ch, int(c.shardOf(w.hash).id))
		return
	}
	if from.kind == oneShard && c.shards[from.shard].donate(ch, from.limit, tryFill) {
		return
	}
	progressed, stored := c.evictAny(ch, w, tryFill, false)
	// Room that is not stored is with writes in progress, whose entries may not be held.
	if !progressed && stored+ch.reserved.Weight >= c.Weight() {
		progressed, _ = c.evictAny(ch, w, tryFill, true)
	}
	if !progressed {
		c.quota.AwaitTurn(&ch.reserved)
	}
}

// donate locks s, and evicts victims that are worth less than limit into ch.reserved
// until that is enough. It stops at a 32nd of its entries, as another shard may
// have the least victim by then. It reports false if all its entries are held.
func (s *shard[K, V]) donate(ch *change[K, V], limit int32, tryFill func() bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := s.loads.held(); n != 0 && n == s.entries.Len {
		i := s.entries.RareVictim(0)
		s.entries.PassOver(i) // so that the shard is not asked again at once
		s.publishVictim()
		return false
	}
	for left := min(s.entries.Len/32+1, sweepBatch); ; left-- {
		i := s.unheldVictim(0)
		own := s.entries.Candidate(i)
		if tryFill() || left == 0 || s.quota.Worth(own) >= limit {
			if i != 0 || s.entries.Len == 0 {
				s.quota.Publish(int(s.id), own)
			}
			s.entries.Shrink()
			return true
		}
		ch.reserved.Weight += s.drop(ch, i, Evicted)
		s.credit = 0 // its next victim may be worth far more
	}
}

// evictAny is the last resort, for when victims are held or scarce. It evicts the
// first that it finds, from the shard of w on, which may be a held one if evenHeld
// is set. If there is none and still not enough room, it has made no progress,
// and returns the weight that the shards store.
func (c *sharded[K, V]) evictAny(ch *change[K, V], w *write[K, V], tryFill func() bool, evenHeld bool) (progressed bool, stored int64) {
	first := 0
	if w != nil {
		first = int(c.shardOf(w.hash).id)
	}
	for n := 0; n < len(c.shards) && !progressed; n++ {
		s := c.shards[(first+n)%len(c.shards)]
		s.mu.Lock()
		var keep uint32
		if w != nil && n == 0 {
			keep = s.rareFind(w.key, w.hash)
		}
		i := s.unheldVictim(keep)
		if i == 0 && evenHeld {
			i = s.entries.RareVictim(keep)
		}
		progressed = tryFill()
		if !progressed && i != 0 {
			ch.reserved.Weight += s.drop(ch, i, Evicted)
			tryFill() // gives back a surplus
			s.entries.Shrink()
			progressed = true
		}
		stored += s.entries.Weight
		s.mu.Unlock()
	}
	return progressed, stored
}
