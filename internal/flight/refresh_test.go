package flight_test

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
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

// refreshing returns a cache whose key 1, of value 1, has begun to refresh after
// a minute of its hour's life.
func refreshing(t *testing.T, cfg cachetest.Config) (*cachetest.Cache, *cachetest.Journal[int, int], backend, *request) {
	cfg.RefreshAfter, cfg.TTL = time.Minute, time.Hour
	c, events := cachetest.Journaled(t, cfg)
	b := newBackend()
	c.Add(1, 1)
	cachetest.Elapse(time.Minute - 1)
	b.get(t.Context(), c, 1).requireResult(t, 1, nil)
	require.Empty(t, b)
	cachetest.Elapse(1)
	ctx, cancel := context.WithCancel(t.Context())
	b.get(ctx, c, 1).requireResult(t, 1, nil)
	cancel()
	return c, events, b, b.only(t)
}

func TestSlowRefreshRunsOnceWhileReadsGetTheOldValue(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, events, b, refresh := refreshing(t, cfg)
		readOld := func(want int) {
			cachetest.Together(10, func(int) {
				for range 100 {
					got, _ := c.GetOrLoad(t.Context(), 1, b.one)
					assert.Equal(t, want, got)
					time.Sleep(time.Second / 2) // it is not yet taken for hung
				}
			})
		}
		readOld(1)
		require.NoError(t, refresh.ctx.Err(), "only Close cancels a refresh")
		refresh.answer(2, nil)
		require.Empty(t, b)
		require.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Replaced)}, events.Take())
		cachetest.RequireTTL(t, c, 1, time.Hour)

		cachetest.Elapse(time.Minute)
		readOld(2)
		b.only(t).answer(3, nil)
		cachetest.RequireHolds(t, c, 1, 3)
	})
}

func TestWriteDuringARefreshWins(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for name, overtake := range overtakers {
			for _, outcome := range []error{nil, shardlru.ErrNotFound} {
				c, events, _, refresh := refreshing(t, cfg)
				overtake(c)
				want, _ := c.Peek(1)
				events.Take()
				refresh.answer(7, outcome)
				got, _ := c.Peek(1)
				require.Equal(t, want, got, name)
				require.Equal(t, map[error]cachetest.Events{nil: {cachetest.Left(1, 7, shardlru.Rejected)}}[outcome], events.Take(), name)
			}
		}
	})
}

func TestFailedRefreshKeepsTheValueAndIsRetriedAfterAPause(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		failures := make(chan error, 2)
		cfg.OnRefreshError = func(key int, err error) {
			assert.Equal(t, 1, key)
			failures <- err
			panic("dropped")
		}
		c, _, b, refresh := refreshing(t, cfg)
		refresh.answer(0, cachetest.ErrBackend)
		require.ErrorIs(t, <-failures, cachetest.ErrBackend)
		b.get(t.Context(), c, 1).requireResult(t, 1, nil)
		require.Empty(t, b)

		cachetest.Elapse(time.Minute)
		b.get(t.Context(), c, 1).requireResult(t, 1, nil)
		b.only(t).end(func() (map[int]int, error) { panic("boom") })
		require.ErrorAs(t, <-failures, new(*shardlru.PanicError))
		cachetest.RequireTTL(t, c, 1, 58*time.Minute)
	})
}

func TestRefreshThatFindsNothingRemovesTheEntry(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.NotFoundTTL = time.Minute
		cfg.OnRefreshError = func(int, error) { t.Error("an absence is no failure") }
		c, events, b, refresh := refreshing(t, cfg)
		refresh.fail(errors.Join(shardlru.ErrNotFound, sql.ErrNoRows))
		require.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Removed)}, events.Take())
		b.get(t.Context(), c, 1).requireResult(t, 0, shardlru.ErrNotFound)
	})
}

func TestMissJoinsTheRefreshOfAnExpiredEntry(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		resume := make(chan struct{})
		defer close(resume)
		cfg.OnRefreshError = func(int, error) { <-resume }
		for value, outcome := range []error{cachetest.ErrBackend, nil} {
			c, _, b, refresh := refreshing(t, cfg)
			c.SetTTL(1, time.Second)
			cachetest.Elapse(time.Second)
			joiner := b.get(t.Context(), c, 1)
			require.Empty(t, b)
			refresh.answer(value, outcome)
			joiner.requireResult(t, value, outcome)
			require.Equal(t, outcome == nil, c.Contains(1))
		}
	})
}

