package main

import (
	"cmp"
	"fmt"
	"slices"

	"gonum.org/v1/plot/plotter"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/pressure"
	"github.com/shardlru/shardlru/bench/internal/report"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

func (c *comparison) budget() error {
	c.heading("Memory budget")
	run := pressure.Run{
		Limit:      max(256<<20*int64(c.capacity)/workload.Capacity, 32<<20),
		Goroutines: slices.Max(c.goroutines),
		PhaseTime:  60 * c.sample,
	}
	c.doc.Printf("%d goroutines read through a cache under a memory limit of %d MiB, with a budget of half of it and without. "+
		"Every %v the conditions change: values of %d bytes, then of %d, then a neighbor that takes 30%% of the limit, then small values alone again. "+
		"A run ends early at %d times the limit. Memory is in parts of the limit, and the live heap is the median of a phase's last third.",
		run.Goroutines, run.Limit>>20, run.PhaseTime, pressure.Small, pressure.Large, pressure.Fatal)
	phases := report.NewTable(3, "cache", "budget", "phase", "peak of the process", "live heap", "last capacity, %")
	steady := report.NewTable(1, "cache", "under a budget", "fixed at the same mean size")
	charts := report.Stack{
		{Title: "Live heap, as values grow, a neighbor comes, and both go", X: "seconds", Y: "part of GOMEMLIMIT"},
		{Title: "Capacity", X: "seconds", Y: "% of the ceiling"},
	}
	policies := map[contender.Name]shardlru.Policy{contender.LRU: shardlru.LRU(), contender.Adaptive: shardlru.Adaptive()}
	for _, spec := range c.specs(ours) {
		run.Policy = policies[spec.Name]
		name := "shardlru " + run.Policy.String()
		for _, budget := range []string{"with", "without"} {
			run.Budget = budget == "with"
			samples, err := run.Do()
			if err != nil {
				return err
			}
			for _, p := range pressure.Summarize(samples) {
				phases.Add(name, budget, p.Name, fmt.Sprintf("%.2f", p.Peak), fmt.Sprintf("%.2f", p.Live), fmt.Sprintf("%.1f", 100*p.Capacity))
			}
			heap := report.Series{Name: spec.Name, Label: run.Policy.String() + ", " + budget + " budget", Dashed: !run.Budget}
			capacity := heap
			const points = 100
			for part := range slices.Chunk(samples, len(samples)/points+1) {
				s := slices.MaxFunc(part, func(a, b pressure.Sample) int { return cmp.Compare(a.Live, b.Live) })
				heap.Points = append(heap.Points, plotter.XY{X: s.Time.Seconds(), Y: s.Live})
				capacity.Points = append(capacity.Points, plotter.XY{X: s.Time.Seconds(), Y: 100 * s.Capacity})
			}
			charts[0].Series, charts[1].Series = append(charts[0].Series, heap), append(charts[1].Series, capacity)
		}
		budgeted, fixed, err := pressure.Steady(run.Limit/4, run.Policy, int(1e6*float64(c.capacity)/workload.Capacity))
		if err != nil {
			return err
		}
		steady.Add(name, fmt.Sprintf("%.1f", 100*budgeted), fmt.Sprintf("%.1f", 100*fixed))
	}
	c.doc.Table("Under pressure:", phases)
	c.doc.Table("Hit ratio in a steady state, %, under a quarter of that limit:", steady)
	if !phases.Empty() {
		c.doc.Chart("budget", charts)
	}
	return nil
}
