package flight_test

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// Each value is the second at which it was loaded.
func TestKeysThatGoStaleTogetherAreAllRefreshed(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for _, batch := range []int{1, 5} {
			cfg.Capacity = 1000
			c, start := cachetest.Build(t, production(cfg)), time.Now()
			now := func() int { return int(time.Since(start).Seconds()) }
			var running atomic.Int64
			load := func(_ context.Context, keys []int) (map[int]int, error) {
				assert.LessOrEqual(t, running.Add(1), int64(32))
				defer running.Add(-1)
				time.Sleep(20 * time.Millisecond)
				values := map[int]int{}
				for _, key := range keys {
					values[key] = now()
				}
				return values, nil
			}
			var keys []int
			for key := range cachetest.Sized(500, 200) {
				keys = append(keys, key)
				c.Add(key, 0)
			}
			for range 6 {
				time.Sleep(30 * time.Second)
				for some := range slices.Chunk(keys, batch) {
					values, err := c.GetOrLoadMany(t.Context(), some, load)
					require.NoError(t, err)
					for key, loaded := range values {
						require.Less(t, now()-loaded, 120, key)
					}
				}
			}
			require.NoError(t, c.Shutdown(t.Context()))
		}
	})
}

// crowded returns a cache whose stale key 0 takes the only place, and whose keys 1 to 3 are stale.
func crowded(t *testing.T, cfg cachetest.Config) (*rig, *request) {
	cfg.RefreshAfter, cfg.MaxRefreshes = time.Hour, 1
	c := newRig(t, cfg)
	c.addStale(0, 1, 2, 3)
	c.get(0)
	return c, c.started()
}

func TestRefreshesWaitInOrderAndOnceWithTheValuesOfTheirCallers(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.LoadContext = keepTenant
		c, running := crowded(t, cfg)
		for tenant, key := range []int{3, 1, 3, 2, 1} {
			pooled := &pooledContext{Context: t.Context(), t: t, tenant: tenant}
			_, _ = c.GetOrLoad(pooled, key, c.backend.one)
			pooled.reused.Store(true)
			cachetest.Elapse(10 * time.Second)
		}
		for _, want := range []struct{ key, tenant int }{{3, 0}, {1, 1}, {2, 3}} {
			running.fail(cachetest.ErrBackend)
			running = c.started()
			require.Equal(t, []int{want.key}, running.keys)
			require.Equal(t, want.tenant, running.ctx.Value(tenantKey{}))
		}
		running.give(7)
		c.requireEnd(map[int]int{0: 0, 1: 0, 2: 7, 3: 0})
	})
}

func TestRefreshThatWaitsIsDroppedByAWriteOrClose(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for name, overtake := range overtakers {
			c, running := crowded(t, cfg)
			c.get(1)
			overtake(c.Cache)
			running.give(7)
			require.Empty(t, c.backend, name)
		}
		c, running := crowded(t, cfg)
		c.get(1)
		c.Close()
		running.fail(context.Canceled)
		cachetest.Elapse(time.Hour)
		require.Empty(t, c.backend)
	})
}

func TestMissDoesNotWaitForTheTurnOfARefresh(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, running := crowded(t, cfg)
		c.get(1)
		c.SetTTL(1, 1)
		cachetest.Elapse(1)
		miss := c.get(1)
		c.started().give(1)
		miss.requireResult(t, 1, nil)
		running.give(7)
		c.requireEnd(map[int]int{0: 7, 1: 1, 2: 0, 3: 0})
	})
}

func TestRefreshGetsItsTurnBehindHungOnesWithNoFurtherHit(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, first := crowded(t, cfg)
		c.get(1)
		c.get(2)
		hung := []*request{first}
		for range 2 {
			cachetest.Elapse(time.Minute - 1)
			require.Empty(t, c.backend)
			cachetest.Elapse(1)
			hung = append(hung, c.started())
		}
		for _, load := range hung {
			load.give(7)
		}
		c.requireEnd(map[int]int{0: 7, 1: 7, 2: 7, 3: 0})
	})
}

func TestClockThatPanicsAtTheTurnOfARefreshLosesNeitherKeyNorPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var broken atomic.Bool
		c, running := crowded(t, cachetest.Config{Capacity: 10, Now: func() time.Time {
			if broken.Load() {
				panic("boom")
			}
			return time.Now()
		}})
		c.get(1)
		broken.Store(true)
		running.fail(cachetest.ErrBackend)
		broken.Store(false)
		cachetest.Elapse(5 * time.Second)
		c.get(1)
		c.started().give(7)
		cachetest.RequireHolds(t, c.Cache, 1, 7)
	})
}

func TestHitOnAKeyThatWaitsForItsRefreshAllocatesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, running := crowded(t, cachetest.Config{Capacity: 10})
		loader := cachetest.Returning(7, nil)
		require.Zero(t, testing.AllocsPerRun(10, func() {
			_, _ = c.GetOrLoad(t.Context(), 1, loader)
			time.Sleep(5 * time.Second)
		}))
		running.give(7)
	})
}

func TestTooManyRefreshesTakeBoundedMemoryAndNoneStarves(t *testing.T) {
	cachetest.SkipUnderRace(t)
	synctest.Test(t, func(t *testing.T) {
		const keys = 100_000
		c := cachetest.Build(t, cachetest.Config{Capacity: keys, RefreshAfter: time.Second, MaxRefreshes: 32})
		cachetest.AddRange(c, 0, keys)
		time.Sleep(time.Second)
		before, resume := cachetest.LiveHeap(), make(chan struct{})
		var refreshed [10]atomic.Int64 // in each tenth of the keys
		load := func(_ context.Context, key int) (int, error) {
			<-resume
			refreshed[key*10/keys].Add(1)
			return 7, nil
		}
		for key := range keys {
			_, _ = c.GetOrLoad(t.Context(), key, load)
		}
		require.Less(t, cachetest.LiveHeap()-before, int64(3<<20))
		close(resume)
		synctest.Wait()
		for tenth := range refreshed {
			require.Greater(t, refreshed[tenth].Load(), int64(1000), tenth)
		}

		// Those that were turned away ask again.
		time.Sleep(5 * time.Second)
		for key := 0; key < keys; key += 100 {
			_, _ = c.GetOrLoad(t.Context(), key, cachetest.Returning(8, nil))
			synctest.Wait()
			cachetest.RequireHolds(t, c, key, 8)
		}
	})
}

func TestBatchesThatWaitAreBoundedByTheirKeys(t *testing.T) {
	cachetest.SkipUnderRace(t)
	synctest.Test(t, func(t *testing.T) {
		const singles, keys, batch = 17_000, 100_000, 500
		c := cachetest.Build(t, cachetest.Config{Capacity: keys, RefreshAfter: time.Second, MaxRefreshes: 1})
		cachetest.AddRange(c, 0, keys)
		time.Sleep(time.Second)
		var refreshed atomic.Int64
		resume := make(chan struct{})
		load := func(_ context.Context, keys []int) (map[int]int, error) {
			<-resume
			refreshed.Add(int64(len(keys)))
			return nil, nil
		}
		var some []int
		for key := range keys {
			if some = append(some, key); key < singles || len(some) == batch {
				_, _ = c.GetOrLoadMany(t.Context(), some, load)
				some = some[:0]
			}
		}
		close(resume)
		synctest.Wait()
		require.InDelta(t, 1<<14, refreshed.Load(), batch)
	})
}
