package shardlru

import "github.com/shardlru/shardlru/internal/pacer"

// This file is what a write does in a cache that has a memory budget. A budget's own goroutines
// wait for a core behind every busy writer, and by then the process may have taken several times
// its limit. So the writers tell the budget of each write, and do its evictions.

type budgetLink = pacer.Link

// pacing is what a cache has while it is in a budget.
type pacing struct {
	pace        func(weight int64)
	hadSlowKeys bool // before the budget
}

// cutFactor is how many times its own weight a write evicts from a cache that is over its
// capacity. It is large because new values may be far larger than their weight says.
const cutFactor = 256

// SetPacer is called by one budget at a time.
func (c *sharded[K, V]) SetPacer(pace func(weight int64)) {
	if old := c.pacing.Swap(nil); old != nil {
		c.hasSlowKeys.Store(old.hadSlowKeys)
	}
	if pace != nil {
		c.pacing.Store(&pacing{pace, c.hasSlowKeys.Swap(true)})
	}
}

// pace tells the budget, if there is one, of a write. It reports whether the write must help
// with a cut.
func (c *sharded[K, V]) pace(weight int64) (mustCut bool) {
	p := c.pacing.Load()
	if p == nil {
		return false
	}
	p.pace(weight)
	return c.quota.Overfull()
}

// helpBudget does the part of w in a budget's cut. No shard may be locked.
func (c *sharded[K, V]) helpBudget(ch *change[K, V], w *write[K, V]) {
	if !w.paced {
		c.pace(w.Weight)
	}
	used, cursor := c.quota.Used(), int(c.shardOf(w.hash).id)
	goal := used - cutFactor*min(w.Weight, used/cutFactor)
	for c.quota.Used() > max(goal, c.Capacity()) {
		cursor = c.shrink(ch, cursor)
	}
}
