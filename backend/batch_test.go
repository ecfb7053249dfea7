package backend_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestKeysGoAtOnceOrElseTogetherAndEachOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, db := newGate(t, 1, 0), &database{delay: time.Millisecond}
		keys := []int{1, 1, 2, 3, 4, 2, 5}
		callers := startEach(t.Context(), backend.Batch(g, 3, db.query), keys...)
		require.Equal(t, [][]int{{1}}, db.log())
		for i, c := range callers {
			c.requireValue(t, -keys[i])
		}
		require.Equal(t, [][]int{{1}, {1, 2, 3}, {4, 5}}, db.log(), "the second 1 came after its query had started")
		require.Equal(t, backend.Stats{Calls: 3, Keys: 6}, g.Stats())
	})
}

func TestOddKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		load := backend.Batch(newGate(t, 1, 0), 3, func(_ context.Context, keys []any) (map[any]int, error) {
			return map[any]int{keys[0]: 1}, nil
		})
		require.Panics(t, func() { _, _ = load(t.Context(), []int{}) })
		_, err := load(t.Context(), math.NaN())
		require.ErrorIs(t, err, shardlru.ErrNotFound)
		value, err := load(t.Context(), nil)
		require.NoError(t, err)
		require.Equal(t, 1, value)
	})
}

func TestResultsMeanWhatTheyDoInGetOrLoadMany(t *testing.T) {
	for name, c := range map[string]struct {
		err    error
		absent bool
	}{
		"no error":  {nil, true},
		"not found": {fmt.Errorf("no rows: %w", shardlru.ErrNotFound), true},
		"failure":   {cachetest.ErrBackend, false},
		"both":      {errors.Join(shardlru.ErrNotFound, cachetest.ErrBackend), false},
		"a panic":   {&shardlru.PanicError{Value: shardlru.ErrNotFound}, false},
	} {
		bubble(t, name, func(t *testing.T) {
			g := newGate(t, 1, 0)
			release := occupy(t, g)
			callers := startEach(t.Context(), backend.Batch(g, 2, func(_ context.Context, keys []int) (map[int]int, error) {
				clear(keys) // they are its own
				return map[int]int{1: 10, 3: 30}, c.err
			}), 1, 2)
			release()
			callers[0].requireValue(t, 10)
			_, err := callers[1].result()
			require.Error(t, err)
			require.Equal(t, c.absent, errors.Is(err, shardlru.ErrNotFound))
			if c.err != nil {
				require.ErrorIs(t, err, c.err)
			}
		})
	}
}

func TestPanicIsEachKeysErrorAndIsNotRemembered(t *testing.T) {
	for value, end := range map[any]func(){"boom": func() { panic("boom") }, nil: runtime.Goexit} {
		bubble(t, fmt.Sprint(value), func(t *testing.T) {
			g, c := newGate(t, 1, 0), newCache(t, production())
			release := occupy(t, g)
			callers := startEach(t.Context(), through(c, backend.Batch(g, 2, func(context.Context, []int) (map[int]int, error) {
				end()
				return nil, nil
			})), 1, 2)
			release()
			for _, c := range callers {
				var panicked *shardlru.PanicError
				_, err := c.result()
				require.ErrorAs(t, err, &panicked)
				require.Equal(t, value, panicked.Value)
				require.Contains(t, string(panicked.Stack), "batch_test.go")
			}
			start(t.Context(), through(c, cachetest.Returning(7, nil)), 1).requireValue(t, 7)
		})
	}
}

func TestContextHasNoValuesAndEndsWithTheLastOfTheKeys(t *testing.T) {
	for _, cached := range []bool{false, true} {
		bubble(t, fmt.Sprint("cached=", cached), func(t *testing.T) {
			type tenant struct{}
			g, given := newGate(t, 1, 0), make(chan context.Context, 1)
			load := backend.Batch(g, 3, func(ctx context.Context, _ []int) (map[int]int, error) {
				given <- ctx
				time.Sleep(time.Minute)
				return nil, nil
			})
			if cached {
				load = through(newCache(t, cachetest.Config{Capacity: 10}), load)
			}
			release := occupy(t, g)
			callers := startEach(context.WithValue(t.Context(), tenant{}, "acme"), load, 1, 2, 2)
			release()
			ctx := <-given
			require.Nil(t, ctx.Value(tenant{}))
			for _, c := range callers {
				require.NoError(t, ctx.Err())
				c.cancel()
				require.False(t, c.waiting())
				c.requireError(t, context.Canceled)
			}
			require.Error(t, ctx.Err())
			require.Equal(t, 1, g.Stats().Running)
		})
	}
}

