package server

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

// A Server is one cache under a workload's traffic.
type Server struct {
	// Step serves the next [workload.Batch] keys. Any number of goroutines may
	// call it. They share one sequence, so that the cache sees the same keys
	// however many they are, and none can hit by repeating a short stretch.
	Step func(context.Context) error

	Misses func() uint64 // counts the keys that were not found, so far
	Settle func()        // waits for buffered writes
	Close  func()
}

// A Starter builds a cache, and brings it to its steady state on some
// goroutines. The workload sets the spec's capacity. The caller must close it.
type Starter func(spec contender.Spec, goroutines int) (*Server, error)

// Prepare generates w's keys, which every cache that it starts will share.
func (w Workload) Prepare(capacity int) Starter { return w.types.prepare(w, capacity) }

func (d data[K, V]) prepare(w Workload, capacity int) Starter {
	distinct := w.distinct(capacity)
	sequence := d.keys(workload.Zipf(workload.Batches(capacity)*workload.Batch, distinct))
	var resident []K // every key, if they all fit
	if distinct <= w.entries(capacity) {
		resident = d.keys(workload.Every(distinct))
	}
	return func(spec contender.Spec, goroutines int) (*Server, error) {
		spec.Capacity = w.bound(capacity)
		c, err := d.newCache(w, spec)
		if err != nil {
			return nil, err
		}
		s := c.server(w, sequence)
		if _, err = c.serve(context.Background(), w.call, resident); err == nil {
			// A cache is full after about three times its capacity, and frequency counts need longer.
			err = s.warm(8*capacity/workload.Batch+1, goroutines)
		}
		if err != nil {
			s.Close()
			return nil, err
		}
		return s, nil
	}
}

func (d data[K, V]) newCache(w Workload, spec contender.Spec) (cache[K, V], error) {
	switch {
	case !w.Supports(spec.Name):
		return cache[K, V]{}, fmt.Errorf("%s cannot run the workload %s", spec.Label(), w.Name)
	case spec.Name == contender.Otter:
		return d.newOtter(w, spec)
	case spec.Name == contender.Theine:
		return d.newTheine(w, spec)
	}
	return d.newOurs(w, spec)
}

// server cycles over sequence, which is a whole number of batches.
func (c cache[K, V]) server(w Workload, sequence []K) *Server {
	batches := slices.Collect(slices.Chunk(sequence, workload.Batch))
	var taken, missed atomic.Uint64
	s := &Server{Misses: missed.Load, Settle: c.settle, Close: c.close}
	if w.loads() {
		s.Misses = c.misses // counting in the loader would add a shared write to each miss
	}
	s.Step = func(ctx context.Context) error {
		misses, err := c.serve(ctx, w.call, batches[(taken.Add(1)-1)%uint64(len(batches))])
		missed.Add(misses)
		return err
	}
	return s
}

// warm shares some steps among goroutines.
func (s *Server) warm(steps, goroutines int) error {
	var taken atomic.Int64
	var group errgroup.Group
	for range goroutines {
		group.Go(func() (err error) {
			ctx, cancel := context.WithCancel(context.Background())
			defer cancel()
			for err == nil && taken.Add(1) <= int64(steps) {
				err = s.Step(ctx)
			}
			return err
		})
	}
	defer s.Settle()
	return group.Wait()
}

// serve makes a call for each key, and returns how many Gets missed.
func (c cache[K, V]) serve(ctx context.Context, what call, keys []K) (misses uint64, err error) {
	switch what {
	case getOrAdd:
		for _, k := range keys {
			if !c.get(k) {
				misses++
				c.add(k)
			}
		}
	case getAddOrRemove:
		for n, k := range keys {
			if n%removeEvery == removeEvery-1 {
				c.remove(k)
			} else if !c.get(k) {
				misses++
				c.add(k)
			}
		}
	case load:
		for _, k := range keys {
			if _, err := c.load(ctx, k); err != nil {
				return 0, err
			}
		}
	case loadMany:
		for batch := range slices.Chunk(keys, batchKeys) {
			if _, err := c.loadMany(ctx, batch); err != nil {
				return 0, err
			}
		}
	case compute:
		for _, k := range keys {
			c.compute(k)
		}
	}
	return misses, nil
}