func TestBatchRefreshesItsStaleKeysTogether(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		failed := make(chan int, 3)
		cfg.RefreshAfter = time.Minute
		cfg.OnRefreshError = func(key int, _ error) { failed <- key; runtime.Goexit() }
		c, b := cachetest.Build(t, cfg), newBackend()
		cachetest.AddRange(c, 0, 3)
		cachetest.Elapse(time.Minute)
		c.Add(2, 1)
		b.getMany(t.Context(), c, 0, 1, 2).requireResult(t, map[int]int{0: 1, 1: 1, 2: 1}, nil)
		refresh := b.only(t)
		require.ElementsMatch(t, []int{0, 1}, refresh.keys)
		refresh.answer(0, cachetest.ErrBackend)
		require.Len(t, failed, 2)
	})
}

func TestFailureOfABeatenRefreshDoesNotPostponeTheNext(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, _, b, beaten := refreshing(t, cfg)
		c.Add(1, 2)
		cachetest.Elapse(time.Minute - 1)
		beaten.answer(0, cachetest.ErrBackend)
		cachetest.Elapse(1)
		b.get(t.Context(), c, 1).requireResult(t, 2, nil)
		b.only(t).answer(3, nil)
		cachetest.RequireHolds(t, c, 1, 3)
	})
}

func TestHungRefreshGetsARivalWhetherOrNotTheEntryExpires(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for _, cfg.TTL = range []time.Duration{20 * time.Second, time.Hour} {
			cfg.RefreshAfter = 7 * time.Second
			c, loader := cachetest.Build(t, cfg), hangsOnce()
			c.Add(1, 1)
			cachetest.Elapse(cfg.RefreshAfter)
			for range 61 {
				value, _ := c.Peek(1)
				require.NotEqual(t, 7, value)
				_, _ = getWithin(time.Nanosecond, c, loader)
				cachetest.Elapse(time.Second)
			}
			cachetest.RequireHolds(t, c, 1, 7)
		}
	})
}

func TestHungRefreshGetsARivalAndCloseCancelsBoth(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RefreshAfter, cfg.MaxRefreshes = time.Hour, 8
		c := newRig(t, cfg)
		c.addStale(1)
		c.get(1)
		hung := c.started()
		cachetest.Elapse(time.Minute - 1)
		c.get(1)
		require.Empty(t, c.backend)
		cachetest.Elapse(1)
		c.get(1)
		rival := c.started()
		require.NoError(t, hung.ctx.Err())
		c.Close()
		for _, load := range []*request{hung, rival} {
			require.Error(t, load.ctx.Err())
			load.give(7)
		}
		c.requireEnd(map[int]int{1: 0}, 7, 7)
	})
}

func TestRefreshReportsItsTimeoutOnce(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		reports := make(chan error, 4)
		cfg.RefreshAfter, cfg.MaxRefreshes, cfg.LoadTimeout, cfg.OnRefreshError = time.Hour, 8, time.Second, func(_ int, err error) { reports <- err }
		c := newRig(t, cfg)
		c.addStale(1)
		c.get(1)
		slow := c.started()
		cachetest.Elapse(time.Second)
		require.Equal(t, context.DeadlineExceeded, <-reports)
		cachetest.Elapse(5*time.Second - 1)
		c.get(1)
		require.Empty(t, c.backend)
		cachetest.Elapse(1)
		c.get(1)
		slow.fail(cachetest.ErrBackend)
		c.started().give(2)
		require.Empty(t, reports)
		c.requireEnd(map[int]int{1: 2})
	})
}

