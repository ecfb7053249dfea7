package shardlru

// Capacity returns the bound on [Cache.Weight].
func (c *Cache[K, V]) Capacity() int64 { return c.quota.Capacity() }

// Weight returns the total weight of the entries, counting writes in progress.
// Without a Weigher it is the same as Len.
func (c *Cache[K, V]) Weight() int64 { return c.quota.Used() }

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
	if err := checkCapacity(capacity); err != nil {
		return err
	}
	op := c.begin()
	op.now = c.clock()
	c.quota.AwaitTurn(&op.room)
	c.quota.Resize(capacity)
	// This also waits out the writes that have seen the old capacity.
	c.eachShard(func(s *shard[K, V]) { s.entries.SetRoom(c.quota.Share(), capacity) })
	c.quota.Gather(func(id int, floor int64) (weight int64, gave, done bool) {
		s := c.shards[id]
		s.mu.Lock()
		defer s.mu.Unlock()
		if c.Weight() > capacity {
			i := s.victimAbove(floor, 0)
			if gave = i != 0; gave {
				c.quota.Give(s.drop(&op, i, Evicted))
			}
		}
		return s.entries.Weight, gave, c.Weight() <= capacity
	})
	if c.forecast != nil {
		c.forecast.Resize(capacity, c.lookupCount())
	}
	c.quota.Release(&op.room)
	op.events.Deliver()
	return nil
}

func (c *Cache[K, V]) weigh(key K, value V) int64 {
	if c.cfg.Weigher == nil {
		return 1
	}
	return max(c.cfg.Weigher(key, value), 1)
}

// gather brings op.room up to need from any shard, sparing w's own key. No shard
// may be locked. Its first call for a write only waits its turn, as the need may
// be another by then.
func (c *Cache[K, V]) gather(op *call[K, V], w *write[K, V], need int64) {
	if c.quota.AwaitTurn(&op.room) {
		return
	}
	c.quota.Gather(func(id int, floor int64) (weight int64, gave, done bool) {
		s := c.shards[id]
		op.now = c.lockAt(s, op.now)
		defer s.mu.Unlock()
		var keep uint32
		if s == c.shardOf(w.hash) {
			keep = s.entries.Find(w.key, uint32(w.hash))
			need = min(need, w.weight-s.entries.WeightOf(keep)) // another write may have brought room
		}
		if op.room.Held += c.quota.Take(need - op.room.Held); op.room.Held < need {
			if i := s.victimAbove(floor, keep); i != 0 {
				op.room.Held += s.drop(op, i, Evicted)
				gave = true
			}
		}
		return s.entries.Weight, gave, op.room.Held >= need
	})
}

// victimAbove returns the entry other than keep that s gives at a visit of
// [quota.Quota.Gather], or 0. Held entries go only when no shard has any other.
func (s *shard[K, V]) victimAbove(floor int64, keep uint32) uint32 {
	if s.entries.Weight <= floor {
		return 0
	}
	if i := s.unheldVictim(keep); i != 0 || floor >= 0 {
		return i
	}
	return s.entries.Victim(keep)
}
