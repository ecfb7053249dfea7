package main

import (
	"errors"
	"fmt"
	"log"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/shardlru/shardlru/bench/cmd/replay/internal/replay"
	"github.com/shardlru/shardlru/bench/cmd/replay/internal/trace"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
)

// A sweep is a trace and the capacities, in rising order, to replay it at.
type sweep struct {
	*trace.Trace
	capacities []int64
	larger     []int64 // where to look for the answer, if no capacity is enough
	set        string  // of the cells file, or ""
}

// label returns Markdown that names the trace at a capacity.
func (s sweep) label(capacity int64) string {
	return report.Escape(s.Name) + " at " + formatCapacity(s.Trace, capacity)
}

// loadSweeps reads every trace first, so that a bad one fails at once.
func loadSweeps(o options, progress *log.Logger) ([]sweep, error) {
	var cells []listing
	files, skipped, err := trace.Find(o.paths)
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
	pathOf, found := map[string]string{}, map[string]bool{}
	for _, file := range files {
		path := file.String()
		listed := slices.DeleteFunc(slices.Clone(cells), func(l listing) bool { return l.trace != file.Name() })
		if len(listed) == 0 {
			listed = []listing{{capacities: o.capacities}}
		}
		reading := o.reading
		reading.NeedSizes = slices.ContainsFunc(listed, func(l listing) bool { return slices.ContainsFunc(l.capacities, capacity.inBytes) })
		t, err := readTrace(file, reading, progress)
		if err != nil && file.Doubtful {
			progress.Printf("skipping %v", err)
			continue
		}
		if err != nil {
			return nil, err
		}
		found[t.Name] = true
		for _, l := range listed {
			view := *t
			if l.ignoreSizes {
				view = *t.WithoutSizes()
			}
			s, err := newSweep(&view, l.capacities)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
			s.set = l.set
			if l.ignoreSizes && t.Weighted() {
				s.Name += "-entries"
			}
			// The name also names a chart, so web.csv and web.txt need one each.
			for name, n := s.Name, 2; pathOf[s.Name] != ""; n++ {
				s.Name = fmt.Sprintf("%s-%d", name, n)
				progress.Printf("calling %s %s: %s has its name", path, s.Name, pathOf[name])
			}
			pathOf[s.Name] = path
			sweeps = append(sweeps, s)
		}
	}
	if sweeps == nil {
		return nil, errors.New("none of the files is a trace")
	}
	for _, l := range cells {
		if !found[l.trace] {
			progress.Printf("%s lists %s, which is not among the traces", o.cells, l.trace)
			found[l.trace] = true
		}
	}
	// Sets come in the order of the cells file, and then the traces that it lacks.
	place := func(s sweep) int {
		return slices.IndexFunc(append(cells, listing{}), func(l listing) bool { return l.set == s.set })
	}
	slices.SortStableFunc(sweeps, func(a, b sweep) int { return place(a) - place(b) })
	return sweeps, nil
}

// readTrace reads a trace, and says how it understood the file.
func readTrace(file trace.File, o trace.Options, progress *log.Logger) (*trace.Trace, error) {
	var requests atomic.Int64
	o.Progress = func(n int) { requests.Store(int64(n)) }
	stop := showProgress(progress, func() string { return fmt.Sprintf("reading %s: %s requests", file, report.Count(requests.Load())) })
	t, err := trace.Read(file, o)
	stop()
	if err != nil {
		return nil, err
	}
	progress.Printf("%s: %s; %s requests for %s objects", file, t.Summary, report.Count(len(t.Requests)), report.Count(t.Objects))
	for _, note := range t.Notes {
		progress.Printf("  note: %s", note)
	}
	return t, nil
}

func newSweep(t *trace.Trace, wanted []capacity) (sweep, error) {
	if wanted == nil {
		return sweep{Trace: t, capacities: defaultCapacities(t), larger: largerCapacities(t)}, nil
	}
	capacities := make([]int64, len(wanted))
	for i, c := range wanted {
		var err error
		if capacities[i], err = c.resolve(t); err != nil {
			return sweep{}, err
		}
	}
	slices.Sort(capacities)
	return sweep{Trace: t, capacities: slices.Compact(capacities)}, nil
}

// hitPercents replays t once for each spec, some jobs at a time.
func hitPercents(t *trace.Trace, specs []contender.Spec, jobs int, progress *log.Logger) ([]replay.Ratios, error) {
	var done atomic.Int64
	defer showProgress(progress, func() string { return fmt.Sprintf("%s: %d of %d replays done", t.Name, done.Load(), len(specs)) })()
	percents := make([]replay.Ratios, len(specs))
	var group errgroup.Group
	group.SetLimit(jobs)
	for i, spec := range specs {
		group.Go(func() error {
			ratio, err := replay.HitRatios(t, spec)
			percents[i] = replay.Ratios{Objects: 100 * ratio.Objects, Bytes: 100 * ratio.Bytes, Cost: 100 * ratio.Cost}
			done.Add(1)
			return err
		})
	}
	return percents, group.Wait()
}
