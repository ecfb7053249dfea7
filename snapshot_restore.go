package shardlru

import (
	"io"
	"slices"
	"time"

	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/snapshot"
)

// restore chooses entries from the hot end, and then inserts them from the cold
// end, so that they keep their order and none is stored only to be evicted.
func (c *Cache[K, V]) restore(r io.Reader) error {
	blocks, err := snapshot.Read[K, V](r)
	if err != nil {
		return err
	}
	c.Cleanup() // expired entries must not hold room
	now := c.moment()
	choices, pending := c.choose(blocks, now)
	for b, block := range blocks {
		for i, ch := range choices[b] {
			// If other writers have taken room since, the coldest give way.
			if ch.weight > 0 && pending <= c.Capacity()-c.Weight() {
				c.revive(block.At(i), ch, now)
			}
			pending -= ch.weight
		}
		blocks[b], choices[b] = nil, nil
	}
	return nil
}

// A choice is what user functions say about an entry that is to be restored.
type choice struct {
	weight  int64 // 0: the entry is left out
	ceiling int64
}

// choose picks the hottest entries that are live, absent and fit in the free
// room, and returns their total weight too.
func (c *Cache[K, V]) choose(blocks []*snapshot.Block[K, V], now moment) (choices [][]choice, total int64) {
	used := c.Weight()
	free := c.Capacity() - used
	choices = make([][]choice, len(blocks))
	for b, block := range slices.Backward(blocks) {
		if total >= free {
			break
		}
		choices[b] = make([]choice, len(block.Keys))
		for i := len(block.Keys) - 1; i >= 0 && total < free; i-- {
			e := block.At(i)
			if min(now.orNever(e.Expires), now.orNever(e.Idle)) <= now.clock || used > 0 && c.Contains(e.Key) {
				continue
			}
			ch := choice{c.weigh(e.Key, e.Value), c.ceilingOf(e, now)}
			if ch.ceiling > now.clock && ch.weight <= free-total {
				choices[b][i] = ch
				total += ch.weight
			}
		}
	}
	return choices, total
}

// orNever returns a saved time on the cache's clock, or Never if it is not set.
func (m moment) orNever(saved int64) int64 {
	if saved == 0 {
		return engine.Never
	}
	return m.toClock(saved)
}

// ceilingOf returns the end of e's TTL. No lock may be held.
func (c *Cache[K, V]) ceilingOf(e snapshot.Entry[K, V], now moment) int64 {
	switch {
	case e.Expires != 0:
		return now.toClock(e.Expires)
	case c.cfg.TTLFunc != nil:
		return after(now.clock, max(c.cfg.TTLFunc(e.Key, e.Value), 0))
	}
	return after(now.clock, c.ttl)
}

// revive stores e if it is still live and absent, and there is free room. It
// takes that room itself, as store would evict if another writer got there first.
func (c *Cache[K, V]) revive(e snapshot.Entry[K, V], ch choice, now moment) {
	op := c.begin()
	w := write[K, V]{key: e.Key, value: e.Value, hash: c.hash(e.Key), weight: ch.weight, ttl: Forever}
	deadline := min(ch.ceiling, now.orNever(e.Idle))

	s, i := c.lock(w.key, w.hash)
	if i != 0 && c.expired(s, i, &op.now) {
		c.room.give(c.dropLocked(&op, s, i, Expired))
		i = 0
	}
	var r reservation
	if i == 0 && (deadline == engine.Never || deadline > c.clockOnce(&op.now)) {
		r.held = c.room.take(w.weight)
	}
	stored := r.held == w.weight
	if stored {
		if ch.ceiling != engine.Never {
			w.ttl = time.Duration(ch.ceiling - op.now)
		}
		c.storeLocked(&op, s, 0, &w, &r)
		if e.Idle != 0 || e.Refresh != 0 {
			c.shortenLocked(&op, s, s.entries.Find(w.key, uint32(w.hash)), deadline, now.orNever(e.Refresh))
		}
	}
	c.room.settle(&r)
	s.mu.Unlock()
	if stored && c.forecast.Samples(w.hash) {
		c.forecastWrite(&w, false)
	}
	c.end(&op)
}

// shortenLocked brings forward the idle and refresh times that a store has just
// given entry i, if the saved ones are earlier. i is 0 if the store was refused.
func (c *Cache[K, V]) shortenLocked(op *call[K, V], s *shard[K, V], i uint32, deadline, stale int64) {
	if i == 0 {
		return
	}
	life := s.entries.Life(i)
	life.Deadline = min(life.Deadline, deadline)
	if limited(c.cfg.RefreshAfter) {
		life.Stale = min(life.Stale, stale)
	}
	s.entries.SetLife(i, life)
	op.due = life.Deadline
}
