package shardlru_test

import (
	"context"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestCallbackMayCallTheCache(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		var c *cachetest.Cache
		called := false
		cfg.OnEvict = func(key, _ int, reason shardlru.Reason) {
			if called {
				return
			}
			called = true
			require.Equal(t, shardlru.Evicted, reason)
			_, ok := c.Get(key)
			require.False(t, ok, "the departed key is still there")
			c.Add(-1, 1)
			require.True(t, c.Remove(-1))
			require.Equal(t, 99, c.Len())
		}
		c = cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 101)
		require.True(t, called)
	})
}

func TestEvictionReportsTheDepartingEntry(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity = 1
		c, events := cachetest.Journaled(t, cfg)
		require.False(t, c.Add(1, 10))
		require.True(t, c.Add(2, 20))
		require.Equal(t, cachetest.Events{cachetest.Left(1, 10, shardlru.Evicted)}, events.Take())
	})
}

func TestPanickingCallbackLosesNoEvent(t *testing.T) {
	calls := map[string]func(*cachetest.Cache){
		"Add":     func(c *cachetest.Cache) { c.Add(-1, 100) },
		"Clear":   func(c *cachetest.Cache) { c.Clear() },
		"Resize":  func(c *cachetest.Cache) { _ = c.Resize(1) },
		"Cleanup": func(c *cachetest.Cache) { c.Close(); time.Sleep(time.Hour); c.Cleanup() },
		"Compute": func(c *cachetest.Cache) {
			c.Compute(-1, func(int, bool) (int, shardlru.Op) { return 100, shardlru.Store })
		},
	}
	for name, call := range calls {
		t.Run(name, func(t *testing.T) {
			cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
				panics := 0
				cfg.Weigher, cfg.TTL = cachetest.WeighByValue, time.Hour
				cfg.OnEvict = func(int, int, shardlru.Reason) { panics++; panic(panics) }
				c, events := cachetest.Journaled(t, cfg)
				for key := range 50 {
					c.Add(key, 2)
				}
				require.PanicsWithValue(t, 1, func() { call(c) })
				require.Len(t, events.Take(), 50)
				require.Equal(t, shardlru.StoredWeight(c), c.Weight())
				require.NoError(t, c.Resize(200))
			})
		})
	}
}

func TestCallbackThatExitsItsGoroutineLosesNoEvent(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.OnEvict = func(int, int, shardlru.Reason) { runtime.Goexit() }
		c, events := cachetest.Journaled(t, cfg)
		cachetest.AddRange(c, 0, 100)
		cachetest.Together(1, func(int) { c.Clear() })
		require.Len(t, events.Take(), 100)
	})
}

// Each user function in turn stops in the middle of a call, and then panics.
func TestNoUserFunctionRunsUnderALock(t *testing.T) {
	for _, name := range []string{"Hasher", "Weigher", "TTLFunc", "OnEvict", "Compute", "RemoveFunc", "loader", "loop"} {
		t.Run(name, func(t *testing.T) {
			cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
				armed, resume := false, make(chan struct{})
				at := func(place string) {
					if place == name && armed {
						armed = false
						<-resume
						panic(name)
					}
				}
				cfg.Hasher = func(key int) uint64 { at("Hasher"); return uint64(key) }
				cfg.Weigher = func(int, int) int64 { at("Weigher"); return 1 }
				cfg.TTLFunc = func(int, int) time.Duration { at("TTLFunc"); return time.Hour }
				cfg.OnEvict = func(int, int, shardlru.Reason) { at("OnEvict") }
				c := cachetest.Build(t, cfg)
				cachetest.AddRange(c, 0, 100)
				armed = true
				var recovered any
				go func() {
					defer func() { recovered = recover() }()
					c.Add(100, 1)
					c.Compute(100, func(int, bool) (int, shardlru.Op) { at("Compute"); return 2, shardlru.Store })
					c.RemoveFunc(func(int, int) bool { at("RemoveFunc"); return false })
					for range c.All() {
						at("loop")
					}
					_, err := c.GetOrLoad(t.Context(), 101, func(context.Context, int) (int, error) { at("loader"); return 1, nil })
					panic(err.(*shardlru.PanicError).Value) //nolint:errorlint // it is not wrapped
				}()
				for range 2 {
					synctest.Wait()
					c.Clear()
					require.NoError(t, c.Resize(100))
					cachetest.AddRange(c, 0, 200)
					require.Len(t, slices.Collect(c.Keys()), 100)
					if recovered == nil {
						close(resume)
					}
				}
				require.Equal(t, name, recovered)
			})
		})
	}
}

func TestShardFillsWholeCacheLines(t *testing.T) {
	if reflect.TypeFor[uintptr]().Size() == 8 {
		assert.Zero(t, reflect.TypeFor[shardlru.Shard[string, int]]().Size()%64)
		for _, s := range shardlru.Shards(cachetest.Build(t, shardlru.Config[string, int]{Capacity: 1, Shards: 8})) {
			assert.Zero(t, reflect.ValueOf(s).Pointer()%64)
		}
	} else {
		assert.Zero(t, reflect.TypeFor[shardlru.Shard[string, int]]().Size()%8, "64-bit counters must stay aligned")
	}
}
