package flight_test

import (
	"context"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestLoadIsCancelledWhenItsLastCallerLeaves(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, b := cachetest.Build(t, cfg), newBackend()
		firstCtx, cancelFirst := context.WithCancel(t.Context())
		secondCtx, cancelSecond := context.WithCancel(t.Context())
		first, second := b.getMany(firstCtx, c, 1, 2), b.get(secondCtx, c, 2)
		abandoned := b.only(t)
		cancelFirst()
		first.requireResult(t, nil, context.Canceled)
		require.NoError(t, abandoned.ctx.Err())
		cancelSecond()
		second.requireResult(t, 0, context.Canceled)
		require.Error(t, abandoned.ctx.Err())

		third := b.get(t.Context(), c, 2)
		b.only(t).answer(8, nil)
		third.requireResult(t, 8, nil)
		abandoned.answer(7, nil)
		cachetest.RequireHolds(t, c, 2, 8)
	})
}

func TestLoadThatIsSlowerThanItsCallerIsStored(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		var calls atomic.Int64
		slow := func(context.Context, int) (int, error) {
			defer time.Sleep(150 * time.Millisecond)
			return int(calls.Add(1)), nil
		}
		_, err := getWithin(100*time.Millisecond, c, slow)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		value, _ := getWithin(100*time.Millisecond, c, slow)
		require.Equal(t, 1, value)
		cachetest.RequireHolds(t, c, 1, 1)
		cachetest.Elapse(time.Second)
	})
}

func TestLoaderPanicOrGoexitReachesEveryWaiter(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.NotFoundTTL = time.Hour
		c, b := cachetest.Build(t, cfg), newBackend()
		for _, value := range []any{"boom", shardlru.ErrNotFound, nil} {
			first, second, third := b.get(t.Context(), c, 1), b.get(t.Context(), c, 1), b.getMany(t.Context(), c, 1)
			b.only(t).end(func() (map[int]int, error) {
				if value == nil {
					runtime.Goexit()
				}
				panic(value)
			})
			for _, err := range []error{first.err, second.err, third.err} {
				var failure *shardlru.PanicError
				require.ErrorAs(t, err, &failure)
				require.Equal(t, value, failure.Value)
				require.Contains(t, string(failure.Stack), "TestLoaderPanicOrGoexit")
				require.Regexp(t, "boom|not found|Goexit", err.Error())
			}
		}
		require.Zero(t, c.Len())
	})
}

func TestFinishLoadsServesCallersWhoAreLessPatientThanTheQuery(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, production(cfg))
		query := func(ctx context.Context, _ int) (int, error) {
			select {
			case <-time.After(300 * time.Millisecond):
				return 7, nil
			case <-ctx.Done():
				return 0, ctx.Err()
			}
		}
		cachetest.Together(100, func(id int) {
			time.Sleep(time.Duration(id) * 250 * time.Millisecond)
			_, err := getWithin(200*time.Millisecond, c, query)
			assert.Equal(t, id > 0, err == nil, id)
		})
		require.EqualValues(t, 1, c.Stats().Loads)
	})
}

func TestFinishLoadsStartsOneHungLoaderForEachTimeout(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, production(cfg))
		for range 600 {
			next := time.After(100 * time.Millisecond)
			_, _ = getWithin(100*time.Millisecond, c.Cache, c.backend.one)
			<-next
		}
		require.Len(t, c.backend, 15) // a minute, over LoadTimeout and ErrorTTL
		for range 15 {
			(<-c.backend).fail(cachetest.ErrBackend)
		}
	})
}

func TestFinishedLoadIsRememberedLikeAnyOther(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, production(cfg))
		c.get(1).leave(t)
		c.started().fail(cachetest.ErrBackend)
		c.get(1).requireResult(t, 0, cachetest.ErrBackend)
		require.EqualValues(t, 1, c.Stats().LoadErrors)
	})
}

func TestFinishLoadsEndsAHungLoadWhenItsRivalAnswers(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.FinishLoads = true
		for _, start := range []func(*rig, int) *caller[int]{(*rig).get, (*rig).reload} {
			c := newRig(t, cfg)
			start(c, 1).leave(t)
			hung := c.started()
			cachetest.Elapse(time.Minute)
			c.get(1).leave(t)
			rival := c.started()
			require.NoError(t, hung.ctx.Err())
			rival.give(2)
			require.Error(t, hung.ctx.Err())
			hung.fail(context.Canceled)
			c.requireEnd(map[int]int{1: 2})
		}
	})
}

func TestFinishLoadsFinishesAReloadThatAnOlderLoadHasAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cachetest.Build(t, cachetest.Config{Capacity: 10, FinishLoads: true})
		query := func(row int, d time.Duration) func(context.Context, int) (int, error) {
			return func(ctx context.Context, _ int) (int, error) {
				select {
				case <-time.After(d):
					return row, nil
				case <-ctx.Done():
					return 0, ctx.Err()
				}
			}
		}
		go func() { _, _ = c.GetOrLoad(t.Context(), 1, query(1, time.Second)) }()
		synctest.Wait()
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		defer cancel()
		_, _ = c.Refresh(ctx, 1, query(2, 3*time.Second)) // the row has changed
		time.Sleep(time.Minute)
		value, _ := c.Peek(1)
		require.Equal(t, 2, value)
	})
}
