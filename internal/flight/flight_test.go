package flight

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

type (
	options  = Options[int]
	newCache = func(options) *mapCache
)

// hang starts a load of key 1 whose first caller leaves, and returns it with a
// caller that keeps it wanted.
func hang(c *mapCache) (*loaderCall, *caller) {
	first, second := c.get(1), c.get(1)
	first.leave()
	return c.started(), second
}

func TestRivalsStartAtDoublingAgesAndCancelEachOther(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{})
		oldest, early := hang(c)
		callers, loads := []*caller{early}, []*loaderCall{}
		for _, wait := range []time.Duration{time.Minute, 2 * time.Minute, 4 * time.Minute} {
			elapse(wait - 1)
			callers = append(callers, c.get(1))
			require.Empty(t, c.calls)
			elapse(1)
			callers = append(callers, c.get(1), c.get(1))
			loads = append(loads, c.started())
		}
		require.Error(t, loads[0].ctx.Err())
		require.Error(t, loads[1].ctx.Err())
		require.NoError(t, oldest.ctx.Err())

		loads[0].fail(context.Canceled)
		loads[2].give(3)
		for _, who := range callers {
			who.got(3, nil)
		}
		require.Error(t, oldest.ctx.Err())
		oldest.give(0)
		loads[1].give(2)
		c.requireEnd(map[int]int{1: 3}, 0, 2)
	})
}

func TestNoRivalWhileTheFirstCallerWaits(t *testing.T) {
	bubbles(t, func(_ *testing.T, build newCache) {
		c := build(options{})
		first := c.get(1)
		elapse(time.Hour)
		second := c.get(1)
		c.started().give(7)
		first.got(7, nil)
		second.got(7, nil)
	})
}

func TestSlowLoadOutlivesItsCallersAndServesThoseOfItsRival(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{})
		oldest, early := hang(c)
		elapse(time.Minute)
		late := c.get(1)
		rival := c.started()
		early.leave()
		require.NoError(t, oldest.ctx.Err())
		oldest.give(1)
		late.got(1, nil)
		require.Error(t, rival.ctx.Err())
		rival.give(2) // it is the newer
		c.requireEnd(map[int]int{1: 2})
	})
}

func TestFailureOfARivalLeavesTheOldestItsWaiters(t *testing.T) {
	bubbles(t, func(_ *testing.T, build newCache) {
		c := build(options{})
		oldest, early := hang(c)
		elapse(time.Minute)
		late := c.get(1)
		c.started().fail(errBackend)
		late.got(0, errBackend)
		oldest.give(1)
		early.got(1, nil)
		c.requireEnd(map[int]int{1: 1})
	})
}

func TestBothLoadsAreCancelledWhenNobodyWantsTheKey(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{})
		oldest, early := hang(c)
		elapse(time.Minute)
		c.get(1).leave()
		rival := c.started()
		require.NoError(t, rival.ctx.Err())
		early.leave()
		for _, load := range []*loaderCall{oldest, rival} {
			require.Error(t, load.ctx.Err())
			load.fail(context.Canceled)
		}
		c.requireEnd(map[int]int{})
	})
}

func TestAbandonedLoadStoresUnlessItIsBeaten(t *testing.T) {
	bubbles(t, func(_ *testing.T, build newCache) {
		c := build(options{})
		c.get(1).leave()
		abandoned, retry := c.started(), c.get(1)
		second := c.started()
		abandoned.give(1)
		retry.got(1, nil)
		c.remove(1)
		second.give(2)
		c.requireEnd(map[int]int{}, 2)
	})
}

func TestReloadTakesOnlyItsOwnLoad(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{})
		getter := c.get(1)
		before, reloader := c.started(), c.load(t.Context(), 1, Reload)
		own := c.started()
		before.give(1)
		getter.got(1, nil)
		require.True(t, reloader.waiting())
		require.NoError(t, own.ctx.Err())
		own.give(2)
		reloader.got(2, nil)
		c.requireEnd(map[int]int{1: 2})
	})
}

func TestOlderLoadNeverServesThoseWhoCameAfterANewerResult(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{})
		reloader := c.load(t.Context(), 1, Reload)
		older := c.started()
		c.load(t.Context(), 1, Reload)
		c.started().fail(ErrNotFound)
		getter := c.get(1)
		newest := c.started()
		older.give(1)
		reloader.got(1, nil)
		newest.give(3)
		getter.got(3, nil)
		c.requireEnd(map[int]int{1: 3}, 1)
	})
}

func TestKeyOfABatchMayBeJoinedWhileAnyKeyIsWanted(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{})
		starter, second := c.getMany(t.Context(), 1, 2), c.get(2)
		starter.leave()
		first := c.get(1)
		second.leave()
		batch := c.started()
		require.NoError(t, batch.ctx.Err())
		batch.end(map[int]int{1: 10, 2: 20}, nil)
		first.got(10, nil)
		c.requireEnd(map[int]int{1: 10, 2: 20})
	})
}

func TestEachWaiterThatAsksGetsOneHold(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{})
		plain, holder := c.get(1), c.load(t.Context(), 1, Hold)
		c.load(t.Context(), 1, Hold).leave()
		c.started().give(7)
		hit := c.load(t.Context(), 1, Hold)
		require.Nil(t, plain.release)
		require.Equal(t, 2, c.holds)
		holder.release()
		hit.release()
	})
}

func TestTimeoutFreesTheWaitersAndTheKey(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{Timeout: time.Second})
		first, second := c.get(1), c.get(1)
		slow := c.started()
		elapse(time.Second - 1)
		require.True(t, first.waiting())
		elapse(1)
		first.got(0, context.DeadlineExceeded)
		second.got(0, context.DeadlineExceeded)
		require.Equal(t, context.DeadlineExceeded, slow.ctx.Err())

		third := c.get(1)
		next := c.started()
		slow.give(1)
		third.got(1, nil)
		next.fail(context.Canceled)
		c.requireEnd(map[int]int{1: 1})
		loads, failed, took := c.Stats()
		require.Equal(t, []any{uint64(2), uint64(2), time.Second}, []any{loads, failed, took})
	})
}

func TestLoaderThatNoticesItsDeadlineFirstIsATimeoutToo(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{Timeout: time.Second})
		for range 50 {
			_, _, err := c.Load(t.Context(), Key[int]{}, Get, func(ctx context.Context, _ int) (int, error) {
				<-ctx.Done()
				return 0, errBackend
			})
			require.Equal(t, context.DeadlineExceeded, err)
		}
	})
}
