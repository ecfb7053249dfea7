package shardlru

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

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

func getWithin(d time.Duration, c *Cache[int, int], loader func(context.Context, int) (int, error)) (int, error) {
	ctx, cancel := context.WithTimeout(context.Background(), d)
	defer cancel()
	return c.GetOrLoad(ctx, 1, loader)
}

func TestHungLoadDoesNotTakeItsKeyOutOfService(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c, loader := build(t, cfg), hangsOnce()
		together(130, func(id int) {
			time.Sleep(time.Duration(id) * time.Second / 2)
			if _, err := getWithin(time.Second, c, loader); id != 118 { // its deadline is the very minute
				assert.Equal(t, id > 118, err == nil, id)
			}
		})
	})
}

func TestHungRefreshGetsARivalWhetherOrNotTheEntryExpires(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		for _, cfg.TTL = range []time.Duration{20 * time.Second, time.Hour} {
			cfg.RefreshAfter = 7 * time.Second
			c, loader := build(t, cfg), hangsOnce()
			c.Add(1, 1)
			elapse(cfg.RefreshAfter)
			for range 61 {
				value, _ := c.Peek(1)
				require.NotEqual(t, 7, value)
				_, _ = getWithin(time.Nanosecond, c, loader)
				elapse(time.Second)
			}
			requireHolds(t, c, 1, 7)
		}
	})
}

func TestLoadThatIsSlowerThanItsCallerIsStored(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c := build(t, cfg)
		var calls atomic.Int64
		slow := func(context.Context, int) (int, error) {
			defer time.Sleep(150 * time.Millisecond)
			return int(calls.Add(1)), nil
		}
		_, err := getWithin(100*time.Millisecond, c, slow)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		value, _ := getWithin(100*time.Millisecond, c, slow)
		require.Equal(t, 1, value)
		requireHolds(t, c, 1, 1)
		elapse(time.Second)
	})
}

func TestBatchErrorsLoseNoValueAndInventNoAbsence(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.NotFoundTTL, cfg.RecordStats = time.Hour, true
		c := build(t, cfg)
		load := func(keys []int, err error) (map[int]int, error) {
			return c.GetOrLoadMany(t.Context(), keys, func(context.Context, []int) (map[int]int, error) {
				return map[int]int{1: 10, 2: 20}, err
			})
		}
		got, err := load([]int{1, 2, 3}, fmt.Errorf("row 3: %w", ErrNotFound))
		require.NoError(t, err)
		require.Equal(t, map[int]int{1: 10, 2: 20}, got)
		requireHolds(t, c, 2, 20)

		_, err = load([]int{3, 4}, errors.Join(ErrNotFound, errBackend))
		require.ErrorIs(t, err, errBackend)
		require.EqualValues(t, 1, c.Stats().LoadErrors)
		for key, want := range map[int]error{3: ErrNotFound, 4: nil} {
			_, err = c.GetOrLoad(t.Context(), key, returning(7, nil))
			require.Equal(t, want, err)
		}
	})
}

func TestLoadersOfTwoCachesMayNeedEachOther(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		caches := []*Cache[int, int]{build(t, cfg), build(t, cfg)}
		var loader func(own int) func(context.Context, []int) (map[int]int, error)
		loader = func(own int) func(context.Context, []int) (map[int]int, error) {
			return func(ctx context.Context, keys []int) (_ map[int]int, err error) {
				time.Sleep(time.Second)
				for _, key := range keys {
					if key == own+1 { // user 1 needs team 1, and team 2 needs user 2
						_, err = caches[1-own].GetOrLoadMany(ctx, []int{key}, loader(1-own))
					}
				}
				return map[int]int{1: 1, 2: 2}, err
			}
		}
		together(2, func(id int) {
			got, err := caches[id].GetOrLoadMany(t.Context(), []int{1, 2}, loader(id))
			assert.NoError(t, err)
			assert.Len(t, got, 2)
		})
	})
}

func TestKeyOfABatchMayNeedAnotherOfItsKeys(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c := build(t, cfg)
		got, err := c.GetOrLoadMany(t.Context(), []int{1, 2}, dependent(c, map[int]int{1: 3, 3: 2}))
		require.NoError(t, err)
		require.Equal(t, map[int]int{1: 1, 2: 2}, got)
	})
}

