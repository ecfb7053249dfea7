package main

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
)

// writeSummary compares the contenders over cells that all of them replayed.
func writeSummary(doc *report.Document, names []contender.Name, cells []cell) {
	doc.Printf("## Summary")
	table := report.NewTable(1, "cache", "mean hit ratio, %", "misses / otter's", "worst against otter", "worst against exact LRU")
	chart := report.Bars{
		Title:  fmt.Sprintf("Hit ratio over %d pairs of trace and capacity", len(cells)),
		Panels: []string{"mean hit ratio, % (higher is better)"},
	}
	hasOtter := slices.Contains(names, contender.Otter)
	if hasOtter {
		chart.Panels = append(chart.Panels, "misses against otter's (lower is better)")
	}
	for _, name := range names {
		var hits, misses []float64
		for _, c := range cells {
			hits = append(hits, c.hits[name])
			misses = append(misses, (100-c.hits[name])/(100-c.hits[contender.Otter]))
		}
		mean, relative := report.Mean(hits), report.GeoMean(misses)
		row := []string{label(name), fmt.Sprintf("%.2f", mean), report.None, report.None, worstGap(cells, name, exactLRU)}
		if hasOtter {
			row[2], row[3] = fmt.Sprintf("%.3f", relative), worstGap(cells, name, contender.Otter)
		}
		table.Add(row...)
		if name != exactLRU {
			chart.Rows = append(chart.Rows, report.Row{Name: name, Label: label(name), Values: []float64{mean, relative}})
		}
	}
	doc.Table(fmt.Sprintf("Over the %d cells without sizes. Misses are a geometric mean, and a worst cell is in points of hit ratio.", len(cells)), table)

	if slices.Contains(names, contender.GolangLRU) {
		equal := 0
		for _, c := range cells {
			if c.hits[exactLRU] == c.hits[contender.GolangLRU] {
				equal++
			}
		}
		doc.Printf("With one shard, shardlru LRU has exactly golang-lru's hit count in %d of %d cells.", equal, len(cells))
	}
	if slices.Contains(names, contender.LRU) {
		doc.Printf("Sharding changes LRU's hit ratio, in points, by at worst %s.", worstGap(cells, contender.LRU, exactLRU))
	}
	slices.SortStableFunc(chart.Rows, func(a, b report.Row) int { return cmp.Compare(b.Values[0], a.Values[0]) })
	doc.Chart("hit-ratio", chart)
}

// worstGap describes the cell where name does worst against rival.
func worstGap(cells []cell, name, rival contender.Name) string {
	if name == rival {
		return report.None
	}
	gaps := make([]float64, len(cells))
	for i, c := range cells {
		gaps[i] = c.hits[name] - c.hits[rival]
	}
	worst := report.Lowest(gaps)
	if gaps[worst] == 0 {
		return "0.00"
	}
	return fmt.Sprintf("%+.2f (%s)", gaps[worst], cells[worst].label)
}
