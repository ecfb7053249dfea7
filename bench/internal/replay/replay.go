// Package replay runs traces through caches. A replay starts empty, calls Get,
// and calls Add on a miss.
package replay

import (
	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/trace"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

// Optimum stands for [Belady] among the contenders.
const Optimum contender.Name = "belady"

// otterRuns evens out otter's random admission, which moves a single run by
// several points.
const otterRuns = 5

// Supports reports whether a contender can replay t. Belady's rule is not the
// optimum once objects differ in size, and finding that optimum is NP-hard.
func Supports(name contender.Name, t *trace.Trace) bool { return !t.Weighted() || name.Weighs() }

// HitRatio returns the share of requests that hit, from 0 to 1.
func HitRatio(t *trace.Trace, spec contender.Spec) (float64, error) {
	if spec.Name == Optimum {
		return float64(Belady(t, spec.Capacity)) / float64(len(t.Requests)), nil
	}
	runs, hits := 1, int64(0)
	if spec.Name == contender.Otter {
		runs = otterRuns
	}
	for range runs {
		c, err := contender.New[uint64](fit(spec, t))
		if err != nil {
			return 0, err
		}
		hits += play(t, c.Get, c.Add)
		c.Close()
	}
	return float64(hits) / float64(runs) / float64(len(t.Requests)), nil
}

// Forecast returns what one of our caches forecasts at the end of t.
func Forecast(t *trace.Trace, spec contender.Spec) ([]shardlru.Estimate, error) {
	spec.Feature = contender.Forecast
	c, err := shardlru.New(contender.Config[uint64](fit(spec, t)))
	if err != nil {
		return nil, err
	}
	defer c.Close()
	play(t, c.Get, func(k, v uint64) { c.Add(k, v) })
	return c.Forecast(), nil
}

func fit(spec contender.Spec, t *trace.Trace) contender.Spec {
	spec.Synchronous = true
	if t.Weighted() {
		spec.MeanWeight = t.Footprint() / int64(t.Objects)
	}
	return spec
}

func play(t *trace.Trace, get func(uint64) (uint64, bool), add func(k, v uint64)) (hits int64) {
	for _, object := range t.Requests {
		key := workload.Key(uint64(object))
		if _, ok := get(key); ok {
			hits++
		} else {
			add(key, uint64(t.Size(object)))
		}
	}
	return hits
}
