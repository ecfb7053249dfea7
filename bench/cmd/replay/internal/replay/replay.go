// Package replay runs traces through caches. A replay starts empty, calls Get,
// and calls Add on a miss.
package replay

import (
	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/bench/cmd/replay/internal/trace"
	"github.com/shardlru/shardlru/bench/internal/contender"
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

// Ratios are the shares that hit, from 0 to 1, of a trace's requests and of the
// bytes that they ask for. They are equal on a trace without sizes.
type Ratios struct{ Objects, Bytes float64 }

// HitRatios replays t on a new cache.
func HitRatios(t *trace.Trace, spec contender.Spec) (Ratios, error) {
	if spec.Name == Optimum {
		ratio := float64(Belady(t, spec.Capacity)) / float64(len(t.Requests))
		return Ratios{ratio, ratio}, nil
	}
	runs := 1
	if spec.Name == contender.Otter {
		runs = otterRuns
	}
	var sum tally
	for range runs {
		c, err := contender.NewUint64(fit(spec, t))
		if err != nil {
			return Ratios{}, err
		}
		sum.play(t, c.Get, c.Add)
		c.Close()
	}
	return Ratios{sum.hits / sum.requests, sum.bytesHit / sum.bytes}, nil
}

// Forecast returns what one of our caches forecasts at the end of t.
func Forecast(t *trace.Trace, spec contender.Spec) ([]shardlru.Estimate, error) {
	spec.Feature = contender.Forecast
	c, err := shardlru.New(contender.Config[uint64](fit(spec, t)))
	if err != nil {
		return nil, err
	}
	defer c.Close()
	new(tally).play(t, c.Get, func(k, v uint64) { c.Add(k, v) })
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
type tally struct{ requests, hits, bytes, bytesHit float64 }

func (sum *tally) play(t *trace.Trace, get func(uint64) (uint64, bool), add func(k, v uint64)) {
	for _, object := range t.Requests {
		key, size := workload.Key(uint64(object)), t.Size(object)
		sum.requests++
		sum.bytes += float64(size)
		if _, ok := get(key); ok {
			sum.hits++
			sum.bytesHit += float64(size)
		} else {
			add(key, uint64(size))
		}
	}
}
