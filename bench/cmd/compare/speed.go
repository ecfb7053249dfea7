package main

import (
	"fmt"
	"slices"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

func (c *comparison) speed() error {
	c.heading("Speed")
	specs := c.specs(contender.Timed)
	results, err := c.race(func(cell) []contender.Spec { return specs })
	if err != nil {
		return err
	}
	c.doc.Printf("Capacity %s; %s of %v on a warm cache. Hits and overwrites are Zipf 0.99 over half the capacity. "+
		"Adds that evict are uniform, and gets that add on a miss Zipf 0.99, over 16 times the capacity. "+
		"Each goroutine walks its own stretch of a sequence of at least two million keys, made beforehand; strings have 16 bytes.",
		report.Count(workload.Capacity), plural(c.rounds, "round"), c.sample)
	c.doc.Printf("Three things favour peers. Background work is free while a core is idle. " +
		"A short sample seldom meets a collection, so garbage costs less than it would in a server. " +
		"And ristretto drops new entries when it falls behind, yet each such `Add` counts.")
	c.writeRates(results, specs)

	parallel := func(at cell) bool { return at.goroutines > 1 }
	parallelHits := func(at cell) bool { return parallel(at) && at.workload == workload.Hits && at.key == "uint64" }
	plain := func(name contender.Name) contender.Spec { return c.spec(name, contender.Plain) }
	c.writeRatios(results, []ratio{
		{"LRU / phuslu/lru", plain(contender.LRU), plain(contender.Phuslu), nil},
		{"LRU / golang-lru, parallel", plain(contender.LRU), plain(contender.GolangLRU), parallel},
		{"Adaptive / otter", plain(contender.Adaptive), plain(contender.Otter), nil},
		{"Adaptive / xsync, parallel hits", plain(contender.Adaptive), plain(contender.Xsync), parallelHits},
	})
	c.writeByCell("Misses, as a percentage of operations, in the cells that had any.", labels(specs), func(at cell, column int) string {
		if !slices.ContainsFunc(specs, func(s contender.Spec) bool { return results[at][s].misses > 0 }) {
			return report.None
		}
		return report.Number(results[at][specs[column]].misses)
	})
	for _, key := range c.keys {
		for _, goroutines := range c.goroutines {
			c.doc.Chart(fmt.Sprintf("speed-%s-%d", key, goroutines), c.speedChart(results, specs, key, goroutines))
		}
	}
	return nil
}

func (c *comparison) speedChart(results grid, specs []contender.Spec, key string, goroutines int) report.Bars {
	chart := report.Bars{Title: fmt.Sprintf("Million operations a second: %s keys, %s", key, plural(goroutines, "goroutine"))}
	for _, w := range c.workloads {
		chart.Panels = append(chart.Panels, w.Label())
	}
	for _, spec := range specs {
		row := report.Row{Name: spec.Name, Label: spec.Label()}
		for _, w := range c.workloads {
			row.Values = append(row.Values, results[cell{w, key, goroutines}][spec].rate)
		}
		chart.Rows = append(chart.Rows, row)
	}
	return chart
}
