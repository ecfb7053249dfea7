package main

import (
	"fmt"
	"math"
	"math/bits"
	"runtime/debug"
	"slices"
	"time"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

func (c *comparison) growth() error {
	c.heading("Growth")
	entries := slices.Max(c.entries)
	columns := []string{"99.9th percentile, µs", "worst, ms", "mean, ns", "constructor, ms"}
	c.doc.Printf("Latency of `Add` while one goroutine fills an empty cache with `uint64` pairs. " +
		"Each figure includes one reading of the clock. phuslu/lru and freelru allocate their whole capacity at the start.")
	rows, err := c.tabulate(columns, c.specs(contender.Timed), entries, c.roundsFor(entries), measureGrowth)
	if err != nil {
		return err
	}
	title := fmt.Sprintf("Latency of Add while growing to %s entries (lower is better)", report.Count(entries))
	c.doc.Chart("growth", report.Bars{Title: title, Panels: columns[:3], Rows: rows})
	return nil
}

func measureGrowth(spec contender.Spec) ([]float64, error) {
	var latencies histogram
	debug.FreeOSMemory() // or a cache would inherit the last one's mapped pages
	start := time.Now()
	cache, err := contender.NewUint64(spec)
	if err != nil {
		return nil, err
	}
	defer cache.Close()
	built := time.Since(start)
	last := built
	for i := range uint64(spec.Capacity) {
		cache.Add(workload.Key(i), i)
		now := time.Since(start)
		latencies.add(now - last)
		last = now
	}
	return []float64{
		latencies.quantile(0.999).Seconds() * 1e6,
		latencies.worst.Seconds() * 1e3,
		float64(last-built) / float64(spec.Capacity),
		built.Seconds() * 1e3,
	}, nil
}

// A histogram counts durations to within 1%. A list of them all would swell the
// heap, and so spare the cache its early collections.
type histogram struct {
	counts [64 << precision]int64
	total  int64
	worst  time.Duration
}

// precision is how many bits of a duration are kept after its leading one.
const precision = 7

func (h *histogram) add(d time.Duration) {
	shift := max(bits.Len64(uint64(d))-precision-1, 0)
	h.counts[shift<<precision+int(d>>shift)]++
	h.total++
	h.worst = max(h.worst, d)
}

func (h *histogram) quantile(q float64) time.Duration {
	rank := int64(math.Ceil(q * float64(h.total)))
	for i := range h.counts {
		if rank -= h.counts[i]; rank <= 0 {
			shift := max(i>>precision-1, 0)
			return time.Duration(i-shift<<precision) << shift
		}
	}
	return h.worst
}
