package shardlru

import (
	"io"
	"slices"

	"github.com/shardlru/shardlru/internal/snapshot"
	"github.com/shardlru/shardlru/internal/table"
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
				c.restoreEntry(block.At(i), ch, now)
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
	expires int64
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
			ch := choice{c.weigh(e.Key, e.Value), c.expiresOf(e, now)}
			if ch.expires > now.clock && ch.weight <= free-total {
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
		return table.Never
	}
	return m.toClock(saved)
}

// expiresOf returns the end of e's TTL. No lock may be held.
func (c *Cache[K, V]) expiresOf(e snapshot.Entry[K, V], now moment) int64 {
	if e.Expires != 0 {
		return now.toClock(e.Expires)
	}
	return after(now.clock, max(c.ttlOf(e.Key, e.Value), 0))
}

// restoreEntry stores e if it is still live and absent, and there is free room.
// Its times are the saved ones, unless the Config gives earlier ones.
func (c *Cache[K, V]) restoreEntry(e snapshot.Entry[K, V], ch choice, now moment) {
	op, w := c.begin(), write[K, V]{key: e.Key, hash: c.hash(e.Key), value: e.Value, weight: ch.weight}
	w.life = c.lifeOf(&op, Forever)
	if w.life.Expires = ch.expires; limited(c.cfg.IdleTTL) {
		w.life.Idle = min(w.life.Idle, now.orNever(e.Idle))
	} else {
		w.life.Expires = min(w.life.Expires, now.orNever(e.Idle))
	}
	if limited(c.cfg.RefreshAfter) {
		w.life.Stale = min(w.life.Stale, now.orNever(e.Refresh))
	}
	if op.now == 0 && w.life.Deadline() != table.Never {
		op.now = c.clock()
	}
	c.store(&op, &w, func(_ *shard[K, V], i uint32) bool {
		if i == 0 && w.life.Deadline() > op.now {
			op.room.Held = c.quota.Take(w.weight) // so that the write evicts nothing
		}
		return op.room.Held == w.weight
	})
	op.events.Deliver()
}