func TestDeadlineIsTheLatestOfTheKeys(t *testing.T) {
	for want, timeouts := range map[time.Duration][]time.Duration{3 * time.Second: {time.Second, 3 * time.Second, 2 * time.Second}, 0: {time.Second, 0, time.Minute}} {
		bubble(t, want.String(), func(t *testing.T) {
			g, left := newGate(t, 1, 0), make(chan time.Duration, 1)
			load := backend.Batch(g, 3, func(ctx context.Context, _ []int) (map[int]int, error) {
				deadline, _ := ctx.Deadline()
				left <- max(time.Until(deadline), 0)
				return nil, nil
			})
			release := occupy(t, g)
			for key, timeout := range timeouts {
				start(t.Context(), through(newCache(t, cachetest.Config{Capacity: 1, LoadTimeout: timeout}), load), key)
			}
			release()
			require.Equal(t, want, <-left)
		})
	}
}

func TestRefreshWaitsForCompanyWellWithinItsDeadline(t *testing.T) {
	for timeout, wait := range map[time.Duration]time.Duration{0: time.Second, time.Minute: time.Second, 300 * time.Millisecond: 100 * time.Millisecond} {
		bubble(t, timeout.String(), func(t *testing.T) {
			cfg, db := production(), new(database)
			cfg.LoadTimeout = timeout
			get := through(withStale(t, cfg, 2), backend.Batch(newGate(t, 4, 0), 10, db.query))
			start(t.Context(), get, 0)
			time.Sleep(wait - 1)
			start(t.Context(), get, 1)
			require.Empty(t, db.log())
			time.Sleep(time.Nanosecond)
			require.Equal(t, [][]int{{0, 1}}, db.log())
		})
	}
}

func TestRefreshesGoOnceNoMoreCanJoinOrAMissComes(t *testing.T) {
	for name, c := range map[string]struct {
		maxKeys, maxRefreshes, maxWaiting int
		keys                              []int
	}{
		"maxKeys":      {3, 32, 0, []int{0, 1, 2}},
		"MaxRefreshes": {10, 3, 0, []int{0, 1, 2}},
		"MaxWaiting":   {10, 32, 3, []int{0, 1, 2}},
		"a miss":       {10, 32, 0, []int{0, 1, 99}},
	} {
		bubble(t, name, func(t *testing.T) {
			cfg, db := production(), new(database)
			cfg.MaxRefreshes = c.maxRefreshes
			startEach(t.Context(), through(withStale(t, cfg, 3), backend.Batch(newGate(t, 4, c.maxWaiting), c.maxKeys, db.query)), c.keys...)
			require.Len(t, db.log(), 1)
			require.ElementsMatch(t, c.keys, db.order())
		})
	}
}

func TestRefreshesFillTheirShareOfTheCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, db, c := newGate(t, 1, 0), new(database), withStale(t, production(), 3)
		release := occupy(t, g)
		startEach(t.Context(), through(c, backend.Batch(g, 3, db.query)), span(0, 60)...)
		time.Sleep(time.Second)
		release()
		require.ElementsMatch(t, []int{0, 1, 2}, db.log()[15])
	})
}

func TestHotKeysAreRefreshedInATwentiethOfTheQueries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		keys, pass := cachetest.Sized(10_000, 1000), 20*time.Second
		cfg, db := production(), &database{delay: 50 * time.Millisecond}
		cfg.RecordStats = true
		c := withStale(t, cfg, keys)
		load := backend.Batch(newGate(t, 16, 0), 100, db.query)
		for i := range 5 * keys { // so that each is stale twice
			_, err := c.GetOrLoad(t.Context(), i%keys, load)
			require.NoError(t, err)
			time.Sleep(pass / time.Duration(keys))
		}
		cachetest.Elapse(2 * time.Second)
		require.EqualValues(t, 2*keys, c.Stats().Refreshes)
		require.Zero(t, c.Stats().RefreshErrors)
		require.LessOrEqual(t, len(db.log()), 2*keys/20)
	})
}

func TestRefreshesThatReadEachOtherGoQuiet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg, db := production(), &database{delay: time.Millisecond}
		cfg.RefreshAfter = time.Millisecond
		var get loader
		otherPair := func(key int) []int { return []int{key ^ 2} }
		get = through(withStale(t, cfg, 4), backend.Batch(newGate(t, 1, 0), 10, needing(db, &get, otherPair)))
		startEach(t.Context(), get, 0, 1)
		cachetest.Elapse(time.Minute)
		require.LessOrEqual(t, len(db.log()), 3)
	})
}
