package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"syscall"

	"gonum.org/v1/plot/plotter"

	"github.com/shardlru/shardlru/bench/internal/report"
	"github.com/shardlru/shardlru/bench/internal/service"
	"github.com/shardlru/shardlru/bench/internal/service/postgres"
)

func (c *comparison) service() (err error) {
	c.heading("A service over PostgreSQL")
	scenarios := slices.DeleteFunc(slices.Clone(service.Scenarios), func(s service.Scenario) bool { return !slices.Contains(c.serverWorkloads, s.Name) })
	if c.noteIfEmpty(len(scenarios) == 0) {
		return nil
	}
	// An interrupt must not leave the server running, or the tables in somebody's database.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	url := c.postgres
	if url == "" {
		var server *postgres.Server
		server, err = postgres.Start(ctx)
		if errors.Is(err, postgres.ErrNotInstalled) && !c.sectionsGiven {
			c.doc.Printf("This section was not run: %v.", err)
			return nil
		} else if err != nil {
			return fmt.Errorf("no -postgres was given, and a server could not be started: %w", err)
		}
		defer func() { err = errors.Join(err, server.Close()) }()
		url = server.URL
	}

	c.doc.Printf("An HTTP catalogue of %s products, with pages of %s to %s bytes and %d MiB for the cache. "+
		"The pool has %d connections. A query sleeps for %v, and %v more for each row, or %v for one row in %d. "+
		"So the database can answer at most %d queries of one row in a second. "+
		"Requests arrive at random times, for products that follow Zipf 0.99, and are served in time if answered within %v. "+
		"Pages are refreshed after %v, loads time out after %v, and a batch has up to %d keys.",
		report.Count(service.Products), report.Count(service.MinSize), report.Count(service.MaxSize), service.Memory>>20,
		service.Connections, service.QueryTime, service.CheapWork, service.DearWork, service.DearShare, service.Capacity,
		service.Patience, service.RefreshAfter, service.LoadTimeout, service.MaxKeys)
	for _, s := range scenarios {
		if err := c.runScenario(ctx, s, url); err != nil {
			return err
		}
	}
	return nil
}

// runScenario writes a scenario's table and, if its demand varies, its chart.
func (c *comparison) runScenario(ctx context.Context, s service.Scenario, url string) error {
	header := []string{"cache", "requests/s", "served in time, %", "99th percentile, ms", "queries/s", "database busy, %", "heap, MiB"}
	if s.Changes > 0 {
		header[len(header)-1] = "stale answers"
	}
	table := report.NewTable(1, header...)
	chart := report.Curves{
		Title: fmt.Sprintf("A flood of misses, on a database that answers at most %d queries a second", service.Capacity),
		X:     "requests a second", Y: "served within a second",
	}
	err := s.Run(ctx, url, c.serviceTime, func(who service.Contender, results []service.Result) {
		c.logf("%s: %s", s.Name, who.Label)
		series := report.Series{Name: who.Name, Label: who.Label}
		for _, r := range results {
			p99, last := report.Number(1000*r.P99.Seconds()), report.None
			if r.P99 == service.Patience {
				p99 = "over " + report.Count(service.Patience.Milliseconds())
			}
			if s.Changes > 0 {
				last = strconv.Itoa(r.Stale)
			} else if r.Heap > 0 {
				last = report.Number(float64(r.Heap) / (1 << 20))
			}
			table.Add(who.Label, report.Number(r.Demand), fmt.Sprintf("%.1f", 100*r.Served/r.Demand), p99,
				report.Number(r.Queries), fmt.Sprintf("%.0f", 100*r.Busy), last)
			series.Points = append(series.Points, plotter.XY{X: r.Demand, Y: r.Served})
		}
		chart.Series = append(chart.Series, series)
	})
	if err != nil {
		return err
	}
	c.doc.Table(fmt.Sprintf("**%s.** %s", s.Name, s.About), table)
	if len(s.Demands) > 1 {
		c.doc.Chart("service-"+s.Name, chart)
	}
	return nil
}
