package flight_test

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// hang starts a load of key 1 whose first caller leaves, and returns it with a
// caller that keeps it wanted.
func hang(t *testing.T, c *rig) (*request, *caller[int]) {
	first, second := c.get(1), c.get(1)
	first.leave(t)
	return c.started(), second
}

// hangsOnce returns a loader whose first call waits for its context.
func hangsOnce() func(context.Context, int) (int, error) {
	var calls atomic.Int64
	return func(ctx context.Context, _ int) (int, error) {
		if calls.Add(1) == 1 {
			<-ctx.Done()
			return 0, ctx.Err()
		}
		return 7, nil
	}
}

func TestHungLoadDoesNotTakeItsKeyOutOfService(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, loader := cachetest.Build(t, cfg), hangsOnce()
		cachetest.Together(130, func(id int) {
			time.Sleep(time.Duration(id) * time.Second / 2)
			if _, err := getWithin(time.Second, c, loader); id != 118 { // its deadline is the very minute
				assert.Equal(t, id > 118, err == nil, id)
			}
		})
	})
}

func TestRivalsStartAtDoublingAgesAndCancelEachOther(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		oldest, early := hang(t, c)
		callers, loads := []*caller[int]{early}, []*request{}
		for _, wait := range []time.Duration{time.Minute, 2 * time.Minute, 4 * time.Minute} {
			cachetest.Elapse(wait - 1)
			callers = append(callers, c.get(1))
			require.Empty(t, c.backend)
			cachetest.Elapse(1)
			callers = append(callers, c.get(1), c.get(1))
			loads = append(loads, c.started())
		}
		require.Error(t, loads[0].ctx.Err())
		require.Error(t, loads[1].ctx.Err())
		require.NoError(t, oldest.ctx.Err())

		loads[0].fail(context.Canceled)
		loads[2].give(3)
		for _, who := range callers {
			who.requireResult(t, 3, nil)
		}
		require.Error(t, oldest.ctx.Err())
		oldest.give(0)
		loads[1].give(2)
		c.requireEnd(map[int]int{1: 3}, 0, 2)
	})
}

func TestNoRivalWhileTheFirstCallerWaits(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		first := c.get(1)
		cachetest.Elapse(time.Hour)
		second := c.get(1)
		c.started().give(7)
		first.requireResult(t, 7, nil)
		second.requireResult(t, 7, nil)
	})
}

func TestSlowLoadOutlivesItsCallersAndServesThoseOfItsRival(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		oldest, early := hang(t, c)
		cachetest.Elapse(time.Minute)
		late := c.get(1)
		rival := c.started()
		early.leave(t)
		require.NoError(t, oldest.ctx.Err())
		oldest.give(1)
		late.requireResult(t, 1, nil)
		require.Error(t, rival.ctx.Err())
		rival.give(2) // it is the newer
		c.requireEnd(map[int]int{1: 2})
	})
}

func TestFailureOfARivalLeavesTheOldestItsWaiters(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		oldest, early := hang(t, c)
		cachetest.Elapse(time.Minute)
		late := c.get(1)
		c.started().fail(cachetest.ErrBackend)
		late.requireResult(t, 0, cachetest.ErrBackend)
		oldest.give(1)
		early.requireResult(t, 1, nil)
		c.requireEnd(map[int]int{1: 1})
	})
}

func TestBothLoadsAreCancelledWhenNobodyWantsTheKey(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		oldest, early := hang(t, c)
		cachetest.Elapse(time.Minute)
		c.get(1).leave(t)
		rival := c.started()
		require.NoError(t, rival.ctx.Err())
		early.leave(t)
		for _, load := range []*request{oldest, rival} {
			require.Error(t, load.ctx.Err())
			load.fail(context.Canceled)
		}
		c.requireEnd(map[int]int{})
	})
}

func TestReloadTakesOnlyItsOwnLoad(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		getter := c.get(1)
		before, reloader := c.started(), c.reload(1)
		own := c.started()
		before.give(1)
		getter.requireResult(t, 1, nil)
		require.True(t, reloader.waiting())
		require.NoError(t, own.ctx.Err())
		own.give(2)
		reloader.requireResult(t, 2, nil)
		c.requireEnd(map[int]int{1: 2})
	})
}

func TestReadersSeeTheOldValueDuringRefresh(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, b := cachetest.Build(t, cfg), newBackend()
		c.Add(1, 1)
		refresh := startCall(t.Context(), func(ctx context.Context) (int, error) { return c.Refresh(ctx, 1, b.one) })
		b.get(t.Context(), c, 1).requireResult(t, 1, nil)
		b.only(t).answer(2, nil)
		refresh.requireResult(t, 2, nil)
		cachetest.RequireHolds(t, c, 1, 2)
	})
}

func TestOlderLoadNeverServesThoseWhoCameAfterANewerResult(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		reloader := c.reload(1)
		older := c.started()
		c.reload(1)
		c.started().fail(shardlru.ErrNotFound)
		getter := c.get(1)
		newest := c.started()
		older.give(1)
		reloader.requireResult(t, 1, nil)
		newest.give(3)
		getter.requireResult(t, 3, nil)
		c.requireEnd(map[int]int{1: 3}, 1)
	})
}

// They end newest first and then oldest first. Time that grew with the square of their
// number would take this test minutes.
func TestManyReloadsOfOneKeyAtOnce(t *testing.T) {
	n := cachetest.Sized(8000, 1000) // about as many goroutines as the race detector is quick with
	for _, direction := range []int{-1, 1} {
		synctest.Test(t, func(t *testing.T) {
			c := cachetest.Build(t, cachetest.Config{Capacity: 1})
			cachetest.Together(n, func(id int) {
				time.Sleep(time.Duration(id))
				got, err := c.Refresh(t.Context(), 1, func(context.Context, int) (int, error) {
					time.Sleep(time.Duration(3*n + 2*direction*id))
					return id, nil
				})
				assert.True(t, got == id && err == nil)
			})
			cachetest.RequireHolds(t, c, 1, n-1)
		})
	}
}

func TestReloadIsCancelledWhenItsCallerLeaves(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		getter := c.get(1)
		oldest := c.started()
		c.reload(1).leave(t)
		reload := c.started()
		require.Error(t, reload.ctx.Err())
		later := c.get(1)
		reload.fail(context.Canceled)
		oldest.give(1)
		getter.requireResult(t, 1, nil)
		later.requireResult(t, 1, nil)
		c.requireEnd(map[int]int{1: 1})
	})
}
