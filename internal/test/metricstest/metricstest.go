// Package metricstest has what the tests of promstats and otelstats export.
package metricstest

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
)

// Fixed is a Source with a different number for everything.
type Fixed struct{}

// Len is a fixed answer.
func (Fixed) Len() int { return 9 }

// Weight is a fixed answer.
func (Fixed) Weight() int64 { return 10 }

// Capacity is a fixed answer.
func (Fixed) Capacity() int64 { return 100 }

// Stats is a fixed answer.
func (Fixed) Stats() shardlru.Stats {
	return shardlru.Stats{
		Hits: 1, Misses: 99, Evictions: 3, Expirations: 4, Rejections: 5, Loads: 6, LoadErrors: 7, LoadTime: 8500 * time.Millisecond,
		Refreshes: 11, RefreshErrors: 12, Remembered: 13, StaleHits: 14, Removals: 15, LoadsAbandoned: 16, Loading: 17,
	}
}

// Forecast is a fixed answer.
func (Fixed) Forecast() (estimates []shardlru.Estimate) {
	for i, ratio := range []float64{0.1, 0.2, 0.3, 0.4, 0.5} {
		estimates = append(estimates, shardlru.Estimate{Capacity: 25 << i, HitRatio: ratio})
	}
	return estimates
}

// BusyGate returns a gate with one call running and two loads waiting, which has made three calls
// for four keys and refused five loads. It must run in a bubble.
func BusyGate(t *testing.T) *backend.Gate {
	gate, err := backend.NewGate(backend.Config{MaxCalls: 1, MaxWaiting: 2})
	require.NoError(t, err)
	answer := make(chan struct{})
	t.Cleanup(func() { close(answer) })
	load := backend.Batch(gate, 2, func(context.Context, []int) (map[int]int, error) {
		<-answer
		return nil, nil
	})
	ask := func(keys ...int) {
		for _, key := range keys {
			go func() { _, _ = load(t.Context(), key) }()
			synctest.Wait()
		}
	}
	finish := func() {
		answer <- struct{}{}
		synctest.Wait()
	}
	ask(1, 2, 3)
	finish()
	finish()
	ask(4, 5, 6, 7, 8, 9, 10, 11)
	return gate
}
