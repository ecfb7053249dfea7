package main

import (
	"errors"
	"fmt"
	"log"
	"math"
	"slices"

	"gonum.org/v1/plot/plotter"

	"github.com/shardlru/shardlru/bench/cmd/replay/internal/replay"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
)

// minForecastCapacity leaves out caches too small to be judged from a sample.
const minForecastCapacity = 2000

// A check is one point of a forecast, beside a full replay at its capacity.
type check struct {
	policy           contender.Name
	weighted         bool
	label            string
	forecast, actual float64 // percent
}

func writeForecasts(doc *report.Document, sweeps []sweep, o options, progress *log.Logger) error {
	policies := slices.DeleteFunc(slices.Clone(o.contenders), func(n contender.Name) bool {
		return n != contender.LRU && n != contender.Adaptive
	})
	table := report.NewTable(2, "cell", "cache", "¼", "½", "1", "2", "4")
	var all []check
	for i, s := range sweeps {
		progress.Printf("[%d/%d] %s", i+1, len(sweeps), s.Name)
		for _, capacity := range s.capacities {
			if capacity < minForecastCapacity {
				continue
			}
			for _, policy := range policies {
				checks, err := checkForecast(s, contender.Spec{Name: policy, Capacity: capacity, Shards: o.shards}, o.jobs, progress)
				if err != nil {
					return err
				}
				row := []string{s.label(capacity), policy.Label()}
				for _, c := range checks {
					row = append(row, fmt.Sprintf("%.1f / %.1f", c.forecast, c.actual))
				}
				table.Add(row...)
				all = append(all, checks...)
			}
		}
	}
	if all == nil {
		return errors.New("-forecast needs lru or adaptive among the contenders, and a capacity of 2000 or more")
	}
	doc.Printf("# Forecast against reality")
	doc.Table(fmt.Sprintf("Hit ratio, %%, at multiples of the capacity, with %s: `Cache.Forecast` / a full replay.", describeShards(o)), table)
	writeForecastErrors(doc, policies, all)
	return nil
}

func checkForecast(s sweep, spec contender.Spec, jobs int, progress *log.Logger) ([]check, error) {
	stop := showProgress(progress, func() string { return s.Name + ": still forecasting" })
	estimates, err := replay.Forecast(s.Trace, spec)
	stop()
	if err != nil {
		return nil, err
	}
	if len(estimates) != 5 {
		return nil, fmt.Errorf("%s: the forecast has %d points, not 5", s.Name, len(estimates))
	}
	specs := slices.Repeat([]contender.Spec{spec}, len(estimates))
	for i, e := range estimates {
		specs[i].Capacity = e.Capacity
	}
	actual, err := hitPercents(s.Trace, specs, jobs, progress)
	if err != nil {
		return nil, err
	}
	checks := make([]check, len(estimates))
	for i, e := range estimates {
		label := fmt.Sprintf("%s, for %s", s.label(spec.Capacity), formatCapacity(s.Trace, e.Capacity))
		checks[i] = check{spec.Name, s.Weighted(), label, 100 * e.HitRatio, actual[i].Objects}
	}
	return checks, nil
}

func writeForecastErrors(doc *report.Document, policies []contender.Name, checks []check) {
	table := report.NewTable(2, "cache", "traces", "estimates", "mean error", "worst error")
	chart := report.Curves{Title: "Forecast against reality", X: "hit ratio in a full replay, %", Y: "forecast hit ratio, %"}
	for _, policy := range policies {
		series := report.Series{Name: policy, Label: policy.Label(), Scatter: true}
		for _, kind := range []string{"without sizes", "with sizes"} {
			var errs []float64
			var labels []string
			for _, c := range checks {
				if c.policy == policy && c.weighted == (kind == "with sizes") {
					errs, labels = append(errs, math.Abs(c.forecast-c.actual)), append(labels, c.label)
					series.Points = append(series.Points, plotter.XY{X: c.actual, Y: c.forecast})
				}
			}
			if errs != nil {
				worst := slices.Index(errs, slices.Max(errs))
				table.Add(policy.Label(), kind, report.Count(len(errs)), fmt.Sprintf("%.2f", report.Mean(errs)), fmt.Sprintf("%.2f (%s)", errs[worst], labels[worst]))
			}
		}
		chart.Series = append(chart.Series, series)
	}
	chart.Series = append(chart.Series, report.Series{Label: "a perfect forecast", Points: plotter.XYs{{}, {X: 100, Y: 100}}, Dashed: true})
	doc.Table("Absolute error, in points of hit ratio.", table)
	doc.Chart("forecast", chart)
}
