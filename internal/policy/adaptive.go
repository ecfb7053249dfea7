package policy

import (
	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/policy/adaptive"
)

// adaptiveFamily makes a Family of package adaptive's, whose shards are Markers.
type adaptiveFamily struct{ *adaptive.Family }

func (f adaptiveFamily) New(columns *table.Columns) Policy { return f.Family.New(columns) }

// A Cost is what a miss on an entry costs, as a Marker takes it. It is 0 in a cache that has
// no costs.
type Cost = adaptive.Cost

// CostOf returns the Cost for a number in any unit. One that is not positive is unknown.
func CostOf(cost float64) Cost { return adaptive.CostOf(cost) }

// A Clock tells from an entry's mark whether its Marker needs to hear of a call. Most
// calls on a hot entry end there, so its methods must be small enough to inline.
type Clock adaptive.Clock

// Due reports whether a read has to be recorded.
func (c *Clock) Due(mark uint64) bool { return (*adaptive.Clock)(c).Due(mark) }

// WriteDue reports whether an overwrite has to be recorded.
func (c *Clock) WriteDue(mark uint64) bool { return (*adaptive.Clock)(c).WriteDue(mark) }
