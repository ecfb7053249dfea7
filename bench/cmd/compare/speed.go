package main

import (
	"fmt"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

func (c *comparison) speed() error {
	c.heading("Speed")
	specs := c.specs(contender.Timed)
	results, err := c.race(func(benchCase) []contender.Spec { return specs })
	if err != nil || c.noteIfEmpty(len(results) == 0) {
		return err
	}
	c.doc.Printf("Capacity %s; %s of %v on a warm cache. Hits and overwrites are Zipf 0.99 over half the capacity. "+
		"Adds that evict are uniform, and gets that add on a miss Zipf 0.99, over 16 times the capacity. "+
		"Each goroutine walks its own stretch of a sequence of over 30 times as many keys as the capacity, made beforehand; strings have 16 bytes.",
		report.Count(c.capacity), plural(c.rounds, "round"), c.sample)
	c.doc.Printf("Three things favour peers. Background work is free while a core is idle. " +
		"A short sample seldom meets a collection, so garbage costs less than it would in a server. " +
		"And ristretto drops new entries when it falls behind, yet each such `Add` counts.")
	c.writeRates(results, specs)

	parallel := func(at benchCase) bool { return at.goroutines > 1 }
	parallelHits := func(at benchCase) bool {
		return parallel(at) && onlyHits(at) && at.key == "uint64"
	}
	plain := func(name contender.Name) contender.Spec { return c.spec(name, contender.Plain) }
	c.writeRatios(results, []ratio{
		{"LRU / phuslu/lru", plain(contender.LRU), over(plain(contender.Phuslu)), nil},
		{"LRU / golang-lru, parallel", plain(contender.LRU), over(plain(contender.GolangLRU)), parallel},
		{"Adaptive / otter", plain(contender.Adaptive), over(plain(contender.Otter)), nil},
		{"Adaptive / the best peer", plain(contender.Adaptive), c.specs(evictingPeers), nil},
		{"LRU / the best peer", plain(contender.LRU), c.specs(evictingPeers), nil},
		{"Adaptive / xsync, parallel hits", plain(contender.Adaptive), over(plain(contender.Xsync)), parallelHits},
	})
	c.writeMisses(results, specs)
	for _, key := range c.keys {
		for _, goroutines := range c.goroutines {
			c.doc.Chart(fmt.Sprintf("speed-%s-%d", key, goroutines), c.speedChart(results, specs, key, goroutines))
		}
	}
	return nil
}

func onlyHits(at benchCase) bool { return at.workload == workload.Hits.Label() }

func (c *comparison) speedChart(results []result, specs []contender.Spec, key string, goroutines int) report.Bars {
	chart := report.Bars{Title: fmt.Sprintf("Million operations a second: %s keys, %s", key, plural(goroutines, "goroutine"))}
	for _, w := range c.workloads {
		chart.Panels = append(chart.Panels, w.Label())
	}
	for _, spec := range specs {
		row := report.Row{Name: spec.Name, Label: spec.Label()}
		for _, r := range results {
			if r.key == key && r.goroutines == goroutines {
				row.Values = append(row.Values, r.samples[spec].median(rate))
			}
		}
		chart.Rows = append(chart.Rows, row)
	}
	return chart
}