func TestStaleHitsStartAtMostMaxRefreshes(t *testing.T) {
	for limit, want := range map[int]int64{0: 1024, 3: 3} {
		synctest.Test(t, func(t *testing.T) {
			c := build(t, intConfig{Capacity: 2000, RefreshAfter: time.Second, MaxRefreshes: limit})
			defer c.Close()
			addRange(c, 0, 2000)
			elapse(time.Second)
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

func TestMarksAndBookkeepingAreFreedWhenTheyEnd(t *testing.T) {
	keys := make([]string, rounds(70_000))
	for i := range keys {
		keys[i] = fmt.Sprintf("%0255d", i)
	}
	for _, outcome := range []error{ErrNotFound, errBackend, context.Canceled} {
		synctest.Test(t, func(t *testing.T) {
			c := build(t, Config[string, int]{Capacity: 100_000, Shards: 4, NotFoundTTL: time.Second, ErrorTTL: 2 * time.Second})
			before := liveHeap()
			_, _ = c.GetOrLoadMany(t.Context(), keys, func(context.Context, []string) (map[string]int, error) { return nil, outcome })
			elapse(4 * time.Second)
			require.Less(t, liveHeap()-before, int64(100_000), outcome)
			runtime.KeepAlive(c)
		})
	}
}

func TestLoadTimeoutAndErrorTTLShieldTheBackEnd(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.LoadTimeout, cfg.ErrorTTL = time.Second, time.Minute
		for name, overtake := range overtakers {
			c, b := build(t, cfg), newBackend()
			first := b.get(t.Context(), c, 1)
			elapse(time.Second)
			first.requireResult(t, 0, context.DeadlineExceeded)
			b.get(t.Context(), c, 1).requireResult(t, 0, context.DeadlineExceeded)
			b.only(t).answer(0, errBackend)

			overtake(c)
			if c.SetTTL(1, 1) {
				elapse(1)
			}
			_, err := c.GetOrLoad(t.Context(), 1, func(context.Context, int) (int, error) { panic("boom") })
			require.ErrorAs(t, err, new(*PanicError), name)
			_, err = c.GetOrLoad(t.Context(), 1, returning(7, nil))
			require.NoError(t, err, name)
		}
	})
}

func TestReadersSeeTheOldValueDuringRefresh(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c, b := build(t, cfg), newBackend()
		c.Add(1, 1)
		refresh := startCall(func() (int, error) { return c.Refresh(t.Context(), 1, b.one) })
		b.get(t.Context(), c, 1).requireResult(t, 1, nil)
		b.only(t).answer(2, nil)
		refresh.requireResult(t, 2, nil)
		requireHolds(t, c, 1, 2)
	})
}

func TestBlockedCallbackDoesNotHoldACallerPastItsDeadline(t *testing.T) {
	for _, cfg := range []intConfig{
		{Capacity: 1, Weigher: func(int, int) int64 { time.Sleep(time.Minute); return 1 }},
		{Capacity: 1, TTLFunc: func(int, int) time.Duration { time.Sleep(time.Minute); return Forever }},
		{Capacity: 1, OnEvict: func(int, int, Reason) { time.Sleep(time.Minute) }},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := build(t, cfg)
			c.Add(2, 2)
			start := time.Now()
			_, _ = getWithin(time.Second, c, returning(7, nil))
			require.Equal(t, time.Second, time.Since(start))
			elapse(time.Hour)
		})
	}
}

func TestMissMakesAtMostFiveAllocations(t *testing.T) {
	for _, cfg := range []intConfig{{}, {LoadTimeout: time.Hour}, {OnEvict: func(int, int, Reason) {}}} {
		cfg.Capacity, cfg.TTL, cfg.RecordStats = 100, time.Hour, true
		c, key, loader := build(t, cfg), 0, returning(7, nil)
		require.LessOrEqual(t, testing.AllocsPerRun(500, func() {
			key++
			_, _ = c.GetOrLoad(t.Context(), key, loader)
		}), 5.0)
		c.Close()
	}
}

func TestNewNamesBadSettingsOfLoading(t *testing.T) {
	_, err := New(intConfig{Capacity: 1, LoadTimeout: -1, ErrorTTL: -1, MaxRefreshes: -1})
	for _, field := range []string{"LoadTimeout", "ErrorTTL", "MaxRefreshes"} {
		require.ErrorContains(t, err, field)
	}
}
