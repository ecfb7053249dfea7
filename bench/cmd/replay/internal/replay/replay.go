// Package replay runs traces through caches. A replay starts empty, calls Get,
// and calls Add on a miss.
package replay

import (
	"cmp"
	"slices"
	"time"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/bench/cmd/replay/internal/trace"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/workload"
	"github.com/shardlru/shardlru/internal/policy/gdsf"
)

// These are replayed beside the contenders.
const (
	Optimum  contender.Name = "belady"        // see [Belady]
	GDSF     contender.Name = "gdsf"          // the yardstick for sizes and costs, which it is told
	WithCost contender.Name = "adaptive-cost" // Adaptive, with the trace's costs as its Cost
)

// otterRuns evens out otter's random admission, which moves a single run by
// several points.
const otterRuns = 5

// Supports reports whether a contender can replay t. Belady's rule is not the
// optimum once objects differ in size, and finding that optimum is NP-hard.
func Supports(name contender.Name, t *trace.Trace) bool {
	if name == WithCost {
		return t.Costs != nil
	}
	return !t.Weighted() || name.Weighs() || name == GDSF
}

// Ratios are the shares that hit, from 0 to 1, of a trace's requests, of the bytes that they
// ask for, and of their cost. The first two are equal on a trace without sizes, and the last
// is 0 on one without costs, and for the Optimum.
type Ratios struct{ Objects, Bytes, Cost float64 }

// HitRatios replays t on a new cache.
func HitRatios(t *trace.Trace, spec contender.Spec) (Ratios, error) {
	var sum tally
	var err error
	switch spec.Name {
	case Optimum:
		ratio := float64(Belady(t, spec.Capacity)) / float64(len(t.Requests))
		return Ratios{Objects: ratio, Bytes: ratio}, nil
	case GDSF:
		sum.playGDSF(t, spec.Capacity)
	case WithCost:
		err = sum.playWithCost(t, spec)
	default:
		err = sum.playContender(t, spec)
	}
	return sum.ratios(), err
}

// Ceiling returns the ratios of a cache that never evicts.
func Ceiling(t *trace.Trace) Ratios {
	var sum tally
	seen := make([]bool, t.Objects)
	sum.play(t, func(object uint32) bool { return seen[object] }, func(object uint32, _ float64) { seen[object] = true })
	return sum.ratios()
}

// Forecast returns what one of our caches forecasts at the end of t.
func Forecast(t *trace.Trace, spec contender.Spec) ([]shardlru.Estimate, error) {
	spec.Feature = contender.Forecast
	c, err := shardlru.New(contender.Config[uint64](fit(spec, t)))
	if err != nil {
		return nil, err
	}
	defer c.Close()
	new(tally).playCache(t, c.Get, func(k, v uint64, _ float64) { c.Add(k, v) })
	return c.Forecast(), nil
}

func fit(spec contender.Spec, t *trace.Trace) contender.Spec {
	spec.Synchronous = true
	if t.Weighted() {
		spec.MeanWeight = t.Footprint() / int64(t.Objects)
	}
	return spec
}

// A tally adds up replays. It uses floats, as the bytes may overflow an int64.
type tally struct{ requests, hits, bytes, bytesHit, cost, costSaved float64 }

func (sum *tally) ratios() Ratios {
	return Ratios{sum.hits / sum.requests, sum.bytesHit / sum.bytes, sum.costSaved / cmp.Or(sum.cost, 1)}
}

func (sum *tally) playContender(t *trace.Trace, spec contender.Spec) error {
	runs := 1
	if spec.Name == contender.Otter {
		runs = otterRuns
	}
	for range runs {
		c, err := contender.NewUint64(fit(spec, t))
		if err != nil {
			return err
		}
		sum.playCache(t, c.Get, func(k, v uint64, _ float64) { c.Add(k, v) })
		c.Close()
	}
	return nil
}

func (sum *tally) playWithCost(t *trace.Trace, spec contender.Spec) error {
	var missed float64 // the cost of the request that is being served
	spec.Name = contender.Adaptive
	config := contender.Config[uint64](fit(spec, t))
	config.Cost = func(_, _ uint64, _ time.Duration) float64 { return missed }
	c, err := shardlru.New(config)
	if err != nil {
		return err
	}
	defer c.Close()
	sum.playCache(t, c.Get, func(k, v uint64, cost float64) {
		missed = cost
		c.Add(k, v)
	})
	return nil
}

// playGDSF takes a cost that is not known for the last that was.
func (sum *tally) playGDSF(t *trace.Trace, capacity int64) {
	c, known := gdsf.New(capacity), 1.0
	if i := slices.IndexFunc(t.Costs, func(cost float64) bool { return cost > 0 }); i >= 0 {
		known = t.Costs[i]
	}
	sum.play(t, func(object uint32) bool { return c.Get(int(object)) }, func(object uint32, cost float64) {
		known = cmp.Or(cost, known)
		c.Add(int(object), t.Size(object), known)
	})
}

// playCache is play for a cache whose values are their own sizes.
func (sum *tally) playCache(t *trace.Trace, get func(uint64) (uint64, bool), add func(k, v uint64, cost float64)) {
	sum.play(t, func(object uint32) bool {
		_, hit := get(workload.Key(uint64(object)))
		return hit
	}, func(object uint32, cost float64) { add(workload.Key(uint64(object)), uint64(t.Size(object)), cost) })
}

func (sum *tally) play(t *trace.Trace, get func(object uint32) bool, add func(object uint32, cost float64)) {
	for i, object := range t.Requests {
		size, cost := float64(t.Size(object)), 0.0
		if t.Costs != nil {
			cost = t.Costs[i]
		}
		sum.requests, sum.bytes, sum.cost = sum.requests+1, sum.bytes+size, sum.cost+cost
		if get(object) {
			sum.hits, sum.bytesHit, sum.costSaved = sum.hits+1, sum.bytesHit+size, sum.costSaved+cost
		} else {
			add(object, cost)
		}
	}
}
