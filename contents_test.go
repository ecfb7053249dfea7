package shardlru_test

import (
	"context"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestClearFreesAllTheCapacity(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Weigher = func(int, int) int64 { return 2 }
		c, events := cachetest.Journaled(t, cfg)
		for round := range 3 {
			cachetest.AddRange(c, round*50, round*50+50)
			require.Empty(t, events.Take())
			require.Equal(t, 50, c.Len())
			require.EqualValues(t, 100, c.Weight())
			c.Clear()
			require.Len(t, events.Take(), 50)
			require.Zero(t, c.Len())
			require.Zero(t, c.Weight())
		}
	})
}

func TestClearHidesEntriesBeforeItFreesTheirRoom(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 2000, Shards: 1, Policy: shardlru.Adaptive(), RecordStats: true, TTL: time.Hour})
	defer c.Close()
	for range cachetest.Sized(50, 10) {
		cachetest.AddRange(c, 0, 2000)
		cachetest.Together(2, func(id int) {
			if id == 0 {
				c.Clear()
				return
			}
			for c.Weight() != 0 {
				runtime.Gosched()
			}
			assert.False(t, c.Contains(0))
		})
	}
}

func TestLoopMayChangeTheCache(t *testing.T) {
	bodies := map[string]func(c *cachetest.Cache, key int){
		"get":       func(c *cachetest.Cache, key int) { c.Get(key); c.Get(99 - key) },
		"remove":    func(c *cachetest.Cache, key int) { c.Remove(key) },
		"overwrite": func(c *cachetest.Cache, key int) { c.Add(key, 2); c.Add(99-key, 2) },
		"add again": func(c *cachetest.Cache, key int) { c.Remove(key); c.Add(key, 2) },
		"grow":      func(c *cachetest.Cache, key int) { cachetest.AddRange(c, 100+10*key, 110+10*key) },
	}
	for name, body := range bodies {
		t.Run(name, func(t *testing.T) {
			cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
				cfg.Capacity = shardlru.Unbounded
				c := cachetest.Build(t, cfg)
				cachetest.AddRange(c, 0, 100)
				seen := map[int]bool{}
				for key, value := range c.All() {
					require.False(t, seen[key], "key %d came twice", key)
					cachetest.RequireHolds(t, c, key, value)
					if seen[key] = true; key < 100 {
						body(c, key)
					}
				}
				for key := range 100 {
					require.True(t, seen[key], "key %d was missed", key)
				}
			})
		})
	}
}

func TestLoopSkipsWhatHasLeftAndMayStopEarly(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		c, yields := cachetest.Build(t, cfg), 0
		cachetest.AddRange(c, 0, 100)
		for range c.Keys() {
			yields++
			break
		}
		for range c.All() {
			yields++
			c.Clear()
		}
		require.Equal(t, 2, yields)
	})
}

func TestLoopJudgesExpiryBeforeEachYield(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.TTL = 3 * time.Millisecond
		c, yields := cachetest.Build(t, cfg), 0
		cachetest.AddRange(c, 0, 100)
		for range c.All() {
			yields++
			time.Sleep(time.Millisecond)
		}
		require.Equal(t, 3, yields)
	})
}

func TestRemoveFuncSparesValuesWrittenSinceItJudged(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 100)
		removed := c.RemoveFunc(func(key, value int) bool {
			if key%2 == 0 && value == 1 {
				c.Add(key, 2)
			}
			return value == 1
		})
		require.Equal(t, 50, removed)
		require.Equal(t, 50, c.Len())
		for key := 0; key < 100; key += 2 {
			cachetest.RequireHolds(t, c, key, 2)
		}
	})
}

func TestRemoveKeysBeatsLoadsAndEndsMarks(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		const stored, absent, failed, loading, reloading, spared = 0, 1, 2, 3, 4, 5
		cfg.NotFoundTTL, cfg.ErrorTTL = time.Hour, time.Hour
		c, events := cachetest.Journaled(t, cfg)
		ctx, finish := t.Context(), make(chan struct{})
		slow := func(context.Context, int) (int, error) { <-finish; return 7, nil }
		c.Add(stored, 1)
		c.Add(reloading, 1)
		_, _ = c.GetOrLoad(ctx, absent, cachetest.Returning(0, shardlru.ErrNotFound))
		_, _ = c.GetOrLoad(ctx, failed, cachetest.Returning(0, assert.AnError))
		for _, key := range []int{loading, reloading, spared} {
			go func() { _, _ = c.Refresh(ctx, key, slow) }()
		}
		synctest.Wait()

		var asked []int
		require.Equal(t, 2, c.RemoveKeys(func(key int) bool {
			c.Contains(key) // no lock is held
			asked = append(asked, key)
			return key != spared
		}))
		require.ElementsMatch(t, []int{stored, absent, failed, loading, reloading, spared}, asked)
		close(finish)
		synctest.Wait()
		require.ElementsMatch(t, cachetest.Events{
			cachetest.Left(stored, 1, shardlru.Removed), cachetest.Left(reloading, 1, shardlru.Removed), cachetest.Left(loading, 7, shardlru.Rejected), cachetest.Left(reloading, 7, shardlru.Rejected),
		}, events.Take())
		cachetest.RequireHolds(t, c, spared, 7)
		for key := range spared {
			got, err := c.GetOrLoad(ctx, key, cachetest.Returning(8, nil))
			require.NoError(t, err)
			require.Equal(t, 8, got)
		}
	})
}
