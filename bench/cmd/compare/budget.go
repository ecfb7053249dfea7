package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"gonum.org/v1/plot/plotter"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/pressure"
	"github.com/shardlru/shardlru/bench/internal/report"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

var budgetPolicies = map[contender.Name]shardlru.Policy{contender.LRU: shardlru.LRU(), contender.Adaptive: shardlru.Adaptive()}

func (c *comparison) memoryLimit() int64 {
	return max(256<<20*int64(c.capacity)/workload.Capacity, 32<<20)
}

func (c *comparison) budget() error {
	c.heading("Memory budget")
	run := pressure.Run{
		Limit:      c.memoryLimit(),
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
	for _, spec := range c.specs(ours) {
		run.Policy = budgetPolicies[spec.Name]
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

func (c *comparison) surge() error {
	c.heading("Memory budget with busy writers")
	run := pressure.Run{Limit: c.memoryLimit(), Budget: true, PhaseTime: 20 * c.sample}
	c.doc.Printf("A cache is full of values of %d bytes, under a budget of half of a limit of %d MiB. "+
		"For %v, goroutines that never pause then write values of %d bytes. "+
		"The peak is in parts of the limit, and the lowest capacity in parts of what would fill the share. Figures are medians of %d runs, with the worst in brackets.",
		pressure.Small, run.Limit>>20, run.PhaseTime, pressure.Large, c.rounds)
	table := report.NewTable(2, "cache", "writers", "peak of the process", "lowest capacity", "longest write, ms")
	for _, spec := range c.specs(ours) {
		for _, n := range c.surgeGoroutines {
			run.Policy, run.Goroutines = budgetPolicies[spec.Name], n
			var peak, least, longest []float64
			for range c.rounds {
				s, err := run.Surge()
				if err != nil {
					return err
				}
				peak, least, longest = append(peak, s.Peak), append(least, s.Least), append(longest, 1000*s.Longest.Seconds())
			}
			table.Add("shardlru "+run.Policy.String(), strconv.Itoa(n),
				fmt.Sprintf("%.2f (%.2f)", report.Median(peak), slices.Max(peak)),
				fmt.Sprintf("%.2f (%.2f)", report.Median(least), slices.Min(least)),
				fmt.Sprintf("%.0f (%.0f)", report.Median(longest), slices.Max(longest)))
		}
	}
	c.doc.Table("When values grow:", table)
	return nil
}
