package main

import (
	"fmt"
	"log"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/replay"
	"github.com/shardlru/shardlru/bench/internal/trace"
)

// A sweep is a trace and the capacities, in rising order, to replay it at.
type sweep struct {
	*trace.Trace
	capacities []int64
}

// loadSweeps reads every trace first, so that a bad one fails at once.
func loadSweeps(o options, progress *log.Logger) ([]sweep, error) {
	var cells map[string][]capacity
	paths, skipped, err := trace.Find(o.paths)
	if err == nil && o.cells != "" {
		cells, err = readCells(o.cells)
	}
	if err != nil {
		return nil, err
	}
	for _, path := range skipped {
		progress.Printf("skipping %s: not a trace", path)
	}
	var sweeps []sweep
	pathOf := map[string]string{}
	for _, path := range paths {
		t, err := trace.Read(path)
		if err != nil {
			return nil, err
		}
		wanted, listed := cells[t.Name]
		if !listed {
			wanted = o.capacities
		}
		s, err := newSweep(t, wanted)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		// The name also names a chart, so web.csv and web.txt need one each.
		for name, n := t.Name, 2; pathOf[t.Name] != ""; n++ {
			t.Name = fmt.Sprintf("%s-%d", name, n)
			progress.Printf("calling %s %s: %s has its name", path, t.Name, pathOf[name])
		}
		pathOf[t.Name] = path
		sweeps = append(sweeps, s)
	}
	for _, name := range slices.Sorted(maps.Keys(cells)) {
		if pathOf[name] == "" {
			progress.Printf("%s lists %s, which is not among the traces", o.cells, name)
		}
	}
	return sweeps, nil
}

func newSweep(t *trace.Trace, wanted []capacity) (sweep, error) {
	if wanted == nil {
		return sweep{t, defaultCapacities(t)}, nil
	}
	capacities := make([]int64, len(wanted))
	for i, c := range wanted {
		var err error
		if capacities[i], err = c.resolve(t); err != nil {
			return sweep{}, err
		}
	}
	slices.Sort(capacities)
	return sweep{t, slices.Compact(capacities)}, nil
}

// hitPercents replays t once for each spec, some jobs at a time.
func hitPercents(t *trace.Trace, specs []contender.Spec, jobs int) ([]float64, error) {
	percents := make([]float64, len(specs))
	var group errgroup.Group
	group.SetLimit(jobs)
	for i, spec := range specs {
		group.Go(func() error {
			ratio, err := replay.HitRatio(t, spec)
			percents[i] = 100 * ratio
			return err
		})
	}
	return percents, group.Wait()
}
