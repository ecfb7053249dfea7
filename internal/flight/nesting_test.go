package flight_test

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/flight"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// dependent returns a loader that takes a second, and then asks c for the keys
// that its own keys need.
func dependent(c *cachetest.Cache, needs map[int]int) func(context.Context, []int) (map[int]int, error) {
	return func(ctx context.Context, keys []int) (map[int]int, error) {
		time.Sleep(time.Second)
		values := map[int]int{}
		for _, key := range keys {
			if needed, ok := needs[key]; ok {
				if _, err := c.GetOrLoadMany(ctx, []int{needed}, dependent(c, needs)); err != nil {
					return nil, err
				}
			}
			values[key] = key
		}
		return values, nil
	}
}

func TestLoaderMayLoadOtherKeys(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Hasher = func(int) uint64 { return 0 }
		c := cachetest.Build(t, cfg)
		var depth func(context.Context, int) (int, error)
		depth = func(ctx context.Context, key int) (int, error) {
			if key == 0 {
				return 0, nil
			}
			below, err := c.GetOrLoad(ctx, key-1, depth)
			return below + 1, err
		}
		startCall(t.Context(), func(ctx context.Context) (int, error) { return c.GetOrLoad(ctx, 20, depth) }).requireResult(t, 20, nil)
		require.Equal(t, 21, c.Len())
	})
}

func TestLoaderThatAsksForItsOwnKeyGetsAnError(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, other, b := cachetest.Build(t, cfg), cachetest.Build(t, cfg), newBackend()
		b.getMany(t.Context(), c, 1, 2)
		outer := b.only(t)
		b.get(outer.ctx, c, 3)
		inner := b.only(t)
		b.getMany(outer.ctx, c, 2, 1).requireResult(t, nil, flight.ErrOwnKey)
		b.getMany(inner.ctx, c, 1, 2).requireResult(t, nil, flight.ErrOwnKey)
		b.get(inner.ctx, c, 3).requireResult(t, 0, flight.ErrOwnKey)
		b.getMany(inner.ctx, c, 4, 3).requireResult(t, nil, flight.ErrOwnKey)

		elsewhere := b.get(inner.ctx, other, 1)
		b.only(t).answer(7, nil)
		elsewhere.requireResult(t, 7, nil)
		inner.answer(7, nil)
		outer.answer(7, nil)
	})
}

func TestKeyOfABatchMayNeedAnotherOfItsKeys(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		got, err := c.GetOrLoadMany(t.Context(), []int{1, 2}, dependent(c, map[int]int{1: 3, 3: 2}))
		require.NoError(t, err)
		require.Equal(t, map[int]int{1: 1, 2: 2}, got)
	})
}

func TestBatchesThatNeedEachOthersKeysBothFinish(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		batches := [][]int{{1, 4}, {2, 3}}
		cachetest.Together(2, func(id int) {
			values, err := c.GetOrLoadMany(t.Context(), batches[id], dependent(c, map[int]int{1: 2, 3: 4}))
			assert.NoError(t, err)
			assert.Len(t, values, 2)
		})
		assert.Equal(t, 4, c.Len())
	})
}

func TestLoadersOfTwoCachesMayNeedEachOther(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		caches := []*cachetest.Cache{cachetest.Build(t, cfg), cachetest.Build(t, cfg)}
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
		cachetest.Together(2, func(id int) {
			got, err := caches[id].GetOrLoadMany(t.Context(), []int{1, 2}, loader(id))
			assert.NoError(t, err)
			assert.Len(t, got, 2)
		})
	})
}

func TestCycleAcrossCallersIsAnErrorNotAHang(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		cachetest.Together(3, func(id int) {
			_, err := c.GetOrLoadMany(t.Context(), []int{id}, dependent(c, map[int]int{0: 1, 1: 2, 2: 0}))
			assert.ErrorIs(t, err, flight.ErrOwnKey)
		})
	})
}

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
			caches := []*rig{newRig(t, cachetest.Config{Capacity: keys}), newRig(t, cachetest.Config{Capacity: keys})}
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
					if _, err := c.GetOrLoadMany(ctx, split[i], load); err != nil {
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
				require.Equal(rt, flight.ErrOwnKey, errs[i])
			}
		}
		for _, err := range errs { // a call may share the failure of a batch that it joined
			require.True(rt, err == nil || someEndless, err)
		}
	})
}

