package main

import (
	"fmt"
	"runtime"
	"time"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

func (c *comparison) expiry() error {
	c.heading("Expiry")
	c.doc.Printf("One `Cleanup` of a full cache in which every entry is due.")
	columns := []string{"left for Cleanup, %", "ns an entry"}
	for _, entries := range c.entries {
		if _, err := c.tabulate(columns, c.specs(ours), entries, c.roundsFor(entries), measureExpiry); err != nil {
			return err
		}
	}
	return nil
}

func measureExpiry(spec contender.Spec) ([]float64, error) {
	config := contender.Config[uint64](spec)
	// About as long as filling takes. Any entry that leaves meanwhile is not counted.
	config.TTL = time.Duration(spec.Capacity) * 150 * time.Nanosecond
	cache, err := shardlru.New(config)
	if err != nil {
		return nil, err
	}
	cache.Close() // stops the timer, which would get there first
	for i := range uint64(spec.Capacity) {
		cache.Add(workload.Key(i), i)
	}
	due := time.Now().Add(config.TTL)
	runtime.GC()
	time.Sleep(time.Until(due))

	held, start := cache.Len(), time.Now()
	cache.Cleanup()
	elapsed := time.Since(start)
	if cache.Len() != 0 {
		return nil, fmt.Errorf("%d of %d due entries outlived Cleanup", cache.Len(), held)
	}
	return []float64{100 * float64(held) / float64(spec.Capacity), float64(elapsed) / float64(held)}, nil
}
