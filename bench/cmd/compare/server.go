package main

import (
	"context"
	"fmt"
	"runtime"
	"slices"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
	"github.com/shardlru/shardlru/bench/internal/server"
)

func (c *comparison) server() error { return c.serve("server", "Server workloads", server.All) }
func (c *comparison) timed() error  { return c.serve("timed", "Timed workloads", server.Timed) }

// serve writes the section of those of workloads that were chosen.
func (c *comparison) serve(section, title string, workloads []server.Workload) error {
	c.heading(title)
	workloads = slices.DeleteFunc(slices.Clone(workloads), func(w server.Workload) bool { return !slices.Contains(c.serverWorkloads, w.Name) })
	results, err := c.raceServers(workloads)
	if err != nil || c.noteIfEmpty(len(results) == 0) {
		return err
	}
	c.doc.Printf("Unless a workload says otherwise: capacity %s, string keys of 18 bytes, pointer values, and `Get` with `Add` on a miss. "+
		"Hot keys are Zipf 0.99 over half the capacity, and wide ones over 16 times it. "+
		"Loaders return at once, and callers' contexts can be cancelled. An operation is one key, also in a batch.", report.Count(c.capacity))
	c.doc.Printf("Peers have the same features on. theine has no batches, idle expiry, refresh or `Compute`, and always counts its hits. "+
		"A case's caches are warmed once, and then take turns for %s of %v. "+
		"Background work is free while a core is idle, and a sample seldom meets a collection.", plural(c.rounds, "round"), c.serverSample)
	legend := report.NewTable(2, "workload", "what it does")
	for _, w := range workloads {
		legend.Add(w.Name, w.Describe(c.capacity))
	}
	c.doc.Table("The workloads, by their names in `-workloads`.", legend)

	plain := func(name contender.Name) contender.Spec { return c.spec(name, contender.Plain) }
	ratios := []ratio{
		{"Adaptive / otter", plain(contender.Adaptive), over(plain(contender.Otter)), nil},
		{"Adaptive / theine", plain(contender.Adaptive), over(plain(contender.Theine)), nil},
		{"Adaptive / the best peer", plain(contender.Adaptive), over(plain(contender.Otter), plain(contender.Theine)), nil},
		{"LRU / otter", plain(contender.LRU), over(plain(contender.Otter)), nil},
	}
	c.writeRatios(results, ratios)
	specs := c.specs(server.Contenders)
	c.writeRates(results, specs)
	c.writeMisses(results, specs)
	if ratios[0].summary(results) != nil {
		c.doc.Chart(section, c.serverChart(title, results, ratios[0]))
	}
	return nil
}

// raceServers measures each workload on each number of goroutines.
func (c *comparison) raceServers(workloads []server.Workload) ([]result, error) {
	var results []result
	for i, w := range workloads {
		specs := slices.DeleteFunc(c.specs(server.Contenders), func(s contender.Spec) bool { return !w.Supports(s.Name) })
		if len(specs) == 0 {
			continue
		}
		start := w.Prepare(c.capacity)
		for j, goroutines := range c.serverGoroutines {
			at := benchCase{workload: w.Name, goroutines: goroutines}
			c.logf("[%d/%d] %s", i*len(c.serverGoroutines)+j+1, len(workloads)*len(c.serverGoroutines), at)
			before := runtime.NumGoroutine()
			taken, err := c.sampleServers(start, specs, goroutines)
			if err == nil {
				err = awaitGoroutines(before)
			}
			if err != nil {
				return nil, fmt.Errorf("%s: %w", at, err)
			}
			results = append(results, result{at, taken})
		}
	}
	return results, nil
}

// sampleServers warms each cache once, and keeps it for all the rounds. Warming
// takes many times as long as a sample, above all at a large capacity.
func (c *comparison) sampleServers(start server.Starter, specs []contender.Spec, goroutines int) (map[contender.Spec]samples, error) {
	servers := map[contender.Spec]*server.Server{}
	for _, spec := range specs {
		s, err := start(spec, goroutines)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", spec.Label(), err)
		}
		defer s.Close()
		servers[spec] = s
	}
	return interleave(specs, c.rounds, func(spec contender.Spec) ([]float64, error) {
		s := servers[spec]
		defer s.Settle()
		return timeSteps(spec, goroutines, c.serverSample, s.Misses, func(ctx context.Context, _ int) error { return s.Step(ctx) })
	})
}

// serverChart draws a ratio, with a row for each workload.
func (c *comparison) serverChart(title string, results []result, r ratio) report.Bars {
	chart := report.Bars{Title: title + ": " + r.label + " (above 1, the first is faster)"}
	for _, goroutines := range c.serverGoroutines {
		chart.Panels = append(chart.Panels, plural(goroutines, "goroutine"))
	}
	for ofWorkload := range slices.Chunk(results, len(c.serverGoroutines)) {
		row := report.Row{Name: r.of.Name, Label: ofWorkload[0].workload}
		for _, res := range ofWorkload {
			value, _ := r.in(res)
			row.Values = append(row.Values, value)
		}
		chart.Rows = append(chart.Rows, row)
	}
	return chart
}