func TestCallbackOfInnerLoadMayWaitForOuterLoad(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		var c *cachetest.Cache
		reloaded := make(chan map[int]int, 1)
		load := func() map[int]int {
			values, err := c.GetOrLoadMany(t.Context(), []int{1}, dependent(c, map[int]int{1: 2}))
			assert.NoError(t, err)
			return values
		}
		cfg.Weigher = func(key, _ int) int64 { return int64(key) * 60 } // 2 is Rejected
		cfg.OnEvict = func(int, int, shardlru.Reason) { reloaded <- load() }
		c = cachetest.Build(t, cfg)
		assert.Equal(t, map[int]int{1: 1}, load())
		assert.Equal(t, map[int]int{1: 1}, <-reloaded)
	})
}

func TestLoadThatItsOuterLoadHasLeftMayAskForThatKey(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		c.get(1)
		outer := c.started()
		nested := c.getIn(outer.ctx, 2)
		inner := c.started()
		c.getIn(inner.ctx, 1).requireResult(t, 0, flight.ErrOwnKey)

		c.get(2)
		nested.leave(t)
		back := c.getIn(inner.ctx, 1)
		outer.give(1)
		back.requireResult(t, 1, nil)
		inner.give(2)
		c.requireEnd(map[int]int{1: 1, 2: 2})
	})
}

func TestBatchThatWaitsForItsOwnKeyIsCancelledWhenItsCallerLeaves(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		starter := c.getMany(t.Context(), 1, 2)
		batch := c.started()
		c.getIn(batch.ctx, 2)
		again := c.started()
		starter.leave(t)
		for _, load := range []*request{batch, again} {
			require.Error(t, load.ctx.Err())
			load.fail(context.Canceled)
		}
		c.requireEnd(map[int]int{})
	})
}

func TestLoaderThatWaitsForARivalKeepsTheOldestGoing(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		oldest, early := hang(t, c)
		cachetest.Elapse(time.Minute)
		c.get(2)
		outer := c.started()
		nested := c.getIn(outer.ctx, 1)
		rival := c.started()
		early.leave(t)
		require.NoError(t, oldest.ctx.Err())
		oldest.give(1)
		nested.requireResult(t, 1, nil)
		rival.fail(context.Canceled)
		outer.give(2)
		c.requireEnd(map[int]int{1: 1, 2: 2})
	})
}

// The call that started the hung load is in another loader, which it keeps from
// ever returning.
func TestHungLoadThatALoaderStartedGetsARival(t *testing.T) {
	for name, startOuter := range map[string]func(*testing.T, *rig) *request{
		"load": func(t *testing.T, c *rig) *request {
			outer, _ := hang(t, c)
			return outer
		},
		"refresh": func(_ *testing.T, c *rig) *request {
			c.addStale(1)
			c.get(1)
			return c.started()
		},
	} {
		t.Run(name, func(t *testing.T) {
			cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
				cfg.MaxRefreshes, cfg.RefreshAfter = 1, time.Hour
				c := newRig(t, cfg)
				outer := startOuter(t, c)
				c.getIn(outer.ctx, 2)
				middle := c.started()
				nested := c.getIn(middle.ctx, 3)
				hung := c.started()

				cachetest.Elapse(time.Minute)
				late := c.get(3)
				c.started().give(3)
				late.requireResult(t, 3, nil)
				nested.requireResult(t, 3, nil)
				hung.fail(hung.ctx.Err())
				middle.give(2)
				outer.give(1)
				c.requireEnd(map[int]int{1: 1, 2: 2, 3: 3})
			})
		})
	}
}

