package shardlru_test

import (
	"bytes"
	"context"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestCostNeedsAdaptive(t *testing.T) {
	for _, policy := range []shardlru.Policy{shardlru.LRU(), shardlru.TwoQueue()} {
		_, err := shardlru.New(cachetest.Config{Capacity: 1, Policy: policy, Cost: func(int, int, time.Duration) float64 { return 1 }})
		assert.ErrorContains(t, err, "Cost needs the Policy Adaptive()")
	}
}

func TestCostRunsOnceForEachStoreWithItsLoadTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c *cachetest.Cache
		calls := map[int][]time.Duration{}
		c = cachetest.Build(t, cachetest.Config{
			Capacity: 100, Policy: shardlru.Adaptive(), Shards: 1, RefreshAfter: time.Hour,
			Cost: func(key, _ int, loadTime time.Duration) float64 {
				c.Len() // no lock is held
				calls[key] = append(calls[key], loadTime)
				return loadTime.Seconds()
			},
		})
		defer c.Close()
		slow := func(context.Context, int) (int, error) {
			time.Sleep(time.Second)
			return 1, nil
		}
		c.Add(1, 1)
		c.AddWithTTL(1, 1, time.Minute)
		c.Compute(1, func(int, bool) (int, shardlru.Op) { return 2, shardlru.Store })
		for range 2 { // a miss, and then a refresh
			_, err := c.GetOrLoad(t.Context(), 2, slow)
			require.NoError(t, err)
			cachetest.Elapse(2 * time.Hour)
		}
		c.Add(3, 1)
		_, err := c.GetOrLoadMany(t.Context(), []int{3, 4, 5, 6}, func(context.Context, []int) (map[int]int, error) {
			time.Sleep(9 * time.Second)
			return map[int]int{4: 1, 5: 1}, nil
		})
		require.NoError(t, err)
		assert.Equal(t, map[int][]time.Duration{
			1: {0, 0, 0}, 2: {time.Second, time.Second}, 3: {0}, 4: {3 * time.Second}, 5: {3 * time.Second},
		}, calls)

		var file bytes.Buffer
		require.NoError(t, c.Save(&file))
		c.Clear()
		clear(calls)
		require.NoError(t, c.Restore(&file))
		assert.Equal(t, []time.Duration{0}, calls[4])
	})
}

// A pricedCache holds 200 entries. The next store costs what its field says.
type pricedCache struct {
	*cachetest.Cache
	cost float64
}

func newPricedCache(t *testing.T, weigher func(int, int) int64) *pricedCache {
	c := new(pricedCache)
	c.Cache = cachetest.Build(t, cachetest.Config{
		Capacity: 200, Policy: shardlru.Adaptive(), Weigher: weigher,
		Cost: func(int, int, time.Duration) float64 { return c.cost },
	})
	return c
}

func (c *pricedCache) add(lo, hi, value int, cost float64) {
	c.cost = cost
	for key := lo; key < hi; key++ {
		c.Add(key, value)
	}
}

func (c *pricedCache) holds(lo, hi int) (n int) {
	for key := lo; key < hi; key++ {
		if c.Contains(key) {
			n++
		}
	}
	return n
}

func TestCostlyEntriesOutlastCheapOnesInAnyUnit(t *testing.T) {
	for _, unit := range []float64{1e-200, 1e-9, 1, 1e12, 1e200} {
		for _, first := range []float64{unit, 0, math.SmallestNonzeroFloat64, math.Inf(1)} {
			c := newPricedCache(t, nil)
			c.add(-1, 0, 1, first)
			c.add(1000, 1300, 1, unit)
			c.add(0, 20, 1, 1e5*unit)
			c.add(2000, 2600, 1, unit)
			assert.Equal(t, 20, c.holds(0, 20), "in units of %g, after a cost of %g", unit, first)
		}
	}
}

func TestOverwriteKeepsItsCostOnlyIfTheNewOneIsUnknown(t *testing.T) {
	for _, weigher := range []func(int, int) int64{nil, cachetest.WeighByValue} {
		for cost, kept := range map[float64]int{0: 20, -1: 20, math.NaN(): 20, 1e-3: 0} {
			c := newPricedCache(t, weigher)
			c.add(1000, 1300, 1, 1)
			c.add(0, 20, 1, 1e5)
			c.add(0, 20, 2, cost)
			c.add(2000, 2600, 1, 1)
			assert.Equal(t, kept, c.holds(0, 20), "after a cost of %g", cost)
		}
	}
}

func TestNewKeyOfUnknownCostGetsTheTypicalOne(t *testing.T) {
	for others, kept := range map[float64]int{1e-9: 20, 1e3: 0} {
		c := newPricedCache(t, nil)
		c.add(1000, 1050, 1, 1e-3)
		c.add(0, 20, 1, 0)
		c.add(2000, 4000, 1, others)
		assert.Equal(t, kept, c.holds(0, 20), "beside costs of %g", others)
	}
}