func TestStaleHitsStartAtMostMaxRefreshes(t *testing.T) {
	for limit, want := range map[int]int64{0: 1024, 3: 3} {
		synctest.Test(t, func(t *testing.T) {
			c := cachetest.Build(t, cachetest.Config{Capacity: 2000, RefreshAfter: time.Second, MaxRefreshes: limit})
			defer c.Close()
			cachetest.AddRange(c, 0, 2000)
			cachetest.Elapse(time.Second)
			var running atomic.Int64
			for key := range 2000 {
				_, _ = c.GetOrLoad(t.Context(), key, func(ctx context.Context, _ int) (int, error) {
					running.Add(1)
					<-ctx.Done()
					return 0, nil
				})
			}
			synctest.Wait()
			require.Equal(t, want, running.Load())
		})
	}
}

func TestRefreshesAreLimitedUntilOneEndsOrIsAMinuteOld(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RefreshAfter, cfg.MaxRefreshes = time.Hour, 1
		c := newRig(t, cfg)
		c.addStale(1, 2, 3)
		c.get(1)
		c.get(2)
		c.started().give(1)
		c.get(2)
		hung := c.started()
		cachetest.Elapse(time.Minute - 1)
		c.get(3)
		require.Empty(t, c.backend)
		cachetest.Elapse(1)
		c.get(3)
		last := c.started()
		hung.give(2)
		last.give(3)
		c.requireEnd(map[int]int{1: 1, 2: 2, 3: 3})
	})
}

func TestRefreshFuncGivesEachValueItsOwnTime(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		ages := []time.Duration{-1, 0, 10 * time.Second, time.Minute, shardlru.Forever}
		var asked, loads [5]atomic.Int64
		cfg.RefreshFunc = func(key, _ int) time.Duration {
			asked[key].Add(1)
			return ages[key]
		}
		c := cachetest.Build(t, cfg)
		for range 120 {
			for key := range ages {
				_, _ = c.GetOrLoad(t.Context(), key, func(context.Context, int) (int, error) { return int(loads[key].Add(1)), nil })
			}
			cachetest.Elapse(time.Second)
		}
		for key, want := range []int64{120, 120, 12, 2, 1} {
			require.Equal(t, []int64{want, want}, []int64{loads[key].Load(), asked[key].Load()})
		}
	})
}

func TestEveryKindOfStoreAsksRefreshFunc(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RefreshFunc = func(_, value int) time.Duration { return time.Duration(value) * time.Second }
		compute := func(op shardlru.Op) func(*cachetest.Cache) {
			return func(c *cachetest.Cache) {
				c.Add(1, 1)
				c.Compute(1, func(int, bool) (int, shardlru.Op) { return 5, op })
			}
		}
		for name, store := range map[string]func(*cachetest.Cache){
			"Add and SetTTL": func(c *cachetest.Cache) { c.Add(1, 5); c.SetTTL(1, time.Hour) },
			"AddWithTTL":     func(c *cachetest.Cache) { c.AddWithTTL(1, 5, time.Hour) },
			"GetOrAdd":       func(c *cachetest.Cache) { c.GetOrAdd(1, 5) },
			"Swap":           func(c *cachetest.Cache) { c.Swap(1, 5) },
			"Store":          compute(shardlru.Store),
			"StoreKeepTTL":   compute(shardlru.StoreKeepTTL),
			"Restore": func(c *cachetest.Cache) {
				from, saved := cachetest.Build(t, cachetest.Config{Capacity: 1}), new(bytes.Buffer)
				from.Add(1, 5)
				require.NoError(t, errors.Join(from.Save(saved), c.Restore(saved)))
			},
		} {
			c := newRig(t, cfg)
			store(c.Cache)
			cachetest.Elapse(5*time.Second - 1)
			c.get(1)
			require.Empty(t, c.backend, name)
			cachetest.Elapse(1)
			c.get(1)
			c.started().give(1)
		}
	})
}

func TestSnapshotDuringARefreshRestoresAStaleEntry(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		from, _, _, refresh := refreshing(t, cfg)
		cfg.RefreshAfter = time.Hour
		c, saved := newRig(t, cfg), new(bytes.Buffer)
		require.NoError(t, errors.Join(from.Save(saved), c.Restore(saved)))
		refresh.give(2)
		c.get(1).requireResult(t, 1, nil)
		c.started().give(2)
	})
}

