package main

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/shardlru/shardlru/bench/cmd/replay/internal/replay"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
)

// A set is cells that are summarized together. The same caches replayed them all.
type set struct {
	name     string // from the cells file, or ""
	weighted bool
	caches   []contender.Name
	cells    []cell
}

// A measure picks one of a cell's two hit ratios.
type measure func(cell) percents

func objectHits(c cell) percents { return c.hits }
func byteHits(c cell) percents   { return c.byteHits }

func (s *set) writeSummary(doc *report.Document, chartName string) {
	kind := "without sizes"
	header := []string{"cache", "mean hit ratio, %", "misses / otter's", "worst against otter", "worst against exact LRU"}
	if s.weighted {
		kind = "with sizes"
		header = append(header, "mean byte hit ratio, %", "byte misses / otter's")
	}
	if s.hasGDSF() {
		header = append(header, "misses / GDSF's", "worst against GDSF")
	}
	doc.Printf("## Summary: %s", cmp.Or(report.Escape(s.name), "cells "+kind))
	table := report.NewTable(1, header...)
	for _, name := range s.caches {
		table.Add(s.row(name)...)
	}
	doc.Table(fmt.Sprintf("Over the %d cells %s. Misses are a geometric mean, and a worst cell is in points of hit ratio.", len(s.cells), kind), table)
	s.writeLRUChecks(doc)
	doc.Chart(chartName, s.chart())
}

func (s *set) row(name contender.Name) []string {
	misses := func(measure) string { return report.None }
	worst := report.None
	if slices.Contains(s.caches, contender.Otter) {
		misses = func(m measure) string { return fmt.Sprintf("%.3f", missesAgainst(contender.Otter, s.cells, m, name)) }
		worst = worstGap(s.cells, objectHits, name, contender.Otter)
	}
	row := []string{label(name), fmt.Sprintf("%.2f", meanHits(s.cells, objectHits, name)), misses(objectHits), worst, worstGap(s.cells, objectHits, name, exactLRU)}
	if s.weighted {
		row = append(row, fmt.Sprintf("%.2f", meanHits(s.cells, byteHits, name)), misses(byteHits))
	}
	if s.hasGDSF() {
		row = append(row, fmt.Sprintf("%.3f", missesAgainst(replay.GDSF, s.cells, objectHits, name)), worstGap(s.cells, objectHits, name, replay.GDSF))
	}
	return row
}

// hasGDSF reports whether GDSF is a yardstick of the set, as it is where sizes differ.
func (s *set) hasGDSF() bool { return s.weighted && slices.Contains(s.caches, replay.GDSF) }

// writeLRUChecks says how exact our LRU is, with one shard and with many.
func (s *set) writeLRUChecks(doc *report.Document) {
	if slices.Contains(s.caches, contender.GolangLRU) {
		equal := 0
		for _, c := range s.cells {
			if c.hits[exactLRU] == c.hits[contender.GolangLRU] {
				equal++
			}
		}
		doc.Printf("With one shard, shardlru LRU has exactly golang-lru's hit count in %d of %d cells.", equal, len(s.cells))
	}
	if slices.Contains(s.caches, contender.LRU) {
		worst := worstGap(s.cells, objectHits, contender.LRU, exactLRU)
		if s.weighted {
			worst += ", and its byte hit ratio by " + worstGap(s.cells, byteHits, contender.LRU, exactLRU)
		}
		doc.Printf("Sharding changes LRU's hit ratio, in points, by at worst %s.", worst)
	}
}

func (s *set) chart() report.Bars {
	chart := report.Bars{
		Title:  fmt.Sprintf("Hit ratio over %d pairs of trace and capacity", len(s.cells)),
		Panels: []string{"mean hit ratio, % (higher is better)"},
	}
	if slices.Contains(s.caches, contender.Otter) {
		chart.Panels = append(chart.Panels, "misses against otter's (lower is better)")
	}
	for _, name := range s.caches {
		if name != exactLRU || len(s.caches) == 1 {
			values := []float64{meanHits(s.cells, objectHits, name), missesAgainst(contender.Otter, s.cells, objectHits, name)}
			chart.Rows = append(chart.Rows, report.Row{Name: name, Label: label(name), Values: values})
		}
	}
	slices.SortStableFunc(chart.Rows, func(a, b report.Row) int { return cmp.Compare(b.Values[0], a.Values[0]) })
	return chart
}

// each returns f of every cell's hit ratios.
func each(cells []cell, m measure, f func(percents) float64) []float64 {
	values := make([]float64, len(cells))
	for i, c := range cells {
		values[i] = f(m(c))
	}
	return values
}

func meanHits(cells []cell, m measure, name contender.Name) float64 {
	return report.Mean(each(cells, m, func(hits percents) float64 { return hits[name] }))
}

func missesAgainst(rival contender.Name, cells []cell, m measure, name contender.Name) float64 {
	return report.GeoMean(each(cells, m, func(hits percents) float64 { return (100 - hits[name]) / (100 - hits[rival]) }))
}

// worstGap describes the cell where name does worst against rival.
func worstGap(cells []cell, m measure, name, rival contender.Name) string {
	if name == rival {
		return report.None
	}
	gaps := each(cells, m, func(hits percents) float64 { return hits[name] - hits[rival] })
	worst := report.Lowest(gaps)
	if gaps[worst] == 0 {
		return "0.00"
	}
	return fmt.Sprintf("%+.2f (%s)", gaps[worst], cells[worst].label)
}
