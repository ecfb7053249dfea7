package main

import (
	"cmp"
	"fmt"
	"runtime"
	"time"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
)

// A measure builds a cache, takes some figures and closes it.
type measure func(contender.Spec) ([]float64, error)

// interleave measures each spec once a round, and returns the median of each of
// its figures. Taking turns spreads the machine's drift over all of them.
func interleave(specs []contender.Spec, rounds int, m measure) (map[contender.Spec][]float64, error) {
	samples := map[contender.Spec][][]float64{}
	for round := range rounds {
		for turn := range specs {
			spec := specs[(turn+round*max(len(specs)/rounds, 1))%len(specs)]
			goroutines := runtime.NumGoroutine()
			figures, err := m(spec)
			if err == nil {
				err = awaitGoroutines(goroutines)
			}
			if err != nil {
				return nil, fmt.Errorf("%s: %w", spec.Label(), err)
			}
			samples[spec] = append(samples[spec], figures)
		}
	}
	medians := map[contender.Spec][]float64{}
	for spec, rows := range samples {
		for i := range rows[0] {
			column := make([]float64, rounds)
			for round, row := range rows {
				column[round] = row[i]
			}
			medians[spec] = append(medians[spec], report.Median(column))
		}
	}
	return medians, nil
}

// awaitGoroutines waits for those of a closed cache, which no peer's Close does.
func awaitGoroutines(limit int) error {
	for start := time.Now(); runtime.NumGoroutine() > limit; time.Sleep(100 * time.Microsecond) {
		if time.Since(start) > 10*time.Second {
			return fmt.Errorf("%d goroutines outlived the cache", runtime.NumGoroutine()-limit)
		}
	}
	return nil
}

// roundsFor returns how often to repeat a measurement that fills a cache. The
// default keeps a full run to minutes.
func (c *comparison) roundsFor(entries int) int {
	if entries <= 1_000_000 {
		return cmp.Or(c.longRounds, 3)
	}
	return cmp.Or(c.longRounds, 1)
}

// tabulate interleaves specs at one capacity, and writes a row for each with
// the figures that columns names. It returns the rows for a chart.
func (c *comparison) tabulate(columns []string, specs []contender.Spec, entries, rounds int, m measure) ([]report.Row, error) {
	medians, err := interleave(specs, rounds, func(spec contender.Spec) ([]float64, error) {
		c.logf("%s, %s entries", spec.Label(), report.Count(entries))
		spec.Capacity = int64(entries)
		return m(spec)
	})
	if err != nil {
		return nil, err
	}
	table := report.NewTable(1, append([]string{"cache"}, columns...)...)
	var rows []report.Row
	for _, spec := range specs {
		row := []string{spec.Label()}
		for _, figure := range medians[spec] {
			row = append(row, report.Number(figure))
		}
		table.Add(row...)
		rows = append(rows, report.Row{Name: spec.Name, Label: spec.Label(), Values: medians[spec]})
	}
	c.doc.Table(fmt.Sprintf("%s entries, %s.", report.Count(entries), plural(rounds, "round")), table)
	return rows, nil
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// heading starts a section.
func (c *comparison) heading(title string) {
	c.logf("== %s", title)
	c.doc.Printf("## %s", title)
}