func TestNoRivalWhileEveryCallAroundALoadWaits(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		c.get(1)
		outer := c.started()
		c.getIn(outer.ctx, 2)
		cachetest.Elapse(time.Hour)
		late := c.get(2)
		c.started().give(2)
		late.requireResult(t, 2, nil)
		outer.give(1)
		c.requireEnd(map[int]int{1: 1, 2: 2})
	})
}

func TestChainOfLoadsTakesLinearMemory(t *testing.T) {
	chain := func(depth int) uint64 {
		c := cachetest.Build(t, cachetest.Config{Capacity: 1})
		var load func(context.Context, int) (int, error)
		load = func(ctx context.Context, key int) (int, error) {
			if key == 0 {
				return 0, nil
			}
			return c.GetOrLoad(ctx, key-1, load)
		}
		return allocated(func() {
			_, err := c.GetOrLoad(t.Context(), depth, load)
			require.NoError(t, err)
		})
	}
	chain(2000) // so that both measured chains reuse goroutines, whichever tests ran before
	require.Less(t, chain(2000), 6*chain(500))
}

func TestOwnKeyIsAnErrorAfterAWriteAndWithLoadContext(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.LoadContext = keepTenant
		c := newRig(t, cfg)
		c.get(1)
		outer := c.started()
		c.Remove(1)
		c.getIn(outer.ctx, 1).requireResult(t, 0, flight.ErrOwnKey)
		outer.give(1)
		c.requireEnd(map[int]int{}, 1)
	})
}

func TestNestedCallMayOutliveItsLoader(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		c.get(1)
		outer := c.started()
		nested := c.getIn(context.WithoutCancel(outer.ctx), 2)
		inner := c.started()
		outer.give(1)
		c.Remove(1)
		again := c.getIn(inner.ctx, 1)
		c.started().give(3)
		again.requireResult(t, 3, nil)
		inner.give(2)
		nested.requireResult(t, 2, nil)
		c.requireEnd(map[int]int{1: 3, 2: 2})
	})
}

// Key k has a caller of its own, and its loader joins the load of key k-1.
func TestChainOfJoinsIsLinear(t *testing.T) {
	cost := func(n int) (bytes uint64) {
		synctest.Test(t, func(t *testing.T) {
			c, gate := cachetest.Build(t, cachetest.Config{Capacity: 10}), make(chan struct{})
			var load func(context.Context, int) (int, error)
			load = func(ctx context.Context, key int) (int, error) {
				if key == 0 {
					<-gate
					return 0, nil
				}
				return c.GetOrLoad(ctx, key-1, load)
			}
			bytes = allocated(func() {
				for key := range n {
					go func() { _, _ = c.GetOrLoad(context.Background(), key, load) }()
					synctest.Wait()
				}
			})
			close(gate)
			synctest.Wait()
		})
		return bytes
	}
	small, large := cost(500), cost(2000)
	require.Less(t, large, 6*small)
}

// A batch's loader asks one by one for keys of another cache, which other callers are loading.
func TestBatchWhoseLoaderJoinsManyLoadsIsLinear(t *testing.T) {
	cost := func(n int) (bytes uint64) {
		synctest.Test(t, func(t *testing.T) {
			cfg := cachetest.Config{Capacity: 10}
			outer, inner := cachetest.Build(t, cfg), cachetest.Build(t, cfg)
			slow := func(_ context.Context, key int) (int, error) {
				time.Sleep(time.Duration(key+1) * time.Millisecond)
				return key, nil
			}
			var keys []int
			for key := range n {
				keys = append(keys, key)
				go func() { _, _ = inner.GetOrLoad(context.Background(), key, slow) }()
			}
			synctest.Wait()
			bytes = allocated(func() {
				_, _ = outer.GetOrLoadMany(t.Context(), keys, func(ctx context.Context, keys []int) (map[int]int, error) {
					for _, key := range keys {
						_, _ = inner.GetOrLoad(ctx, key, slow)
					}
					return nil, nil
				})
			})
		})
		return bytes
	}
	small, large := cost(250), cost(1000)
	require.Less(t, large, 6*small)
}
