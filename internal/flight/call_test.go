package flight_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/cachetest"
)

func TestStampedeLoadsOnce(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		for key := range 10 {
			var loads atomic.Int64
			cachetest.Together(100, func(id int) {
				time.Sleep(time.Duration(id % 2)) // half arrive just as the load ends
				got, err := c.GetOrLoad(t.Context(), key, func(context.Context, int) (int, error) {
					time.Sleep(time.Nanosecond)
					return int(loads.Add(1)), nil
				})
				assert.NoError(t, err)
				assert.Equal(t, 1, got)
			})
			require.EqualValues(t, 1, loads.Load())
		}
	})
}

func TestEachCallerWaitsUnderItsOwnContext(t *testing.T) {
	type tag struct{}
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, b := cachetest.Build(t, cfg), newBackend()
		ctx, cancel := context.WithTimeout(context.WithValue(t.Context(), tag{}, "first"), time.Second)
		defer cancel()
		first, second := b.get(ctx, c, 1), b.get(t.Context(), c, 1)
		r := b.only(t)
		cachetest.Elapse(time.Second)
		first.requireResult(t, 0, context.DeadlineExceeded)
		require.NoError(t, r.ctx.Err())
		require.Equal(t, "first", r.ctx.Value(tag{}))
		r.answer(7, nil)
		second.requireResult(t, 7, nil)

		b.get(ctx, c, 1).requireResult(t, 7, nil)
		b.get(ctx, c, 2).requireResult(t, 0, context.DeadlineExceeded)
		require.Empty(t, b, "a caller that had left started a load")
	})
}

func TestBatchAsksOnceForWhatNobodyIsLoading(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, b := cachetest.Build(t, cfg), newBackend()
		c.Add(1, 10)
		b.get(t.Context(), c, 2)
		second := b.only(t)
		b.get(t.Context(), c, 5)
		fifth := b.only(t)
		batch := b.getMany(t.Context(), c, 1, 2, 3, 4, 3, 1, 2, 5)
		rest := b.only(t)
		require.ElementsMatch(t, []int{3, 4}, rest.keys)
		joiner := b.get(t.Context(), c, 3)
		rest.answer(30, nil)
		joiner.requireResult(t, 30, nil)
		second.answer(20, nil)
		fifth.answer(0, shardlru.ErrNotFound)
		batch.requireResult(t, map[int]int{1: 10, 2: 20, 3: 30, 4: 30}, nil)

		b.getMany(t.Context(), c).requireResult(t, map[int]int{}, nil)
		require.Empty(t, b)
	})
}

func TestBatchKeepsOnlyWhatItAskedForAndGot(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.NotFoundTTL = time.Hour
		c, b := cachetest.Build(t, cfg), newBackend()
		got, err := c.GetOrLoadMany(t.Context(), []int{1, 2}, func(_ context.Context, keys []int) (map[int]int, error) {
			clear(keys)
			return map[int]int{1: 10, 3: 30}, nil
		})
		require.NoError(t, err)
		require.Equal(t, map[int]int{1: 10}, got)
		require.Equal(t, 1, c.Len())
		b.get(t.Context(), c, 2).requireResult(t, 0, shardlru.ErrNotFound)

		failed := b.getMany(t.Context(), c, 1, 3)
		b.only(t).answer(30, cachetest.ErrBackend)
		failed.requireResult(t, nil, cachetest.ErrBackend)
		cachetest.RequireHolds(t, c, 3, 30)
	})
}

func TestKeyOfABatchMayBeJoinedWhileAnyKeyIsWanted(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		starter, second := c.getMany(t.Context(), 1, 2), c.get(2)
		starter.leave(t)
		first := c.get(1)
		second.leave(t)
		batch := c.started()
		require.NoError(t, batch.ctx.Err())
		batch.answerEach(map[int]int{1: 10, 2: 20}, nil)
		first.requireResult(t, 10, nil)
		c.requireEnd(map[int]int{1: 10, 2: 20})
	})
}

func TestMissMakesAtMostFiveAllocations(t *testing.T) {
	for _, cfg := range []cachetest.Config{{}, {LoadTimeout: time.Hour}, {OnEvict: func(int, int, shardlru.Reason) {}}} {
		cfg.Capacity, cfg.TTL, cfg.RecordStats = 100, time.Hour, true
		c, key, loader := cachetest.Build(t, cfg), 0, cachetest.Returning(7, nil)
		require.LessOrEqual(t, testing.AllocsPerRun(500, func() {
			key++
			_, _ = c.GetOrLoad(t.Context(), key, loader)
		}), 5.0)
		c.Close()
	}
}
