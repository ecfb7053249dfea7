package flight_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestStatsCountLoadsOnceHoweverManyWait(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RecordStats = true
		c, b := cachetest.Build(t, cfg), newBackend()
		for _, outcome := range []error{cachetest.ErrBackend, shardlru.ErrNotFound, nil} {
			b.getMany(t.Context(), c, 1, 2)
			b.get(t.Context(), c, 1)
			cachetest.Elapse(time.Second)
			b.only(t).answer(0, outcome)
		}
		_, _ = c.GetOrLoad(t.Context(), 3, func(context.Context, int) (int, error) { panic("boom") })
		b.getMany(t.Context(), c, 1, 2)
		require.Equal(t, shardlru.Stats{Hits: 2, Misses: 10, Loads: 4, LoadErrors: 2, LoadTime: 3 * time.Second}, c.Stats())
	})
}

func TestLoadThatItsCallersLeftIsNoError(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.LoadTimeout = time.Second
		c := newRig(t, cfg)
		for _, ignoresItFor := range []time.Duration{0, time.Minute} {
			c.get(1).leave(t)
			cachetest.Elapse(ignoresItFor)
			c.started().fail(cachetest.ErrBackend) // a driver's own word for a cancellation
		}
		require.Equal(t, shardlru.Stats{Misses: 2, Loads: 2, LoadsAbandoned: 2, LoadTime: time.Second}, c.Stats())
	})
}

func TestLoadTimeNeverFalls(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		cachetest.Together(100, func(id int) {
			_, _ = c.GetOrLoad(t.Context(), id, func(context.Context, int) (int, error) {
				time.Sleep(50 * 365 * 24 * time.Hour)
				return 1, nil
			})
		})
		require.Equal(t, shardlru.Forever, c.Stats().LoadTime)
	})
}

// This needs the real clock, as only that has cheap readings which may be old.
func TestLoadTimeCoversEvenAQuickLoader(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 10, RecordStats: true})
	for key := range 100 {
		var took time.Duration
		before := c.Stats().LoadTime
		_, _ = c.GetOrLoad(t.Context(), key, func(context.Context, int) (int, error) {
			for start := time.Now(); took < 10*time.Microsecond; {
				took = time.Since(start)
			}
			return 1, nil
		})
		require.GreaterOrEqual(t, c.Stats().LoadTime-before, took)
	}
}

func TestLoadTimeLeavesOutLoadContext(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.LoadContext = func(ctx context.Context) context.Context { time.Sleep(time.Minute); return ctx }
		c := newRig(t, cfg)
		c.get(1)
		cachetest.Elapse(time.Minute + time.Second)
		c.started().give(1)
		require.Equal(t, time.Second, c.Stats().LoadTime)
	})
}
