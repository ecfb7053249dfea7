package main

import (
	"fmt"
	"slices"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
)

// A ratio is one cache's rate over another's.
type ratio struct {
	label    string
	of, over contender.Spec
	where    func(cell) bool // nil: in every cell
}

func (r ratio) covers(at cell) bool { return r.where == nil || r.where(at) }

// in returns the ratio in a cell, if it applies there and was measured.
func (r ratio) in(results grid, at cell) (float64, bool) {
	of, over := results[at][r.of].rate, results[at][r.over].rate
	return of / over, of > 0 && over > 0 && r.covers(at)
}

func (c *comparison) spec(name contender.Name, feature contender.Feature) contender.Spec {
	return contender.Spec{Name: name, Feature: feature, Shards: c.shards}
}

// writeRatios writes each ratio cell by cell, then over all its cells.
func (c *comparison) writeRatios(results grid, ratios []ratio) {
	summary := report.NewTable(1, "ratio", "cells", "geometric mean", "worst", "worst cell")
	var labels []string
	var measured []ratio
	for _, r := range ratios {
		var values []float64
		cells := slices.DeleteFunc(c.cells(), func(at cell) bool {
			_, ok := r.in(results, at)
			return !ok
		})
		for _, at := range cells {
			value, _ := r.in(results, at)
			values = append(values, value)
		}
		if values != nil {
			worst := report.Lowest(values)
			summary.Add(r.label, report.Count(len(values)), fmt.Sprintf("%.2f", report.GeoMean(values)), fmt.Sprintf("%.2f", values[worst]), cells[worst].String())
			labels, measured = append(labels, r.label), append(measured, r)
		}
	}
	c.writeByCell("Ratios of rates. Above 1, the first is faster.", labels, func(at cell, column int) string {
		if value, ok := measured[column].in(results, at); ok {
			return fmt.Sprintf("%.2f", value)
		}
		return report.None
	})
	c.doc.Table("The ratios over their cells.", summary)
}

// writeByCell writes a table with a row for each cell that has a value.
func (c *comparison) writeByCell(caption string, columns []string, value func(at cell, column int) string) {
	table := report.NewTable(1, append([]string{"workload, keys ×goroutines"}, columns...)...)
	for _, at := range c.cells() {
		row := []string{at.String()}
		for column := range columns {
			row = append(row, value(at, column))
		}
		if slices.ContainsFunc(row[1:], func(s string) bool { return s != report.None }) {
			table.Add(row...)
		}
	}
	c.doc.Table(caption, table)
}

// writeRates writes each cache's rate in each cell.
func (c *comparison) writeRates(results grid, specs []contender.Spec) {
	c.writeByCell("Million operations a second.", labels(specs), func(at cell, column int) string {
		if t, ok := results[at][specs[column]]; ok {
			return report.Number(t.rate)
		}
		return report.None
	})
}

func labels(specs []contender.Spec) []string {
	labels := make([]string, len(specs))
	for i, spec := range specs {
		labels[i] = spec.Label()
	}
	return labels
}
