package main

import (
	"fmt"
	"log"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/replay"
	"github.com/shardlru/shardlru/bench/internal/report"
)

// exactLRU is shardlru's LRU with one shard. It is always replayed, as the
// yardstick that also works with sizes.
const exactLRU contender.Name = "exact LRU"

// A cell is one trace at one capacity.
type cell struct {
	label    string
	capacity int64
	hits     map[contender.Name]float64 // percent
}

func label(name contender.Name) string {
	if name == replay.Optimum {
		return "Belady's optimum"
	}
	return name.Label()
}

func writeHitRatios(doc *report.Document, sweeps []sweep, o options, progress *log.Logger) error {
	doc.Printf("# Hit ratios")
	doc.Printf("Each replay starts empty, calls `Get`, and calls `Add` on a miss. shardlru has %s; "+
		"exact LRU is its LRU with one shard. Peers apply each write before the next request, and otter is the mean of five runs. "+
		"phuslu/lru and freelru round a capacity up to a multiple of their shards. "+
		"Belady's optimum knows the future, and may refuse an entry.", describeShards(o.shards))
	all := append(slices.Clone(o.contenders), exactLRU)
	var counted []cell
	for i, s := range sweeps {
		progress.Printf("[%d/%d] %s", i+1, len(sweeps), s.Name)
		names := slices.DeleteFunc(slices.Clone(all), func(n contender.Name) bool {
			return n != exactLRU && !replay.Supports(n, s.Trace)
		})
		cells, err := replayCells(s, names, o)
		if err != nil {
			return err
		}
		writeSweep(doc, s, names, cells)
		if !s.Weighted() {
			counted = append(counted, cells...)
		}
	}
	if len(counted) > 1 {
		writeSummary(doc, all, counted)
	}
	return nil
}

func describeShards(shards int) string {
	if shards == 0 {
		return "its default shards"
	}
	return fmt.Sprintf("`Shards: %d`", shards)
}

func replayCells(s sweep, names []contender.Name, o options) ([]cell, error) {
	var specs []contender.Spec
	for _, capacity := range s.capacities {
		for _, name := range names {
			spec := contender.Spec{Name: name, Capacity: capacity, Shards: o.shards}
			if name == exactLRU {
				spec.Name, spec.Shards = contender.LRU, 1
			}
			specs = append(specs, spec)
		}
	}
	percents, err := hitPercents(s.Trace, specs, o.jobs)
	if err != nil {
		return nil, err
	}
	cells := make([]cell, len(s.capacities))
	for i, capacity := range s.capacities {
		cells[i] = cell{s.Name + " at " + formatCapacity(s.Trace, capacity), capacity, map[contender.Name]float64{}}
		for j, name := range names {
			cells[i].hits[name] = percents[i*len(names)+j]
		}
	}
	return cells, nil
}

func writeSweep(doc *report.Document, s sweep, names []contender.Name, cells []cell) {
	doc.Printf("## %s", s.Name)
	chart := report.Curves{Title: s.Name + ": hit ratio by capacity", X: "capacity, entries", Y: "hit ratio, %"}
	caption := fmt.Sprintf("Hit ratio, %%, by capacity: %s requests for %s objects", report.Count(len(s.Requests)), report.Count(s.Objects))
	if s.Weighted() {
		chart.X = "capacity"
		caption += fmt.Sprintf(" of %s in all. The ratio counts requests, not bytes. "+
			"Caches without weights are left out, and so is Belady's rule, which is not the optimum when sizes differ", formatCapacity(s.Trace, s.Footprint()))
	}
	header := []string{"cache"}
	for _, c := range cells {
		header = append(header, formatCapacity(s.Trace, c.capacity))
		chart.XTicks = append(chart.XTicks, plot.Tick{Value: float64(c.capacity), Label: header[len(header)-1]})
	}
	table := report.NewTable(1, header...)
	for _, name := range names {
		row := []string{label(name)}
		series := report.Series{Name: name, Label: label(name), Dashed: name == replay.Optimum}
		for _, c := range cells {
			row = append(row, fmt.Sprintf("%.2f", c.hits[name]))
			series.Points = append(series.Points, plotter.XY{X: float64(c.capacity), Y: c.hits[name]})
		}
		table.Add(row...)
		if name != exactLRU || len(names) == 1 { // it would lie under the other LRUs
			chart.Series = append(chart.Series, series)
		}
	}
	doc.Table(caption+".", table)
	doc.Chart("trace-"+s.Name, chart)
}
