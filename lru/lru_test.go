package lru_test

import (
	"fmt"
	"math"
	"runtime"
	"slices"
	"strconv"
	"testing"
	"weak"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/test/modeltest"
	"github.com/shardlru/shardlru/lru"
)

type config = lru.Config[int, int]

// eachPolicy runs body with a Capacity of 10.
func eachPolicy(t *testing.T, body func(*testing.T, config)) {
	for _, policy := range modeltest.Policies {
		t.Run(policy.String(), func(t *testing.T) { body(t, config{Capacity: 10, Policy: policy.Policy}) })
	}
}

func build[K comparable, V any](t *testing.T, cfg lru.Config[K, V]) *lru.Cache[K, V] {
	c, err := lru.New(cfg)
	require.NoError(t, err)
	return c
}

func addRange(c *lru.Cache[int, int], lo, hi int) {
	for key := lo; key < hi; key++ {
		c.Add(key, 1)
	}
}

func TestZeroCacheIsAnUnboundedLRU(t *testing.T) {
	var c lru.Cache[int, int]
	_, _, ok := c.RemoveOldest()
	require.False(t, ok || c.Contains(0) || c.Remove(0))
	require.Empty(t, slices.Collect(c.Keys()))
	require.Equal(t, lru.Unbounded, c.Capacity())
	c.Clear()
	addRange(&c, 0, 1000)
	c.Get(0)
	require.Equal(t, 1000, c.Len())
	require.NoError(t, c.Resize(3))
	require.Equal(t, []int{998, 999, 0}, slices.Collect(c.Keys()))
}

func TestBadSettingsNameTheirField(t *testing.T) {
	for field, cfg := range map[string]config{
		"Capacity":    {},
		"Policy":      {Capacity: 1, Policy: lru.LRUK(0)},
		"WithHistory": {Capacity: 1, Policy: lru.TwoQueue().WithHistory(1)},
	} {
		c, err := lru.New(cfg)
		require.ErrorContains(t, err, field)
		require.Nil(t, c)
	}
	c := build(t, config{Capacity: 5})
	require.ErrorContains(t, c.Resize(-1), "Capacity")
	require.EqualValues(t, 5, c.Capacity())
}

func TestPoliciesAndReasonsHaveNames(t *testing.T) {
	require.Equal(t, "LRU LRU LRU-3 2Q 2Q(history 0.5) Adaptive",
		fmt.Sprint(lru.Policy{}, lru.LRU(), lru.LRUK(3), lru.TwoQueue(), lru.LRUK(2).WithHistory(0.5), lru.Adaptive()))
	require.Equal(t, "Evicted Expired Removed Replaced Rejected Reason(9)",
		fmt.Sprint(lru.Evicted, lru.Expired, lru.Removed, lru.Replaced, lru.Rejected, lru.Reason(9)))
}

// emptiers are calls that make at least nine of the keys 0 to 9 leave.
var emptiers = map[string]func(*lru.Cache[int, int]){
	"Add":    func(c *lru.Cache[int, int]) { c.Add(-1, 10) },
	"Clear":  (*lru.Cache[int, int]).Clear,
	"Resize": func(c *lru.Cache[int, int]) { _ = c.Resize(1) },
}

func TestCallbackMayCallTheCacheAndPanic(t *testing.T) {
	eachPolicy(t, func(t *testing.T, cfg config) {
		for name, empty := range emptiers {
			var c *lru.Cache[int, int]
			left := map[int]int{}
			cfg.Weigher = func(_, value int) int64 { return int64(value) }
			cfg.OnEvict = func(key, _ int, _ lru.Reason) {
				if key < 0 {
					return
				}
				left[key]++
				require.False(t, c.Contains(key))
				require.LessOrEqual(t, c.Weight(), c.Capacity())
				c.Add(-2, 1)
				panic(name)
			}
			c = build(t, cfg)
			addRange(c, 0, 10)
			require.PanicsWithValue(t, name, func() { empty(c) })
			require.Equal(t, map[int]int{0: 1, 1: 1, 2: 1, 3: 1, 4: 1, 5: 1, 6: 1, 7: 1, 8: 1, 9: 1}, left)
			require.Equal(t, []int{-2}, slices.Collect(c.Keys()))
		}
	})
}

