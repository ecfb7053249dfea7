package shardlru

import (
	"context"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestCallbackMayCallTheCache(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		var c *Cache[int, int]
		called := false
		cfg.OnEvict = func(key, _ int, reason Reason) {
			if called {
				return
			}
			called = true
			require.Equal(t, Evicted, reason)
			_, ok := c.Get(key)
			require.False(t, ok, "the departed key is still there")
			c.Add(-1, 1)
			require.True(t, c.Remove(-1))
			require.Equal(t, 99, c.Len())
		}
		c = build(t, cfg)
		addRange(c, 0, 101)
		require.True(t, called)
	})
}

func TestEvictionReportsTheDepartingEntry(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Capacity = 1
		c, events := journaled(t, cfg)
		require.False(t, c.Add(1, 10))
		require.True(t, c.Add(2, 20))
		require.Equal(t, departures{{1, 10, Evicted}}, events.take())
	})
}

func TestEachOverwriteReportsTheOldValueAtOnce(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		c, events := journaled(t, cfg)
		c.Add(7, 0)
		for value := 1; value < 1000; value++ {
			require.False(t, c.Add(7, value))
			require.Equal(t, departures{{7, value - 1, Replaced}}, events.take())
		}
	})
}

func TestPanickingCallbackLosesNoEvent(t *testing.T) {
	calls := map[string]func(*Cache[int, int]){
		"Add":     func(c *Cache[int, int]) { c.Add(-1, 100) },
		"Clear":   func(c *Cache[int, int]) { c.Clear() },
		"Resize":  func(c *Cache[int, int]) { _ = c.Resize(1) },
		"Cleanup": func(c *Cache[int, int]) { c.Close(); time.Sleep(time.Hour); c.Cleanup() },
		"Compute": func(c *Cache[int, int]) { c.Compute(-1, func(int, bool) (int, Op) { return 100, Store }) },
	}
	for name, call := range calls {
		t.Run(name, func(t *testing.T) {
			bubbles(t, func(t *testing.T, cfg intConfig) {
				panics := 0
				cfg.Weigher, cfg.TTL = weighByValue, time.Hour
				cfg.OnEvict = func(int, int, Reason) { panics++; panic(panics) }
				c, events := journaled(t, cfg)
				for key := range 50 {
					c.Add(key, 2)
				}
				require.PanicsWithValue(t, 1, func() { call(c) })
				require.Len(t, events.take(), 50)
				require.Equal(t, storedWeight(c), c.Weight())
				require.NoError(t, c.Resize(200))
			})
		})
	}
}

func TestCallbackThatExitsItsGoroutineLosesNoEvent(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.OnEvict = func(int, int, Reason) { runtime.Goexit() }
		c, events := journaled(t, cfg)
		addRange(c, 0, 100)
		together(1, func(int) { c.Clear() })
		require.Len(t, events.take(), 100)
	})
}

// Each user function in turn stops in the middle of a call, and then panics.
func TestNoUserFunctionRunsUnderALock(t *testing.T) {
	for _, name := range []string{"Hasher", "Weigher", "TTLFunc", "OnEvict", "Compute", "RemoveFunc", "loader", "loop"} {
		t.Run(name, func(t *testing.T) {
			bubbles(t, func(t *testing.T, cfg intConfig) {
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
				cfg.OnEvict = func(int, int, Reason) { at("OnEvict") }
				c := build(t, cfg)
				addRange(c, 0, 100)
				armed = true
				var recovered any
				go func() {
					defer func() { recovered = recover() }()
					c.Add(100, 1)
					c.Compute(100, func(int, bool) (int, Op) { at("Compute"); return 2, Store })
					c.RemoveFunc(func(int, int) bool { at("RemoveFunc"); return false })
					for range c.All() {
						at("loop")
					}
					_, err := c.GetOrLoad(t.Context(), 101, func(context.Context, int) (int, error) { at("loader"); return 1, nil })
					panic(err.(*PanicError).Value) //nolint:errorlint // it is not wrapped
				}()
				for range 2 {
					synctest.Wait()
					c.Clear()
					require.NoError(t, c.Resize(100))
					addRange(c, 0, 200)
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

func TestLoopMayChangeTheCache(t *testing.T) {
	bodies := map[string]func(c *Cache[int, int], key int){
		"get":       func(c *Cache[int, int], key int) { c.Get(key); c.Get(99 - key) },
		"remove":    func(c *Cache[int, int], key int) { c.Remove(key) },
		"overwrite": func(c *Cache[int, int], key int) { c.Add(key, 2); c.Add(99-key, 2) },
		"add again": func(c *Cache[int, int], key int) { c.Remove(key); c.Add(key, 2) },
		"grow":      func(c *Cache[int, int], key int) { addRange(c, 100+10*key, 110+10*key) },
	}
	for name, body := range bodies {
		t.Run(name, func(t *testing.T) {
			matrix(t, func(t *testing.T, cfg intConfig) {
				cfg.Capacity = Unbounded
				c := build(t, cfg)
				addRange(c, 0, 100)
				seen := map[int]bool{}
				for key, value := range c.All() {
					require.False(t, seen[key], "key %d came twice", key)
					requireHolds(t, c, key, value)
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
	matrix(t, func(t *testing.T, cfg intConfig) {
		c, yields := build(t, cfg), 0
		addRange(c, 0, 100)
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