func TestFailedRefreshWaitsForErrorTTL(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RefreshAfter, cfg.ErrorTTL = 15*time.Minute, time.Minute
		c := newRig(t, cfg)
		c.addStale(1)
		for range 3600 {
			_, _ = c.GetOrLoad(t.Context(), 1, cachetest.Returning(0, cachetest.ErrBackend))
			cachetest.Elapse(time.Second)
		}
		require.EqualValues(t, 60, c.Stats().RefreshErrors)
	})
}

// Each key's loader reads the next key round a ring, which may cross caches.
func TestRefreshesThatReadEachOtherGoQuiet(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RefreshAfter, cfg.LoadContext = time.Second, keepTenant
		for _, size := range []struct{ caches, keys int }{{1, 2}, {2, 2}, {3, 9}} {
			var caches []*cachetest.Cache
			for range size.caches {
				caches = append(caches, cachetest.Build(t, cfg))
			}
			for key := range size.keys {
				caches[key%size.caches].Add(key, 0)
			}
			loads := make([]atomic.Int64, size.keys)
			var read func(context.Context, int) (int, error)
			read = func(ctx context.Context, key int) (int, error) {
				return caches[key%size.caches].GetOrLoad(ctx, key, func(ctx context.Context, _ int) (int, error) {
					loads[key].Add(1)
					time.Sleep(2 * time.Second)
					return read(ctx, (key+1)%size.keys)
				})
			}
			for calls := int64(1); calls <= 2; calls++ {
				cachetest.Elapse(time.Second)
				_, _ = read(t.Context(), 0)
				cachetest.Elapse(time.Hour)
				require.LessOrEqual(t, loads[0].Load(), 2*calls)
				for key := 1; key < size.keys; key++ {
					require.Equal(t, calls, loads[key].Load())
				}
			}
		}
	})
}

func TestRefreshesGoQuietThoughMissesLieBetweenThem(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		const keys = 4 // the odd ones do not exist, so each read of one is a miss
		cfg.RefreshAfter = time.Second
		c := newRig(t, cfg)
		c.addStale(0, 2)
		var loads atomic.Int64
		var load func(context.Context, int) (int, error)
		load = func(ctx context.Context, key int) (int, error) {
			if loads.Add(1) < 100 {
				time.Sleep(2 * time.Second)
				_, _ = c.GetOrLoad(ctx, (key+1)%keys, load)
			}
			if key%2 == 1 {
				return 0, shardlru.ErrNotFound
			}
			return 1, nil
		}
		_, _ = c.GetOrLoad(t.Context(), 0, load)
		cachetest.Elapse(time.Hour)
		require.GreaterOrEqual(t, loads.Load(), int64(keys))
		require.LessOrEqual(t, loads.Load(), int64(2*keys))
	})
}

func TestFailedRefreshDoesNotPostponeThatOfAValueWrittenSince(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, _, b, refresh := refreshing(t, cfg)
		c.Add(1, 2)
		cachetest.Elapse(time.Minute)
		refresh.fail(cachetest.ErrBackend)
		b.get(t.Context(), c, 1).requireResult(t, 2, nil)
		b.only(t).give(3)
		cachetest.RequireHolds(t, c, 1, 3)
	})
}

// A refresh builds a client that keeps its context, and reads a token through it for hours.
func TestContextKeptFromARefreshStillStartsRefreshes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := cachetest.Config{Capacity: 10, RefreshAfter: time.Minute}
		clients, tokens := cachetest.Build(t, cfg), cachetest.Build(t, cfg)
		clients.Add(1, 0)
		tokens.Add(1, 0)
		time.Sleep(time.Hour)
		var kept context.Context
		_, _ = clients.GetOrLoad(t.Context(), 1, func(ctx context.Context, _ int) (int, error) {
			kept = context.WithoutCancel(ctx)
			return 1, nil
		})
		synctest.Wait()
		loads := 0
		for range 10 {
			time.Sleep(time.Hour)
			_, _ = tokens.GetOrLoad(kept, 1, func(context.Context, int) (int, error) { loads++; return loads, nil })
			synctest.Wait()
		}
		require.Equal(t, 10, loads)
	})
}
