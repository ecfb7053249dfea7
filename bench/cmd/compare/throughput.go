package main

import (
	"context"
	"fmt"
	"runtime"
	"runtime/pprof"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

// A cell is the conditions of one measurement of throughput.
type cell struct {
	workload   workload.Workload
	key        string
	goroutines int
}

func (c cell) String() string {
	return fmt.Sprintf("%s, %s ×%d", c.workload.Label(), c.key, c.goroutines)
}

// A throughput is a cache's median result in a cell.
type throughput struct {
	rate   float64 // million operations a second
	misses float64 // percent of operations
}

// A grid holds the results of some caches in some cells.
type grid map[cell]map[contender.Spec]throughput

func (c *comparison) cells() []cell {
	var cells []cell
	for _, key := range c.keys {
		for _, goroutines := range c.goroutines {
			for _, w := range c.workloads {
				cells = append(cells, cell{w, key, goroutines})
			}
		}
	}
	return cells
}

// race measures, in each cell, the caches that entrants names for it.
func (c *comparison) race(entrants func(cell) []contender.Spec) (grid, error) {
	results, cells := grid{}, c.cells()
	for i, at := range cells {
		specs := entrants(at)
		if len(specs) == 0 {
			continue
		}
		c.logf("[%d/%d] %s", i+1, len(cells), at)
		var m measure
		if at.key == "string" {
			m = sampler(workload.NewTraffic(at.workload, at.goroutines, workload.Strings), c.sample)
		} else {
			m = sampler(workload.NewTraffic(at.workload, at.goroutines, workload.Uint64s), c.sample)
		}
		medians, err := interleave(specs, c.rounds, m)
		if err != nil {
			return nil, err
		}
		results[at] = map[contender.Spec]throughput{}
		for spec, figures := range medians {
			results[at][spec] = throughput{figures[0], figures[1]}
		}
	}
	return results, nil
}

// sampler measures a throughput's two figures on a warm cache.
func sampler[K contender.Key](traffic *workload.Traffic[K], length time.Duration) measure {
	return func(spec contender.Spec) ([]float64, error) {
		lanes, cache, err := traffic.Start(spec)
		if err != nil {
			return nil, err
		}
		defer cache.Close()
		runtime.GC()

		var allSteps, allMisses atomic.Int64
		var wg sync.WaitGroup
		start := time.Now()
		for _, lane := range lanes {
			wg.Go(func() {
				pprof.SetGoroutineLabels(pprof.WithLabels(context.Background(), pprof.Labels("cache", spec.Label())))
				var steps, misses int64
				for ; steps == 0 || time.Since(start) < length; steps++ {
					misses += int64(lane.Step())
				}
				allSteps.Add(steps)
				allMisses.Add(misses)
			})
		}
		wg.Wait()
		operations := float64(allSteps.Load() * workload.Batch)
		return []float64{operations / time.Since(start).Seconds() / 1e6, 100 * float64(allMisses.Load()) / operations}, nil
	}
}
