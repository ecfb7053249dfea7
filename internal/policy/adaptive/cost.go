package adaptive

import (
	"math"
	"slices"
	"sync/atomic"
)

// A Cost is the logarithm of what a miss on an entry costs, in steps of a quarter octave.
// It is 0 in a cache that has no costs.
type Cost int32

// UnknownCost is the Cost of a value that its cache's function could not price.
const UnknownCost Cost = 1

// CostOf returns the Cost for a number in any unit. One that is not positive is unknown.
func CostOf(cost float64) Cost {
	if cost > 0 {
		return UnknownCost + 1 + Cost(math.Float64bits(cost)>>50) // the exponent, and two bits of the rest
	}
	return UnknownCost
}

// A record has room for 64 octaves of burden, which is less than the units that costs may
// come in. So it holds a cost against an origin, which follows the typical cost.
const (
	// dearest is how far above the origin the cost of an entry of weight 1 can be told.
	dearest = 20 * stepsPerOctave

	// The origin moves when the typical cost is this far from it.
	maxDrift = 6 * stepsPerOctave

	// The typical cost starts as the median of the first few, which an odd one cannot upset.
	firstCosts = 15

	// It goes on as a mean of about typicalOf, in which none counts as further off than maxPull.
	// Only one store in costSampling counts, which keeps shared writes rare.
	typicalOf, maxPull, costSampling = 64, 8 * stepsPerOctave, 32
)

// costs is what a family knows of its entries' costs. A race can only lose a sample.
type costs struct {
	origin  atomic.Int32 // a Cost; 0 until one is known
	typical atomic.Int32 // a Cost, times typicalOf
	seen    atomic.Int32 // up to firstCosts
	first   [firstCosts]atomic.Int32
}

// learn counts a cost that is known. turn counts the calls of one shard.
func (c *costs) learn(cost Cost, turn uint32) {
	seen, typical := c.seen.Load(), c.typical.Load()
	switch {
	case seen < firstCosts:
		c.first[seen].Store(int32(cost))
		c.seen.Store(seen + 1)
		first := make([]int32, 0, firstCosts)
		for i := range seen + 1 {
			first = append(first, c.first[i].Load())
		}
		slices.Sort(first)
		typical = first[seen/2] * typicalOf
	case turn%costSampling == 0:
		typical += min(max(int32(cost)-typical/typicalOf, -maxPull), maxPull)
	default:
		return
	}
	c.typical.Store(typical)
	if drift := typical/typicalOf - c.origin.Load(); seen == 0 || max(drift, -drift) > maxDrift {
		c.origin.Store(typical / typicalOf)
	}
}

// Price gives entry i a cost, which is not 0. If that is unknown, an entry that has just
// been inserted gets the typical one, and any other keeps its own.
func (p *Shard) Price(i uint32, cost Cost, inserted bool) {
	costs := &p.family.costs
	p.prices++
	if !p.priced {
		p.priced = true
		p.family.uneven.Store(true)
	}
	if cost != UnknownCost {
		costs.learn(cost, p.prices)
	} else if !inserted {
		return
	}
	p.followOrigin()
	if cost == UnknownCost {
		cost = Cost(costs.typical.Load() / typicalOf)
	}
	if p.origin == 0 {
		cost = 0 // as yet all are alike
	}
	p.set(i, p.record(i).withBurden(p.weightSteps(p.columns.WeightOf(i))+dearest-int32(cost-p.origin)))
}

// CostOf returns the cost of entry i, or 0 in a cache that has no costs.
func (p *Shard) CostOf(i uint32) Cost {
	switch {
	case !p.priced:
		return 0
	case p.origin == 0:
		return UnknownCost
	}
	return max(p.origin+Cost(p.weightSteps(p.columns.WeightOf(i))+dearest-p.record(i).burden()), UnknownCost+1)
}

// followOrigin states the shard's costs against the family's origin, if that has moved.
// Entries from before any cost was known take the first origin for theirs.
func (p *Shard) followOrigin() {
	origin := Cost(p.family.costs.origin.Load())
	if origin != p.origin && p.origin != 0 {
		for i := range uint32(len(p.columns.Marks)) {
			p.set(i, p.record(i).withBurden(p.record(i).burden()+int32(origin-p.origin)))
		}
	}
	p.origin = origin
}

// weightSteps returns the part of an entry's burden that is for its weight. To divide value
// by weight gives the most hits, and to ignore weight the most bytes hit. Weight to the power
// of 13/16 gives up few hits, and wins back most of the bytes. Costs say which is wanted, so
// with them the whole weight counts.
func (p *Shard) weightSteps(weight int64) int32 {
	log := Log2(float32(weight))
	if !p.priced {
		log = log * 13 / 16
	}
	return log >> classBits
}
