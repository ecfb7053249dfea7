package shardlru

import (
	"context"
	"runtime"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/flight"
)

// dependent returns a loader that takes a second, and then asks c for the keys
// that its own keys need.
func dependent(c *Cache[int, int], needs map[int]int) func(context.Context, []int) (map[int]int, error) {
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

func TestBatchesThatNeedEachOthersKeysBothFinish(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c := build(t, cfg)
		batches := [][]int{{1, 4}, {2, 3}}
		together(2, func(id int) {
			values, err := c.GetOrLoadMany(t.Context(), batches[id], dependent(c, map[int]int{1: 2, 3: 4}))
			assert.NoError(t, err)
			assert.Len(t, values, 2)
		})
		assert.Equal(t, 4, c.Len())
	})
}

func TestCycleAcrossCallersIsAnErrorNotAHang(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c := build(t, cfg)
		together(3, func(id int) {
			_, err := c.GetOrLoadMany(t.Context(), []int{id}, dependent(c, map[int]int{0: 1, 1: 2, 2: 0}))
			assert.ErrorIs(t, err, flight.ErrOwnKey)
		})
	})
}

func TestCallbackOfInnerLoadMayWaitForOuterLoad(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		var c *Cache[int, int]
		reloaded := make(chan map[int]int, 1)
		load := func() map[int]int {
			values, err := c.GetOrLoadMany(t.Context(), []int{1}, dependent(c, map[int]int{1: 2}))
			assert.NoError(t, err)
			return values
		}
		cfg.Weigher = func(key, _ int) int64 { return int64(key) * 60 } // 2 is Rejected
		cfg.OnEvict = func(int, int, Reason) { reloaded <- load() }
		c = build(t, cfg)
		assert.Equal(t, map[int]int{1: 1}, load())
		assert.Equal(t, map[int]int{1: 1}, <-reloaded)
	})
}

func TestKeptLoaderContextKeepsNeitherValueNorCache(t *testing.T) {
	var kept context.Context
	c := build(t, Config[int, *[64]byte]{Capacity: 10})
	value, err := c.GetOrLoad(t.Context(), 1, func(ctx context.Context, _ int) (*[64]byte, error) {
		kept = ctx
		return new([64]byte), nil
	})
	require.NoError(t, err)
	weakValue, weakCache := weak.Make(value), weak.Make(c)
	require.Eventually(t, func() bool { // the load's goroutine may not have ended yet
		runtime.GC()
		return weakValue.Value() == nil && weakCache.Value() == nil
	}, 30*time.Second, time.Millisecond)
	runtime.KeepAlive(kept)
}
