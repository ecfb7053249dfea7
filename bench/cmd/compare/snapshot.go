package main

import (
	"bytes"
	"fmt"
	"runtime"
	"time"

	"github.com/shardlru/shardlru/bench/internal/contender"
)

func (c *comparison) snapshot() error {
	c.heading("Snapshots")
	c.doc.Printf("Saving `uint64` pairs to memory, and restoring them into an empty cache.")
	columns := []string{"save, ns an entry", "restore, ns an entry", "bytes an entry"}
	specs := c.specs([]contender.Name{contender.LRU, contender.Adaptive, contender.Otter})
	for _, entries := range c.entries {
		if _, err := c.tabulate(columns, specs, entries, c.roundsFor(entries), measureSnapshot); err != nil {
			return err
		}
		specs = c.specs(ours) // the larger sizes are there to show how ours scale
	}
	return nil
}

func measureSnapshot(spec contender.Spec) ([]float64, error) {
	// The pages are touched now, so that saving neither grows nor faults.
	snapshot := bytes.NewBuffer(bytes.Repeat([]byte{1}, 64*int(spec.Capacity))[:0])
	save, saved, err := timeOnCache(spec, spec.Capacity, func(c contender.Cache[uint64]) error { return c.Save(snapshot) })
	if err != nil {
		return nil, err
	}
	size := snapshot.Len()
	restore, restored, err := timeOnCache(spec, 0, func(c contender.Cache[uint64]) error { return c.Restore(snapshot) })
	if err != nil {
		return nil, err
	}
	if restored != saved {
		return nil, fmt.Errorf("saved %d entries and restored %d", saved, restored)
	}
	n := float64(saved)
	return []float64{float64(save) / n, float64(restore) / n, float64(size) / n}, nil
}

// timeOnCache times f on a new cache with some entries, and counts them after.
func timeOnCache(spec contender.Spec, entries int64, f func(contender.Cache[uint64]) error) (time.Duration, int, error) {
	cache, err := contender.NewUint64(spec)
	if err != nil {
		return 0, 0, err
	}
	defer cache.Close()
	fill(cache, 0, entries)
	runtime.GC()
	start := time.Now()
	err = f(cache)
	cache.Settle()
	return time.Since(start), cache.Len(), err
}
