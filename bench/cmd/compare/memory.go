package main

import (
	"fmt"
	"math"
	"runtime"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/liveheap"
	"github.com/shardlru/shardlru/bench/internal/report"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

func (c *comparison) memory() error {
	c.heading("Memory")
	c.doc.Printf("Live heap for `uint64` keys and values, which take 16 bytes themselves. " +
		"Churn is as many new keys again, each added after a miss. " +
		"A collection is one `runtime.GC` with the cache alive, the shorter of two.")
	specs := append(c.specs(ours, contender.Plain, contender.TTL, contender.Forecast), c.specs(peers)...)
	columns := []string{"bytes an entry, filled", "bytes an entry, after churn", "a collection, ms"}
	for _, entries := range c.entries {
		title := fmt.Sprintf("Memory with %s uint64 pairs", report.Count(entries))
		rows, err := c.tabulate(columns, specs, entries, 1, measureSize)
		if err != nil {
			return err
		}
		c.doc.Chart(fmt.Sprintf("memory-%d", entries), report.Bars{Title: title + " (lower is better)", Panels: columns, Rows: rows})
	}

	specs = append(c.specs(ours, contender.Plain, contender.OnEvict, contender.TTL), c.specs(peers)...)
	columns = []string{"Get", "Add that overwrites", "Add that evicts"}
	c.doc.Printf("Allocations a call, on a warm cache.")
	_, err := c.tabulate(columns, specs, c.capacity, 1, allocationCounter(c.capacity, workload.Hits, workload.Overwrites, workload.Evictions))
	return err
}

func measureSize(spec contender.Spec) ([]float64, error) {
	empty, _ := liveheap.Measure()
	cache, err := contender.NewUint64(spec)
	if err != nil {
		return nil, err
	}
	defer cache.Close()
	fill(cache, 0, spec.Capacity)
	heap, collection := liveheap.Measure()
	filled, churned := (heap-empty)/float64(cache.Len()), math.NaN()
	if spec.Name != contender.Xsync {
		add := cache.Add
		cache.Add = func(k, v uint64) { cache.Get(k); add(k, v) }
		fill(cache, spec.Capacity, spec.Capacity)
		heap, collection = liveheap.Measure()
		churned = (heap - empty) / float64(cache.Len())
	}
	return []float64{filled, churned, collection.Seconds() * 1e3}, nil
}

// fill adds n keys, starting at a key number, slowly enough that none is dropped.
func fill(cache contender.Cache[uint64], first, n int64) {
	for i := range uint64(n) {
		cache.Add(workload.Key(uint64(first)+i), i)
		if i%(1<<14) == 0 { // half of ristretto's buffer
			cache.Settle()
		}
	}
	cache.Settle()
}

// allocationCounter measures the allocations a call in each of some workloads.
func allocationCounter(capacity int, workloads ...workload.Workload) measure {
	var traffics []*workload.Traffic[uint64]
	for _, w := range workloads {
		traffics = append(traffics, workload.NewTraffic(w, capacity, 1, workload.Uint64Keys))
	}
	return func(spec contender.Spec) ([]float64, error) {
		steps := 3*capacity/2/workload.Batch + 1 // enough to turn the cache over
		var figures []float64
		for _, traffic := range traffics {
			lanes, cache, err := traffic.Start(spec)
			if err != nil {
				return nil, err
			}
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			for range steps {
				lanes[0].Step()
			}
			cache.Settle()
			runtime.ReadMemStats(&after)
			cache.Close()
			// Rounding hides the runtime's own few allocations.
			figures = append(figures, math.Round(float64(after.Mallocs-before.Mallocs)/float64(steps*workload.Batch)*1e3)/1e3)
		}
		return figures, nil
	}
}
