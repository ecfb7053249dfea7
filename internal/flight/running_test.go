package flight_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/cachetest"
)

func TestTimeoutFreesTheWaitersAndTheKey(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.LoadTimeout = time.Second
		c := newRig(t, cfg)
		first, second := c.get(1), c.get(1)
		slow := c.started()
		cachetest.Elapse(time.Second - 1)
		require.True(t, first.waiting())
		cachetest.Elapse(1)
		first.requireResult(t, 0, context.DeadlineExceeded)
		second.requireResult(t, 0, context.DeadlineExceeded)
		require.Equal(t, context.DeadlineExceeded, slow.ctx.Err())

		third := c.get(1)
		next := c.started()
		slow.give(1)
		third.requireResult(t, 1, nil)
		next.fail(context.Canceled)
		c.requireEnd(map[int]int{1: 1})
		require.Equal(t, shardlru.Stats{Misses: 3, Loads: 2, LoadErrors: 2, LoadTime: time.Second}, c.Stats())
	})
}

func TestLoaderThatNoticesItsDeadlineFirstIsATimeoutToo(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.LoadTimeout = time.Second
		c := newRig(t, cfg)
		for range 50 {
			_, err := c.GetOrLoad(t.Context(), 1, func(ctx context.Context, _ int) (int, error) {
				<-ctx.Done()
				return 0, cachetest.ErrBackend
			})
			require.Equal(t, context.DeadlineExceeded, err)
		}
	})
}

func TestLoadTimeoutAndErrorTTLShieldTheBackEnd(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.LoadTimeout, cfg.ErrorTTL = time.Second, time.Minute
		for name, overtake := range overtakers {
			c, b := cachetest.Build(t, cfg), newBackend()
			first := b.get(t.Context(), c, 1)
			cachetest.Elapse(time.Second)
			first.requireResult(t, 0, context.DeadlineExceeded)
			b.get(t.Context(), c, 1).requireResult(t, 0, context.DeadlineExceeded)
			b.only(t).answer(0, cachetest.ErrBackend)

			overtake(c)
			if c.SetTTL(1, 1) {
				cachetest.Elapse(1)
			}
			_, err := c.GetOrLoad(t.Context(), 1, func(context.Context, int) (int, error) { panic("boom") })
			require.ErrorAs(t, err, new(*shardlru.PanicError), name)
			_, err = c.GetOrLoad(t.Context(), 1, cachetest.Returning(7, nil))
			require.NoError(t, err, name)
		}
	})
}

func TestCloseCancelsARefreshAndDiscardsItsResult(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.OnRefreshError = func(int, error) { t.Error("a discarded failure was reported") }
		for _, outcome := range []error{nil, shardlru.ErrNotFound, context.Canceled} {
			c, events, b, refresh := refreshing(t, cfg)
			c.Add(2, 1)
			c.Close()
			require.Error(t, refresh.ctx.Err())
			refresh.answer(7, outcome)
			cachetest.Elapse(10 * time.Minute)
			b.getMany(t.Context(), c, 1, 2).requireResult(t, map[int]int{1: 1, 2: 1}, nil)
			require.Empty(t, b)
			require.Empty(t, events.Take())
		}
	})
}

func TestCallersDoNotDependOnARefreshThatCloseCancelled(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, _, b, refresh := refreshing(t, cfg)
		c.SetTTL(1, time.Second)
		cachetest.Elapse(time.Second)
		early := b.get(t.Context(), c, 1)
		c.Close()
		later := b.get(t.Context(), c, 1)
		b.only(t).answer(8, nil)
		later.requireResult(t, 8, nil)
		refresh.answer(7, nil)
		early.requireResult(t, 8, nil)
		cachetest.RequireHolds(t, c, 1, 8)
	})
}
