package flight

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// The keys need each other at random, and are spread over two caches. However
// they are batched, every call ends, and fails if and only if it leads to a cycle.
func TestOwnKeyErrorIsForTrueCyclesOnly(t *testing.T) {
	const keys = 7
	rapid.Check(t, func(rt *rapid.T) {
		someKeys := func(least, most int) *rapid.Generator[[]int] {
			return rapid.SliceOfNDistinct(rapid.IntRange(0, keys-1), least, most, rapid.ID)
		}
		needs := rapid.SliceOfN(someKeys(0, 2), keys, keys).Draw(rt, "needs")
		cycles := rapid.Bool().Draw(rt, "cycles")
		batches := rapid.SliceOfN(someKeys(1, 4), 1, 4).Draw(rt, "batches")
		needed := func(of []int) (all []int) {
			seen := map[int]bool{}
			for _, key := range of {
				for _, other := range needs[key] {
					if (cycles || other < key) && !seen[other] {
						seen[other], all = true, append(all, other)
					}
				}
			}
			return all
		}
		endless := func(batch []int) bool {
			for range keys {
				batch = needed(batch)
			}
			return len(batch) > 0
		}

		errs := make([]error, len(batches))
		synctest.Test(t, func(t *testing.T) {
			caches := []*mapCache{newMapCache(t, options{}), newMapCache(t, options{})}
			var get func(context.Context, []int) error
			load := func(ctx context.Context, batch []int) (map[int]int, error) {
				time.Sleep(time.Millisecond)
				return nil, get(ctx, needed(batch))
			}
			get = func(ctx context.Context, batch []int) error {
				var split [2][]int
				for _, key := range batch {
					split[key%2] = append(split[key%2], key)
				}
				for i, c := range caches {
					if err := c.LoadMany(ctx, hashed(split[i]), load, map[int]int{}); err != nil {
						return err
					}
				}
				return nil
			}
			var wg sync.WaitGroup
			for i, batch := range batches {
				wg.Go(func() { errs[i] = get(t.Context(), batch) })
			}
			wg.Wait()
		})

		someEndless := false
		for i, batch := range batches {
			if endless(batch) {
				someEndless = true
				require.Equal(rt, ErrOwnKey, errs[i])
			}
		}
		for _, err := range errs { // a call may share the failure of a batch that it joined
			require.True(rt, err == nil || someEndless, err)
		}
	})
}

func TestLoadThatItsOuterLoadHasLeftMayAskForThatKey(t *testing.T) {
	bubbles(t, func(_ *testing.T, build newCache) {
		c := build(options{})
		c.get(1)
		outer := c.started()
		nested := c.load(outer.ctx, 2, Get)
		inner := c.started()
		c.load(inner.ctx, 1, Get).got(0, ErrOwnKey)

		c.get(2)
		nested.leave()
		back := c.load(inner.ctx, 1, Get)
		outer.give(1)
		back.got(1, nil)
		inner.give(2)
		c.requireEnd(map[int]int{1: 1, 2: 2})
	})
}

func TestBatchThatWaitsForItsOwnKeyIsCancelledWhenItsCallerLeaves(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{})
		starter := c.getMany(t.Context(), 1, 2)
		batch := c.started()
		c.load(batch.ctx, 2, Get)
		again := c.started()
		starter.leave()
		for _, load := range []*loaderCall{batch, again} {
			require.Error(t, load.ctx.Err())
			load.fail(context.Canceled)
		}
		c.requireEnd(map[int]int{})
	})
}

func TestLoaderThatWaitsForARivalKeepsTheOldestGoing(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{})
		oldest, early := hang(c)
		elapse(time.Minute)
		c.get(2)
		outer := c.started()
		nested := c.load(outer.ctx, 1, Get)
		rival := c.started()
		early.leave()
		require.NoError(t, oldest.ctx.Err())
		oldest.give(1)
		nested.got(1, nil)
		rival.fail(context.Canceled)
		outer.give(2)
		c.requireEnd(map[int]int{1: 1, 2: 2})
	})
}

// The call that started the hung load is in another loader, which it keeps from
// ever returning.
func TestHungLoadThatALoaderStartedGetsARival(t *testing.T) {
	for name, startOuter := range map[string]func(*mapCache) *loaderCall{
		"load": func(c *mapCache) *loaderCall {
			outer, _ := hang(c)
			return outer
		},
		"refresh": func(c *mapCache) *loaderCall {
			c.values[1] = 0
			c.refresh(1)
			return c.started()
		},
	} {
		t.Run(name, func(t *testing.T) {
			bubbles(t, func(_ *testing.T, build newCache) {
				c := build(options{MaxRefreshes: 1})
				outer := startOuter(c)
				c.load(outer.ctx, 2, Get)
				middle := c.started()
				nested := c.load(middle.ctx, 3, Get)
				hung := c.started()

				elapse(time.Minute)
				late := c.get(3)
				c.started().give(3)
				late.got(3, nil)
				nested.got(3, nil)
				hung.fail(hung.ctx.Err())
				middle.give(2)
				outer.give(1)
				c.requireEnd(map[int]int{1: 1, 2: 2, 3: 3})
			})
		})
	}
}

func TestNoRivalWhileEveryCallAroundALoadWaits(t *testing.T) {
	bubbles(t, func(_ *testing.T, build newCache) {
		c := build(options{})
		c.get(1)
		outer := c.started()
		c.load(outer.ctx, 2, Get)
		elapse(time.Hour)
		late := c.get(2)
		c.started().give(2)
		late.got(2, nil)
		outer.give(1)
		c.requireEnd(map[int]int{1: 1, 2: 2})
	})
}
