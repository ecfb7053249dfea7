package flight_test

import (
	"context"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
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
		require.Equal(t, shardlru.Stats{Misses: 3, Loads: 2, LoadErrors: 1, LoadTime: time.Second}, c.Stats())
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

func TestEachLoadTimesOutAtItsOwnDeadline(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.LoadTimeout = time.Second
		c, start := cachetest.Build(t, cfg), time.Now()
		cachetest.Together(40, func(id int) {
			begins := time.Duration(id*id) * 7 * time.Millisecond
			time.Sleep(begins)
			_, err := c.GetOrLoad(t.Context(), id, func(context.Context, int) (int, error) {
				time.Sleep(time.Duration(id%3) * 600 * time.Millisecond)
				return 1, nil
			})
			assert.Equal(t, id%3 == 2, err != nil)
			assert.Equal(t, min(time.Duration(id%3)*600*time.Millisecond, time.Second), time.Since(start)-begins)
		})
		cachetest.Elapse(time.Second)
	})
}

func TestTimerKeepsNeitherValueNorCache(t *testing.T) {
	c := cachetest.Build(t, shardlru.Config[int, *[64]byte]{Capacity: 10, LoadTimeout: time.Hour})
	value, err := c.GetOrLoad(t.Context(), 1, func(ctx context.Context, _ int) (*[64]byte, error) {
		ctx.Done()
		return new([64]byte), nil
	})
	require.NoError(t, err)
	c.Remove(1)
	requireCollected(t, weak.Make(value))
	requireCollected(t, weak.Make(c))
}

func requireCollected[T any](t *testing.T, p weak.Pointer[T]) {
	t.Helper()
	require.Eventually(t, func() bool { // the load's goroutine may not have ended yet
		runtime.GC()
		return p.Value() == nil
	}, 30*time.Second, time.Millisecond)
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
		shutdown := func() *caller[bool] {
			return startCall(t.Context(), func(ctx context.Context) (bool, error) { return false, c.Shutdown(ctx) })
		}
		c.addStale(1)
		c.get(2)
		timedOut := c.started()
		cachetest.Elapse(time.Second)
		c.get(1)
		refresh := c.started()

		patient := shutdown()
		shutdown().leave(t)
		c.get(3)
		later := c.started()
		timedOut.fail(cachetest.ErrBackend)
		refresh.give(7)
		require.True(t, patient.waiting())
		cachetest.Elapse(time.Second)
		patient.requireResult(t, false, nil)

		later.give(3)
		shutdown().requireResult(t, false, nil)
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
