package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
	"github.com/shardlru/shardlru/bench/internal/server"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

// A hitWorkload is one in which a warm cache only answers lookups.
type hitWorkload struct {
	label string
	start func(contender.Spec) (step stepper, stop func(), err error)
}

// scaling writes how much faster Adaptive's hits are on two goroutines than on one.
func (c *comparison) scaling() error {
	c.heading("Scaling")
	table := report.NewTable(2, "cache", "workload", "one goroutine", "two", "two / one")
	for _, spec := range c.specs([]contender.Name{contender.Adaptive}) {
		for _, w := range c.hitWorkloads() {
			c.logf("%s", w.label)
			taken, err := c.sampleOneAndTwo(w, spec)
			if err != nil {
				return fmt.Errorf("%s: %w", w.label, err)
			}
			var rounds []float64
			for round := range c.rounds {
				rounds = append(rounds, taken[2][round][rate]/taken[1][round][rate])
			}
			one, two := taken[1].median(rate), taken[2].median(rate)
			table.Add(spec.Label(), w.label, report.Number(one), report.Number(two), report.Ratio(two/one, rounds))
		}
	}
	if !c.noteIfEmpty(table.Empty()) {
		c.doc.Table(fmt.Sprintf("Adaptive's hits, in millions a second. One warm cache takes turns on one goroutine and on two, for %s of %v.",
			plural(c.rounds, "round"), c.serverSample), table)
	}
	return nil
}

// A goroutineCount is how many goroutines share a cache in a sample.
type goroutineCount int

func (n goroutineCount) Label() string { return plural(int(n), "goroutine") }

// sampleOneAndTwo measures one warm cache on one goroutine and on two, in turns.
func (c *comparison) sampleOneAndTwo(w hitWorkload, spec contender.Spec) (map[goroutineCount]samples, error) {
	step, stop, err := w.start(spec)
	if err != nil {
		return nil, err
	}
	defer stop()
	return interleave([]goroutineCount{1, 2}, c.rounds, func(n goroutineCount) ([]float64, error) {
		return timeSteps(spec, int(n), c.serverSample, func() uint64 { return 0 }, step)
	})
}

// hitWorkloads returns those of every section that were chosen.
func (c *comparison) hitWorkloads() (all []hitWorkload) {
	for _, w := range slices.Concat(server.All, server.Timed) {
		if w.OnlyHits() && slices.Contains(c.serverWorkloads, w.Name) {
			all = append(all, serverHits(w, c.capacity))
		}
	}
	if !slices.Contains(c.workloads, workload.Hits) {
		return all
	}
	for _, key := range c.keys {
		if key == "string" {
			all = append(all, plainHits(key, c.capacity, workload.StringKeys)...)
		} else {
			all = append(all, plainHits(key, c.capacity, workload.Uint64Keys)...)
		}
	}
	return all
}

func serverHits(w server.Workload, capacity int) hitWorkload {
	return hitWorkload{w.Name, func(spec contender.Spec) (stepper, func(), error) {
		s, err := w.Prepare(capacity)(spec, 2)
		if err != nil {
			return nil, nil, err
		}
		return func(ctx context.Context, _ int) error { return s.Step(ctx) }, s.Close, nil
	}}
}

// plainHits returns the hits of the speed section, without a TTL and with one.
func plainHits[K contender.Key](key string, capacity int, keyType workload.KeyType[K]) []hitWorkload {
	with := func(label string, feature contender.Feature) hitWorkload {
		return hitWorkload{label, func(spec contender.Spec) (stepper, func(), error) {
			spec.Feature = feature
			lanes, cache, err := workload.NewTraffic(workload.Hits, capacity, 2, keyType).Start(spec)
			return func(_ context.Context, goroutine int) error {
				lanes[goroutine].Step()
				return nil
			}, cache.Close, err
		}}
	}
	label := workload.Hits.Label() + ", " + key
	return []hitWorkload{with(label, contender.Plain), with(label+", with a TTL", contender.TTL)}
}
