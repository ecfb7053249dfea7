package main

import (
	"fmt"
	"log"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/shardlru/shardlru/bench/cmd/replay/internal/replay"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
)

// exactLRU is shardlru's LRU with one shard. It is always replayed, as the
// yardstick that also works with sizes.
const exactLRU contender.Name = "exact LRU"

// A cell is one trace at one capacity.
type cell struct {
	label          string
	capacity       int64
	hits, byteHits percents
	saved          percents // of the cost
}

// percents holds a hit ratio for each cache.
type percents map[contender.Name]float64

func label(name contender.Name) string {
	switch name {
	case replay.Optimum:
		return "Belady's optimum"
	case replay.GDSF:
		return "GDSF"
	case replay.WithCost:
		return contender.Adaptive.Label() + " + Cost"
	}
	return name.Label()
}

// isReference reports whether a name is of a rule to measure by, and not of a cache to use.
func isReference(name contender.Name) bool { return name == replay.Optimum || name == replay.GDSF }

func writeHitRatios(doc *report.Document, sweeps []sweep, o options, progress *log.Logger) error {
	all := append(slices.Clone(o.contenders), exactLRU)
	all = slices.Insert(all, slices.Index(all, contender.Adaptive)+1, replay.WithCost)
	var sets []*set
	for i, s := range sweeps {
		progress.Printf("[%d/%d] %s", i+1, len(sweeps), s.Name)
		names := slices.DeleteFunc(slices.Clone(all), func(n contender.Name) bool {
			return n != exactLRU && !replay.Supports(n, s.Trace)
		})
		cells, err := replayCells(s, names, o, progress)
		if err != nil {
			return err
		}
		a, err := findAnswer(s, names, cells, o, progress)
		if err != nil {
			return err
		}
		doc.Printf("## %s", report.Escape(s.Name))
		writeAnswer(doc, s, a, names, o)
		writeTable(doc, s, names, cells)
		if s.Costs != nil {
			writeCosts(doc, s, names, cells)
		}
		doc.Chart("trace-"+s.Name, chartOf(s, names, cells, a.policy))
		at := slices.IndexFunc(sets, func(g *set) bool { return g.name == s.set && g.weighted == s.Weighted() })
		if at < 0 {
			at, sets = len(sets), append(sets, &set{name: s.set, weighted: s.Weighted(), caches: names})
		}
		sets[at].cells = append(sets[at].cells, cells...)
	}
	sets = slices.DeleteFunc(sets, func(g *set) bool { return len(g.cells) < 2 })
	for i, g := range sets {
		chart := "hit-ratio"
		if i > 0 {
			chart += fmt.Sprintf("-%d", i+1)
		}
		g.writeSummary(doc, chart)
	}
	doc.Printf("## Method")
	doc.Printf("Each replay starts empty, calls `Get`, and calls `Add` on a miss. shardlru has %s; "+
		"exact LRU is its LRU with one shard. Peers apply each write before the next request, and otter is the mean of five runs. "+
		"phuslu/lru and freelru round a capacity up to a multiple of their shards. "+
		"S3-FIFO is scalalang2/golang-fifo's, and ARC is golang-lru's. "+
		"Belady's optimum knows the future, and may refuse an entry. "+
		"GDSF is Greedy-Dual-Size-Frequency, with sizes to the power of 7/8, and any costs.", describeShards(o))
	return nil
}

func describeShards(o options) string {
	if o.shards == 0 {
		return fmt.Sprintf("its default shards for `GOMAXPROCS=%d`", o.cores)
	}
	return fmt.Sprintf("`Shards: %d`", o.shards)
}

func replayCells(s sweep, names []contender.Name, o options, progress *log.Logger) ([]cell, error) {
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
	results, err := hitPercents(s.Trace, specs, o.jobs, progress)
	if err != nil {
		return nil, err
	}
	cells := make([]cell, len(s.capacities))
	for i, capacity := range s.capacities {
		cells[i] = cell{s.label(capacity), capacity, percents{}, percents{}, percents{}}
		for j, name := range names {
			result := results[i*len(names)+j]
			cells[i].hits[name], cells[i].byteHits[name], cells[i].saved[name] = result.Objects, result.Bytes, result.Cost
		}
	}
	return cells, nil
}

