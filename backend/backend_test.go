package backend_test

import (
	"context"
	"fmt"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/backend"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestBadSettingsAreNamed(t *testing.T) {
	_, err := backend.NewGate(backend.Config{})
	require.EqualError(t, err, "backend: MaxCalls must be positive, got 0")
	_, err = backend.NewGate(backend.Config{MaxCalls: -1, MaxWaiting: -2})
	require.ErrorContains(t, err, "MaxCalls must be positive, got -1")
	require.ErrorContains(t, err, "MaxWaiting must not be negative, got -2")

	g, err := backend.NewGate(backend.Config{MaxCalls: 1})
	require.NoError(t, err)
	q := new(database).query
	require.PanicsWithValue(t, "backend: Batch needs a positive maxKeys, got 0", func() { backend.Batch(g, 0, q) })
	require.PanicsWithValue(t, "backend: Batch needs a Gate from NewGate", func() { backend.Batch(nil, 1, q) })
	require.PanicsWithValue(t, "backend: Limit needs a Gate from NewGate", func() { backend.Limit(new(backend.Gate), q) })
	require.PanicsWithValue(t, "backend: Limit needs a load function, got nil", func() { backend.Limit(g, loader(nil)) })
}

func TestLoadersOfOneGateShareItsPlaces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, db := newGate(t, 2, 0), &database{delay: time.Millisecond}
		c, many := newCache(t, production()), backend.Limit(g, db.query)
		callers := startEach(t.Context(), limit(g, db.query), 1, 2, 3)
		callers = append(callers, startEach(t.Context(), backend.Batch(g, 10, db.query), 4, 5)...)
		require.Equal(t, backend.Stats{Running: 2, Waiting: 3, Calls: 2, Keys: 2}, g.Stats())

		values, err := c.GetOrLoadMany(t.Context(), []int{6, 7, 8}, many)
		require.NoError(t, err)
		require.Equal(t, map[int]int{6: -6, 7: -7, 8: -8}, values)
		for i, c := range callers {
			c.requireValue(t, -i-1)
		}
		require.Equal(t, 2, db.mostAtOnce())
		require.Equal(t, backend.Stats{Calls: 5, Keys: 8}, g.Stats())
	})
}

func TestLimitPassesOnTheContextAndEveryWayToEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type tenant struct{}
		g := newGate(t, 1, 0)
		run := backend.Limit(g, func(ctx context.Context, end func()) (any, error) {
			end()
			return ctx.Value(tenant{}), cachetest.ErrBackend
		})
		require.PanicsWithValue(t, "boom", func() { _, _ = run(t.Context(), func() { panic("boom") }) })
		cachetest.Together(1, func(int) { _, _ = run(t.Context(), runtime.Goexit) })
		value, err := run(context.WithValue(t.Context(), tenant{}, "acme"), func() {})
		require.Equal(t, "acme", value)
		require.Equal(t, cachetest.ErrBackend, err)
	})
}

func TestLoadWhoseContextEndsLeavesTheQueue(t *testing.T) {
	bothWays(t, 1, func(t *testing.T, wrap wrapper) {
		g, db := newGate(t, 1, 0), new(database)
		load := wrap(g, db.query)
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		start(ended, load, 9).requireError(t, context.Canceled)

		release := occupy(t, g)
		soon, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		cancelled, late := start(t.Context(), load, 1), start(soon, load, 2)
		startEach(t.Context(), load, 3, 4)
		cancelled.cancel()
		cancelled.requireError(t, context.Canceled)
		late.requireError(t, context.DeadlineExceeded)
		require.Equal(t, 2, g.Stats().Waiting)
		release()
		require.Equal(t, []int{3, 4}, db.order())
	})
}

func TestOldestIsRefusedPastMaxWaiting(t *testing.T) {
	for setting, most := range map[int]int{3: 3, 0: 10_000} {
		if most > 1000 && cachetest.UnderRace() && testing.Short() {
			continue
		}
		t.Run(fmt.Sprint(setting), func(t *testing.T) {
			bothWays(t, 1, func(t *testing.T, wrap wrapper) {
				g := newGate(t, 1, setting)
				release := occupy(t, g)
				callers := startEach(t.Context(), wrap(g, new(database).query), span(0, most+2)...)
				require.Equal(t, backend.Stats{Running: 1, Waiting: most, Calls: 1, Keys: 1, Refused: 2}, g.Stats())
				release()
				for key, c := range callers {
					if key < 2 {
						c.requireError(t, backend.ErrOverloaded)
					} else {
						c.requireValue(t, -key)
					}
				}
			})
		})
	}
}

func TestShutdownWaitsForTheCalls(t *testing.T) {
	bothWays(t, 2, func(t *testing.T, wrap wrapper) {
		g, c := newGate(t, 1, 0), withStale(t, production(), 5)
		load := wrap(g, func(context.Context, []int) (map[int]int, error) {
			time.Sleep(time.Minute) // whatever its context says
			return nil, nil
		})
		startEach(t.Context(), through(c, load), span(0, 5)...)
		began := time.Now()
		require.NoError(t, c.Shutdown(t.Context()))
		require.Equal(t, time.Minute, time.Since(began))
		require.Equal(t, backend.Stats{Calls: 1, Keys: g.Stats().Keys}, g.Stats())
	})
}

// BenchmarkStep times one load's way through a queue of each length.
func BenchmarkStep(b *testing.B) {
	for name, wrap := range map[string]wrapper{"Limit": limit, "Batch": batchOf(1)} {
		for _, waiting := range []int{100, 10_000} {
			b.Run(fmt.Sprintf("%s/waiting=%d", name, waiting), func(b *testing.B) {
				g, err := backend.NewGate(backend.Config{MaxCalls: 1})
				require.NoError(b, err)
				ctx, cancel := context.WithCancel(b.Context())
				step, stopped := make(chan struct{}), make(chan struct{})
				load := wrap(g, func(context.Context, []int) (map[int]int, error) {
					<-step
					return nil, nil
				})
				go func() {
					defer close(stopped)
					cachetest.Together(waiting+1, func(key int) {
						for ctx.Err() == nil {
							_, _ = load(ctx, key)
						}
					})
				}()
				for g.Stats().Waiting < waiting {
					runtime.Gosched()
				}
				for b.Loop() {
					step <- struct{}{}
				}
				cancel()
				close(step)
				<-stopped
			})
		}
	}
}
