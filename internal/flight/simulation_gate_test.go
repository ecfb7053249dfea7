package flight_test

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	gates "github.com/shardlru/shardlru/backend" // these tests have a backend of their own
)

// A simGate stands before the back end of all a simulation's caches. Its methods accept nil,
// which is no gate.
type simGate struct {
	*gates.Gate
	maxCalls int64
	batches  []simQuery // for one key of each cache; nil if only Limit is used
	healthy  chan struct{}
	running  atomic.Int64 // queries that are not waiting for a cache
}

func (s *simulation) newGate(r *rand.Rand) *simGate {
	if s.seed%2 == 0 {
		return nil
	}
	g := &simGate{maxCalls: pick[int64](r, 2, 3, 20), healthy: make(chan struct{})}
	var err error
	g.Gate, err = gates.NewGate(gates.Config{MaxCalls: int(g.maxCalls), MaxWaiting: pick(r, 0, 16)})
	require.NoError(s.t, err)
	time.AfterFunc(simOutage, func() { close(g.healthy) })
	if s.seed%4 == 1 {
		return g
	}
	for i := range simCaches {
		load := gates.Batch(g.Gate, pick(r, 2, simKeys), s.query(i))
		g.batches = append(g.batches, func(ctx context.Context, keys []int) (simVersions, error) {
			version, err := load(ctx, keys[0])
			if err != nil {
				return nil, err
			}
			return simVersions{keys[0]: version}, nil
		})
	}
	return g
}

func (g *simGate) gathers() bool { return g != nil && g.batches != nil }

func (g *simGate) limit(query simQuery) simQuery {
	if g == nil {
		return query
	}
	return gates.Limit(g.Gate, query)
}

// recovered is closed when the queries that hang return. Behind a gate they must, or they would
// keep its places for ever.
func (g *simGate) recovered() <-chan struct{} {
	if g == nil {
		return nil
	}
	return g.healthy
}

// count notes that a query begins or ceases to use the back end.
func (g *simGate) count(t *testing.T, change int64) {
	if g != nil {
		assert.LessOrEqual(t, g.running.Add(change), g.maxCalls, "the gate let too many through")
	}
}

func (g *simGate) requireIdle(t *testing.T) {
	if g != nil {
		stats := g.Stats()
		require.Positive(t, stats.Calls)
		require.Zero(t, g.running.Load(), "Shutdown did not wait for a call")
		require.Zero(t, stats.Running+stats.Waiting)
	}
}
