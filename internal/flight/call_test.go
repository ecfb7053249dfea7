package flight_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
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
		failed.requireResult(t, map[int]int{1: 10, 3: 30}, cachetest.ErrBackend)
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

func TestBatchThatFailsReturnsTheValuesThatItHas(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		c.Add(1, 10)
		c.get(2)
		second := c.started()
		failed := c.getMany(t.Context(), 1, 2, 3)
		c.started().fail(cachetest.ErrBackend)
		second.give(20)
		failed.requireResult(t, map[int]int{1: 10, 2: 20}, cachetest.ErrBackend)

		impatient := c.getMany(t.Context(), 1, 3)
		impatient.cancel()
		impatient.requireResult(t, map[int]int{1: 10}, context.Canceled)
		c.started().fail(context.Canceled)
	})
}

func TestFetchSaysWhereItsAnswerCameFrom(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RefreshAfter, cfg.NotFoundTTL, cfg.ErrorTTL = time.Minute, time.Hour, time.Hour
		c := newRig(t, cfg)
		fetch := func(key int) *caller[shardlru.Outcome] {
			return startCall(t.Context(), func(ctx context.Context) (shardlru.Outcome, error) {
				_, outcome, err := c.Fetch(ctx, key, c.backend.one)
				return outcome, err
			})
		}
		for key, err := range []error{nil, shardlru.ErrNotFound, cachetest.ErrBackend} {
			first, second := fetch(key), fetch(key)
			c.started().answer(0, err)
			first.requireResult(t, shardlru.Loaded, err)
			second.requireResult(t, shardlru.Joined, err)
			fetch(key).requireResult(t, map[bool]shardlru.Outcome{true: shardlru.Hit, false: shardlru.Remembered}[err == nil], err)
		}

		cachetest.Elapse(time.Minute)
		fetch(0).requireResult(t, shardlru.Stale, nil)
		fetch(0).requireResult(t, shardlru.Stale, nil)
		c.started().fail(cachetest.ErrBackend)
		fetch(0).requireResult(t, shardlru.Stale, nil)
		cachetest.Elapse(time.Hour)
		fetch(0).requireResult(t, shardlru.Stale, nil)
		c.started().give(1)
		fetch(0).requireResult(t, shardlru.Hit, nil)

		stats := c.Stats()
		require.Equal(t, []uint64{2, 2, 1}, []uint64{stats.Remembered, stats.Refreshes, stats.RefreshErrors})
	})
	require.Equal(t, "Hit Remembered Outcome(0) Outcome(6)", fmt.Sprint(shardlru.Hit, shardlru.Remembered, shardlru.Outcome(0), shardlru.Outcome(6)))
}

func TestHitAllocatesNothing(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		c, loader := cachetest.Build(t, production(cfg)), cachetest.Returning(7, nil)
		defer c.Close()
		c.Add(1, 1)
		require.Zero(t, testing.AllocsPerRun(100, func() {
			_, _ = c.GetOrLoad(t.Context(), 1, loader)
			_, _, _ = c.Fetch(t.Context(), 1, loader)
		}))
	})
}

func TestMissInProductionMakesAtMostFiveAllocations(t *testing.T) {
	c, key := cachetest.Build(t, production(cachetest.Config{Capacity: 100})), 0
	defer c.Close()
	loader := func(ctx context.Context, _ int) (int, error) {
		ctx.Done()
		return 7, nil
	}
	require.LessOrEqual(t, testing.AllocsPerRun(500, func() {
		key++
		_, _ = c.GetOrLoad(t.Context(), key, loader)
	}), 5.0)
}

// A pooledContext is reused for another request once its call has returned.
type pooledContext struct {
	context.Context
	t      *testing.T
	tenant int
	reused atomic.Bool
}

type tenantKey struct{}

func (c *pooledContext) Value(key any) any {
	assert.False(c.t, c.reused.Load(), "the context was read after its call")
	if key == (tenantKey{}) {
		return c.tenant
	}
	return nil
}

func keepTenant(ctx context.Context) context.Context {
	return context.WithValue(context.Background(), tenantKey{}, ctx.Value(tenantKey{}))
}

func TestLoadContextRunsOnlyForACallThatStartsALoad(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		runs := 0
		cfg.FinishLoads, cfg.RefreshAfter, cfg.NotFoundTTL = true, time.Second, time.Hour
		cfg.LoadContext = func(ctx context.Context) context.Context {
			runs++
			return keepTenant(ctx)
		}
		c := newRig(t, cfg)
		ask := func(tenant, key int) {
			ctx, cancel := context.WithTimeout(t.Context(), 1)
			defer cancel()
			pooled := &pooledContext{Context: ctx, t: t, tenant: tenant}
			_, _ = c.GetOrLoad(pooled, key, c.backend.one)
			pooled.reused.Store(true)
		}
		for tenant, result := range []error{nil, shardlru.ErrNotFound} { // a miss, and then a refresh
			ask(tenant, 1)
			cachetest.Elapse(10 * time.Second)
			ask(9, 1)
			load := c.started()
			require.Equal(t, tenant, load.ctx.Value(tenantKey{}))
			require.Nil(t, load.ctx.Value("other"))
			load.answer(0, result)
			ask(9, 1)
			require.Equal(t, tenant+1, runs)
			cachetest.Elapse(time.Second)
		}
	})
}

func TestLoadContextMayBlockPanicOrReturnNil(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		var misbehave atomic.Pointer[func()]
		cfg.RefreshAfter, cfg.MaxRefreshes = time.Hour, 1
		cfg.LoadContext = func(context.Context) context.Context {
			if f := misbehave.Swap(nil); f != nil {
				(*f)()
			}
			return nil
		}
		c := newRig(t, cfg)
		block, boom := func() { time.Sleep(time.Second) }, func() { panic("boom") }

		misbehave.Store(&block)
		blocked, other := c.get(1), c.get(1)
		c.started().give(1)
		other.requireResult(t, 1, nil)
		cachetest.Elapse(time.Second)
		blocked.requireResult(t, 1, nil)

		starter := c.get(2)
		joined := c.started()
		misbehave.Store(&boom)
		require.Panics(t, func() { _, _ = c.GetOrLoadMany(t.Context(), []int{2, 3}, c.backend.many) })
		starter.leave(t)
		require.Error(t, joined.ctx.Err(), "the call that panicked still waits")
		joined.fail(context.Canceled)

		cachetest.Elapse(time.Hour)
		misbehave.Store(&boom)
		require.Panics(t, func() { _, _ = c.GetOrLoad(t.Context(), 1, c.backend.one) })
		c.get(1)
		c.started().give(2)
		c.requireEnd(map[int]int{1: 2})
	})
}

// Under steady traffic a batch has always joined another, so they would form an endless chain.
func TestBatchDoesNotKeepAliveALoadThatItJoined(t *testing.T) {
	c := cachetest.Build(t, shardlru.Config[int, *[64]byte]{Capacity: 10})
	started, resume := make(chan struct{}), make(chan struct{})
	defer close(resume)
	slow := func(context.Context, []int) (map[int]*[64]byte, error) {
		close(started)
		<-resume
		return nil, nil
	}
	values, err := c.GetOrLoadMany(t.Context(), []int{1, 2}, func(context.Context, []int) (map[int]*[64]byte, error) {
		go func() { _, _ = c.GetOrLoadMany(t.Context(), []int{2, 3}, slow) }()
		<-started
		return map[int]*[64]byte{1: {}, 2: {}}, nil
	})
	require.NoError(t, err)
	c.Clear()
	requireCollected(t, weak.Make(values[1]))
}