func writeTable(doc *report.Document, s sweep, names []contender.Name, cells []cell) {
	caption := fmt.Sprintf("Hit ratio, %%, by capacity: %s requests for %s objects", report.Count(len(s.Requests)), report.Count(s.Objects))
	if s.Weighted() {
		caption += fmt.Sprintf(" of %s in all. Each pair is the share of requests that hit / the share of bytes. "+
			"Caches without weights are left out, and so is Belady's rule, which is not the optimum when sizes differ", formatCapacity(s.Trace, s.Footprint()))
	}
	doc.Table(caption+".", tableOf(s, names, cells, func(c cell, name contender.Name) string {
		if s.Weighted() {
			return fmt.Sprintf("%.2f / %.2f", c.hits[name], c.byteHits[name])
		}
		return fmt.Sprintf("%.2f", c.hits[name])
	}))
}

func writeCosts(doc *report.Document, s sweep, names []contender.Name, cells []cell) {
	names = slices.DeleteFunc(slices.Clone(names), func(n contender.Name) bool { return n == replay.Optimum })
	doc.Table(fmt.Sprintf("Cost saved, %%, by capacity: the share of all requests' cost that is that of hits. "+
		"A cache that never evicts saves %.2f.", 100*replay.Ceiling(s.Trace).Cost),
		tableOf(s, names, cells, func(c cell, name contender.Name) string { return fmt.Sprintf("%.2f", c.saved[name]) }))
}

// tableOf returns a table with a row for each cache, and a column for each cell.
func tableOf(s sweep, names []contender.Name, cells []cell, text func(cell, contender.Name) string) *report.Table {
	header := []string{"cache"}
	for _, c := range cells {
		header = append(header, formatCapacity(s.Trace, c.capacity))
	}
	table := report.NewTable(1, header...)
	for _, name := range names {
		row := []string{label(name)}
		for _, c := range cells {
			row = append(row, text(c, name))
		}
		table.Add(row...)
	}
	return table
}

// chartOf draws the hit ratios of our policies, and below them the chosen one among
// the peers. Those lie close together, so they are drawn as their lead over exact LRU.
func chartOf(s sweep, names []contender.Name, cells []cell, chosen contender.Name) report.Stack {
	ours := report.Curves{Title: s.Name + ": hit ratio by capacity", X: "capacity, entries", Y: "hit ratio, %"}
	if s.Weighted() {
		ours.X = "capacity"
	}
	for _, c := range cells {
		ours.XTicks = append(ours.XTicks, plot.Tick{Value: float64(c.capacity), Label: formatCapacity(s.Trace, c.capacity)})
	}
	peers := report.Curves{Title: "Against other caches", X: ours.X, XTicks: ours.XTicks, Y: "lead over exact LRU, points of hit ratio"}
	series := func(name contender.Name, y func(percents) float64) report.Series {
		line := report.Series{Name: name, Label: label(name), Dashed: isReference(name)}
		for _, c := range cells {
			line.Points = append(line.Points, plotter.XY{X: float64(c.capacity), Y: y(c.hits)})
		}
		return line
	}
	for _, name := range names {
		isPeer := !name.Ours() && name != replay.Optimum && name != replay.WithCost && name != exactLRU
		if name.Ours() || name == replay.Optimum || name == chosen {
			ours.Series = append(ours.Series, series(name, func(hits percents) float64 { return hits[name] }))
		}
		if isPeer || name == chosen {
			peers.Series = append(peers.Series, series(name, func(hits percents) float64 { return hits[name] - hits[exactLRU] }))
		}
	}
	if len(peers.Series) == 1 {
		return report.Stack{ours}
	}
	return report.Stack{ours, peers}
}