func TestLoopMayChangeTheCache(t *testing.T) {
	eachPolicy(t, func(t *testing.T, cfg config) {
		c := build(t, cfg)
		addRange(c, 0, 10)
		var pairs []int
		for key := range c.Keys() {
			c.Get(key)
			c.Remove(key ^ 1)
			c.Add(100+key, 1)
			pairs = append(pairs, key/2)
		}
		require.ElementsMatch(t, []int{0, 1, 2, 3, 4}, pairs)
		for range c.Keys() {
			break
		}
	})
}

func TestKeysAreComparedAsInAMap(t *testing.T) {
	eachPolicy(t, func(t *testing.T, cfg config) {
		var reasons []lru.Reason
		c := build(t, lru.Config[any, int]{Capacity: 2, Policy: cfg.Policy, OnEvict: func(_ any, _ int, reason lru.Reason) {
			reasons = append(reasons, reason)
		}})
		require.Panics(t, func() { c.Add([]int{}, 1) })
		for _, key := range []any{0.0, 0, math.Copysign(0, -1), math.NaN()} {
			require.False(t, c.Add(key, 1))
		}
		require.Equal(t, []lru.Reason{lru.Replaced, lru.Rejected}, reasons)
		require.False(t, c.Contains(math.NaN()))
	})
}

func TestHotPathsAllocateNothing(t *testing.T) {
	keys := make([]string, 1000)
	for i := range keys {
		keys[i] = strconv.Itoa(i)
	}
	eachPolicy(t, func(t *testing.T, cfg config) {
		for _, onEvict := range []func(string, int, lru.Reason){nil, func(string, int, lru.Reason) {}} {
			c := build(t, lru.Config[string, int]{Capacity: 100, Policy: cfg.Policy, OnEvict: onEvict})
			require.Zero(t, testing.AllocsPerRun(5, func() {
				for _, key := range keys {
					c.Get(key)
					c.Add(key, 1)
					c.Add(key, 2)
					c.Get(key)
				}
			}))
		}
	})
}

func TestDepartedValueIsCollectable(t *testing.T) {
	eachPolicy(t, func(t *testing.T, cfg config) {
		c, value := build(t, lru.Config[int, *[64]byte]{Capacity: 10, Policy: cfg.Policy}), new([64]byte)
		departed := weak.Make(value)
		c.Add(1, value)
		c.Add(2, nil)
		c.Remove(1)
		runtime.GC()
		require.Nil(t, departed.Value())
		require.Equal(t, 1, c.Len())
	})
}

func TestLargeResizeGoesInStepsAndGivesMemoryBack(t *testing.T) {
	for _, policy := range []lru.Policy{lru.LRU(), lru.Adaptive()} {
		var c *lru.Cache[int, int]
		delivered := 0
		c, err := lru.New(lru.Config[int, int]{Capacity: 20_000, Policy: policy, OnEvict: func(int, int, lru.Reason) {
			if delivered++; c.Weight() > c.Capacity() || 20_000-c.Len()-delivered > 128 {
				t.Errorf("event %d found %d entries, and a capacity of %d", delivered, c.Len(), c.Capacity())
			}
		}})
		require.NoError(t, err)
		empty := liveHeap()
		for key := range 20_000 {
			c.Add(key, key)
		}
		full := liveHeap()
		require.NoError(t, c.Resize(40))
		require.Less(t, liveHeap()-empty, (full-empty)/10)
		require.Equal(t, []int{40, 19_960}, []int{c.Len(), delivered})
	}
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // a sync.Pool lets go in two steps
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
