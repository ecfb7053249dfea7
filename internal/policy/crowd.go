package policy

import "github.com/shardlru/shardlru/internal/engine/table"

// The two lists of a Crowd.
const (
	unheld = iota // not known to be held, in the order of their last use
	parked        // found to be held, and not released since
)

// A Crowd wraps the policy of a shard in which so many entries are held that the
// policy's victims are too. It lists the entries apart from those that it has found to
// be held, so that a search does not pass over the same ones again.
//
// It passes every call on, so the policy is up to date when the Crowd is dropped.
type Crowd struct {
	Policy
	lists   lists
	columns *table.Columns
	idle    int // the inserts and removals since the last search
}

// NewCrowd wraps p. It takes time in proportion to the entries.
func NewCrowd(p Policy, columns *table.Columns) *Crowd {
	c := &Crowd{Policy: p, lists: lists(nil).moved(nil, len(columns.Hashes)), columns: columns}
	for _, i := range p.Order(make([]uint32, 0, columns.Len)) {
		c.lists.pushFront(unheld, i)
	}
	return c
}

// Idle reports whether the Crowd has gone unused for long enough to pay for a new one.
func (c *Crowd) Idle() bool { return c.idle > c.columns.Len }

// Unheld returns the entry other than skip that was used longest ago among those that
// are not held, or 0. It parks the held ones that it meets, until Spare or Use. Each of
// those has cost its holder a call, so a search takes constant time, amortized.
func (c *Crowd) Unheld(skip uint32, held func(i uint32) bool) uint32 {
	c.idle = 0
	for {
		i := c.lists.oldest(unheld, skip)
		if i == 0 || !held(i) {
			return i
		}
		c.lists.moveToFront(parked, i)
	}
}

// Spare puts entry i last in line for Unheld, and tells the policy nothing.
func (c *Crowd) Spare(i uint32) { c.lists.moveToFront(unheld, i) }

// Insert implements [Policy].
func (c *Crowd) Insert(i uint32) uint32 {
	c.idle++
	c.lists.pushFront(unheld, i)
	return c.Policy.Insert(i)
}

// Use implements [Policy].
func (c *Crowd) Use(i uint32) {
	c.Spare(i)
	c.Policy.Use(i)
}

// Remove implements [Policy].
func (c *Crowd) Remove(i uint32, evicted bool) {
	c.idle++
	c.lists.unlink(i)
	c.Policy.Remove(i, evicted)
}

// Rebuilt implements [Policy].
func (c *Crowd) Rebuilt(moves table.Moves) {
	c.lists = c.lists.moved(moves, len(c.columns.Hashes))
	c.Policy.Rebuilt(moves)
}
