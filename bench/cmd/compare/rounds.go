package main

import (
	"cmp"
	"fmt"
	"math"
	"runtime"
	"time"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
)

// A measure takes some figures of a cache.
type measure func(contender.Spec) ([]float64, error)

// samples holds the figures of one cache, in a row for each round.
type samples [][]float64

// byRound returns one figure's value in each round.
func (s samples) byRound(figure int) []float64 {
	values := make([]float64, len(s))
	for round, row := range s {
		values[round] = row[figure]
	}
	return values
}

// median returns one figure's median, or NaN if the cache was not measured.
func (s samples) median(figure int) float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	return report.Median(s.byRound(figure))
}

// An entrant is one of the things that take turns. Most are a contender.Spec.
type entrant interface {
	comparable
	Label() string
}

// interleave measures each entrant once a round. Taking turns spreads the
// machine's drift over all of them.
func interleave[E entrant](entrants []E, rounds int, m func(E) ([]float64, error)) (map[E]samples, error) {
	taken := map[E]samples{}
	for round := range rounds {
		for turn := range entrants {
			e := entrants[(turn+round*max(len(entrants)/rounds, 1))%len(entrants)]
			figures, err := m(e)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", e.Label(), err)
			}
			taken[e] = append(taken[e], figures)
		}
	}
	return taken, nil
}

// alone extends a measure that builds and closes a cache, so that it also waits
// for that cache's goroutines to end.
func alone(m measure) measure {
	return func(spec contender.Spec) ([]float64, error) {
		goroutines := runtime.NumGoroutine()
		figures, err := m(spec)
		if err != nil {
			return nil, err
		}
		return figures, awaitGoroutines(goroutines)
	}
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
	taken, err := interleave(specs, rounds, func(spec contender.Spec) ([]float64, error) {
		c.logf("%s, %s entries", spec.Label(), report.Count(entries))
		spec.Capacity = int64(entries)
		return alone(m)(spec)
	})
	if err != nil {
		return nil, err
	}
	table := report.NewTable(1, append([]string{"cache"}, columns...)...)
	var rows []report.Row
	for _, spec := range specs {
		row := []string{spec.Label()}
		medians := make([]float64, len(columns))
		for figure := range columns {
			medians[figure] = taken[spec].median(figure)
			row = append(row, report.Number(medians[figure]))
		}
		table.Add(row...)
		rows = append(rows, report.Row{Name: spec.Name, Label: spec.Label(), Values: medians})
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
