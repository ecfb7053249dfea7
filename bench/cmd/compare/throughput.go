package main

import (
	"context"
	"fmt"
	"runtime"
	"runtime/pprof"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

// A benchCase is the conditions of one measurement of throughput.
type benchCase struct {
	workload   string // its label
	key        string // empty if the workload fixes the type
	goroutines int
}

func (c benchCase) String() string {
	if c.key == "" {
		return fmt.Sprintf("%s ×%d", c.workload, c.goroutines)
	}
	return fmt.Sprintf("%s, %s ×%d", c.workload, c.key, c.goroutines)
}

// A result holds the samples of the caches that were measured in a case.
type result struct {
	benchCase
	samples map[contender.Spec]samples
}

// The figures in a sample of throughput.
const (
	rate   = iota // million operations a second
	misses        // percent of operations
)

// race measures, in each case of the speed section, the caches that entrants
// names for it.
func (c *comparison) race(entrants func(benchCase) []contender.Spec) ([]result, error) {
	var results []result
	number, total := 0, len(c.keys)*len(c.goroutines)*len(c.workloads)
	for _, key := range c.keys {
		for _, goroutines := range c.goroutines {
			for _, w := range c.workloads {
				number++
				at := benchCase{w.Label(), key, goroutines}
				specs := entrants(at)
				if len(specs) == 0 {
					continue
				}
				c.logf("[%d/%d] %s", number, total, at)
				var m measure
				if key == "string" {
					m = sampler(workload.NewTraffic(w, c.capacity, goroutines, workload.StringKeys), c.sample)
				} else {
					m = sampler(workload.NewTraffic(w, c.capacity, goroutines, workload.Uint64Keys), c.sample)
				}
				taken, err := interleave(specs, c.rounds, alone(m))
				if err != nil {
					return nil, err
				}
				results = append(results, result{at, taken})
			}
		}
	}
	return results, nil
}

// sampler measures throughput on a new, warm cache.
func sampler[K contender.Key](traffic *workload.Traffic[K], length time.Duration) measure {
	return func(spec contender.Spec) ([]float64, error) {
		lanes, cache, err := traffic.Start(spec)
		if err != nil {
			return nil, err
		}
		defer cache.Close()
		var missed atomic.Uint64
		return timeSteps(spec, len(lanes), length, missed.Load, func(_ context.Context, goroutine int) error {
			if n := lanes[goroutine].Step(); n > 0 {
				missed.Add(uint64(n))
			}
			return nil
		})
	}
}

// A stepper makes a batch of operations on the goroutine with the given number.
type stepper func(ctx context.Context, goroutine int) error

// timeSteps takes one sample of throughput. Each goroutine calls step at least once and
// until length has passed. Each has a context of its own that can be cancelled, as a server's requests do.
func timeSteps(spec contender.Spec, goroutines int, length time.Duration, missed func() uint64, step stepper) ([]float64, error) {
	labelled := pprof.WithLabels(context.Background(), pprof.Labels("cache", spec.Label()))
	missedBefore := missed()
	runtime.GC()

	var allSteps atomic.Int64
	var group errgroup.Group
	start := time.Now()
	for goroutine := range goroutines {
		group.Go(func() error {
			ctx, cancel := context.WithCancel(labelled)
			defer cancel()
			pprof.SetGoroutineLabels(ctx)
			var steps int64
			for ; steps == 0 || time.Since(start) < length; steps++ {
				if err := step(ctx, goroutine); err != nil {
					return err
				}
			}
			allSteps.Add(steps)
			return nil
		})
	}
	err := group.Wait()
	elapsed, operations := time.Since(start), float64(allSteps.Load()*workload.Batch)
	return []float64{rate: operations / elapsed.Seconds() / 1e6, misses: 100 * float64(missed()-missedBefore) / operations}, err
}
