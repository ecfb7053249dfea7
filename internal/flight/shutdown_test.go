package flight_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	gates "github.com/shardlru/shardlru/backend"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestCloseCancelsARefreshAndRejectsItsValue(t *testing.T) {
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
			require.Equal(t, map[error]cachetest.Events{nil: {cachetest.Left(1, 7, shardlru.Rejected)}}[outcome], events.Take())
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

func TestCloseEndsAFinishingLoadOnceNobodyWaits(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.FinishLoads = true
		c := newRig(t, cfg)
		c.get(1).leave(t)
		unwanted, waiter := c.started(), c.get(2)
		wanted := c.started()
		c.Close()
		require.Error(t, unwanted.ctx.Err())
		require.NoError(t, wanted.ctx.Err())
		waiter.leave(t)
		c.get(3).leave(t)
		for _, load := range []*request{unwanted, wanted, c.started()} {
			require.Error(t, load.ctx.Err())
			load.fail(context.Canceled)
		}
		c.requireEnd(map[int]int{})
	})
}

func TestCloseBetweenARefreshAndItsStoreRejectsTheValue(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		var c *rig
		cfg.RefreshAfter = time.Hour
		cfg.Weigher = func(_, value int) int64 {
			if value == 7 {
				c.Close()
			}
			return 1
		}
		c = newRig(t, cfg)
		c.addStale(1)
		c.get(1)
		c.started().give(7)
		c.requireEnd(map[int]int{1: 0}, 7)
	})
}

func TestShutdownWaitsForLoadersAndTheirEvents(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RefreshAfter, cfg.LoadTimeout = time.Hour, time.Second
		cfg.OnEvict = func(int, int, shardlru.Reason) { time.Sleep(time.Second) }
		c := newRig(t, cfg)
		c.addStale(1)
		c.get(2)
		timedOut := c.started()
		cachetest.Elapse(time.Second)
		c.get(1)
		refresh := c.started()

		patient := c.shutdown()
		c.shutdown().leave(t)
		c.get(3)
		later := c.started()
		timedOut.fail(cachetest.ErrBackend)
		refresh.give(7)
		require.True(t, patient.waiting())
		cachetest.Elapse(time.Second)
		patient.requireResult(t, false, nil)

		later.give(3)
		c.shutdown().requireResult(t, false, nil)
		c.requireEnd(map[int]int{1: 0, 3: 3}, 7)
	})
}

func TestNoRefreshStartsAfterShutdown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cachetest.Build(t, cachetest.Config{
			Capacity: 10, RefreshAfter: time.Minute,
			LoadContext: func(ctx context.Context) context.Context { time.Sleep(time.Second); return ctx },
		})
		c.Add(1, 0)
		time.Sleep(time.Hour)
		ran := false
		go func() {
			_, _ = c.GetOrLoad(t.Context(), 1, func(context.Context, int) (int, error) { ran = true; return 1, nil })
		}()
		synctest.Wait()
		require.NoError(t, c.Shutdown(t.Context()))
		time.Sleep(time.Minute)
		synctest.Wait()
		require.False(t, ran)
	})
}

func (c *rig) shutdown() *caller[bool] {
	return startCall(c.t.Context(), func(ctx context.Context) (bool, error) { return false, c.Shutdown(ctx) })
}

func TestShutdownWaitsForTheLoadsThatItsLoadersStart(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RefreshAfter = time.Hour
		c := newRig(t, cfg)
		c.addStale(1)
		c.get(1)
		outer, shutdown := c.started(), c.shutdown()
		for key := 2; key < 5; key++ {
			c.getIn(context.WithoutCancel(outer.ctx), key).leave(t)
			inner := c.started()
			outer.fail(context.Canceled)
			require.True(t, shutdown.waiting(), key)
			outer = inner
		}
		outer.fail(context.Canceled)
		shutdown.requireResult(t, false, nil)
	})
}

func TestShutdownWaitsForOnRefreshError(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		resume := make(chan struct{})
		cfg.RefreshAfter, cfg.LoadTimeout, cfg.OnRefreshError = time.Hour, time.Second, func(int, error) { <-resume }
		for _, lasts := range []time.Duration{0, time.Minute} { // a timeout is reported on another goroutine
			c := newRig(t, cfg)
			c.addStale(1)
			c.get(1)
			cachetest.Elapse(lasts)
			c.started().fail(cachetest.ErrBackend)
			shutdown := c.shutdown()
			cachetest.Elapse(time.Minute)
			require.True(t, shutdown.waiting(), lasts)
			resume <- struct{}{}
			shutdown.requireResult(t, false, nil)
		}
	})
}

func TestShutdownWaitsForALoadThatTheQueryOfAGateStarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newRig(t, cachetest.Config{Capacity: 10})
		gate, err := gates.NewGate(gates.Config{MaxCalls: 1})
		require.NoError(t, err)
		load := gates.Batch(gate, 10, c.backend.many)
		for key := range 3 {
			startCall(t.Context(), func(ctx context.Context) (int, error) { return c.GetOrLoad(ctx, key, load) })
		}
		c.started().give(1)
		query, shutdown := c.started(), c.shutdown()
		require.Len(t, query.keys, 2)

		c.getIn(query.ctx, 3).leave(t)
		nested := c.started()
		query.give(1)
		require.True(t, shutdown.waiting())
		nested.fail(context.Canceled)
		shutdown.requireResult(t, false, nil)
	})
}

func TestCallThatWaitedAndThenFindsAValueIsNoHit(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, _, b, refresh := refreshing(t, cfg)
		c.SetTTL(1, time.Second)
		cachetest.Elapse(time.Second)
		fetch := startCall(t.Context(), func(ctx context.Context) (shardlru.Outcome, error) {
			_, outcome, err := c.Fetch(ctx, 1, b.one)
			return outcome, err
		})
		c.Add(1, 5)
		c.Close()
		fetch.requireResult(t, shardlru.Joined, nil)
		refresh.fail(context.Canceled)
	})
}
