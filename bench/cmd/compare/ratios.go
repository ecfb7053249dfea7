package main

import (
	"math"
	"slices"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
)

// A ratio is one cache's rate over another's, or over that of the fastest of several
// in each case.
type ratio struct {
	label string
	of    contender.Spec
	over  []contender.Spec
	where func(benchCase) bool // nil: in every case
}

func over(specs ...contender.Spec) []contender.Spec { return specs }

func (r ratio) covers(at benchCase) bool { return r.where == nil || r.where(at) }

// in returns the ratio of the medians in a case, and the ratio in each round.
// They are NaN and nil if it does not apply there, or a side was not measured.
func (r ratio) in(res result) (value float64, rounds []float64) {
	of := res.samples[r.of]
	var over samples
	for _, spec := range r.over {
		if other := res.samples[spec]; over == nil || other.median(rate) > over.median(rate) {
			over = other
		}
	}
	if of == nil || over == nil || !r.covers(res.benchCase) {
		return math.NaN(), nil
	}
	for round := range of {
		rounds = append(rounds, of[round][rate]/over[round][rate])
	}
	return of.median(rate) / over.median(rate), rounds
}

// summary returns the ratio's row in the table over all cases, or nil if it was
// measured in none.
func (r ratio) summary(results []result) []string {
	var cases []benchCase
	var values []float64
	var rounds [][]float64 // by case
	behind := 0
	for _, res := range results {
		if value, each := r.in(res); each != nil {
			cases, values, rounds = append(cases, res.benchCase), append(values, value), append(rounds, each)
			if value < 1 {
				behind++
			}
		}
	}
	if cases == nil {
		return nil
	}
	means := make([]float64, len(rounds[0]))
	for round := range means {
		var inRound []float64
		for _, each := range rounds {
			inRound = append(inRound, each[round])
		}
		means[round] = report.GeoMean(inRound)
	}
	worst := report.Lowest(values)
	return []string{
		r.label, report.Count(len(cases)), report.Count(behind), report.Ratio(report.GeoMean(values), means),
		report.Ratio(values[worst], rounds[worst]), cases[worst].String(),
	}
}

func (c *comparison) spec(name contender.Name, feature contender.Feature) contender.Spec {
	return contender.Spec{Name: name, Feature: feature, Shards: c.shards}
}

// writeRatios writes each ratio over all its cases, and then case by case.
func (c *comparison) writeRatios(results []result, ratios []ratio) {
	summary := report.NewTable(1, "ratio", "cases", "under 1", "geometric mean", "worst", "worst case")
	var labels []string
	var measured []ratio
	for _, r := range ratios {
		if row := r.summary(results); row != nil {
			summary.Add(row...)
			labels, measured = append(labels, r.label), append(measured, r)
		}
	}
	c.doc.Table("Ratios of rates. Above 1, the first is faster.", summary)
	c.writeByCase("The ratios in each case.", results, labels, func(res result, column int) string {
		if value, rounds := measured[column].in(res); rounds != nil {
			return report.Ratio(value, rounds)
		}
		return report.None
	})
}

// writeByCase writes a table with a row for each case that has a value.
func (c *comparison) writeByCase(caption string, results []result, columns []string, value func(res result, column int) string) {
	table := report.NewTable(1, append([]string{"workload, keys ×goroutines"}, columns...)...)
	for _, res := range results {
		row := []string{res.String()}
		for column := range columns {
			row = append(row, value(res, column))
		}
		if slices.ContainsFunc(row[1:], func(s string) bool { return s != report.None }) {
			table.Add(row...)
		}
	}
	c.doc.Table(caption, table)
}

// writeRates writes each cache's rate in each case.
func (c *comparison) writeRates(results []result, specs []contender.Spec) {
	c.writeByCase("Million operations a second.", results, labels(specs), func(res result, column int) string {
		return report.Number(res.samples[specs[column]].median(rate))
	})
}

// writeMisses writes how often each cache missed, which bears on its rate.
func (c *comparison) writeMisses(results []result, specs []contender.Spec) {
	c.writeByCase("Misses, as a percentage of operations, in the cases that had any.", results, labels(specs), func(res result, column int) string {
		if !slices.ContainsFunc(specs, func(s contender.Spec) bool { return res.samples[s].median(misses) > 0 }) {
			return report.None
		}
		return report.Number(res.samples[specs[column]].median(misses))
	})
}

// noteIfEmpty writes why a section has no results if it is empty, and returns empty.
func (c *comparison) noteIfEmpty(empty bool) bool {
	if empty {
		c.doc.Printf("The flags leave this section no workload, or no cache to run it on.")
	}
	return empty
}

func labels(specs []contender.Spec) []string {
	labels := make([]string, len(specs))
	for i, spec := range specs {
		labels[i] = spec.Label()
	}
	return labels
}
