package shardlru

import (
	"math"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Keys of one width hash alike on every platform, so the sample is always the same.
type forecastConfig = Config[uint64, int]

// skewedKeys returns n requests for keys below span, the lower the likelier.
func skewedKeys(n int, span float64) []uint64 {
	rng, keys := rand.New(rand.NewPCG(1, 2)), make([]uint64, n)
	for i := range keys {
		keys[i] = uint64(span * math.Pow(rng.Float64(), 4))
	}
	return keys
}

// serve looks up each key and adds it on a miss, and returns the hit ratio.
func serve(c *Cache[uint64, int], keys []uint64, afterEach func(c *Cache[uint64, int], i int)) float64 {
	hits := 0
	for i, key := range keys {
		if _, ok := c.Get(key); ok {
			hits++
		} else {
			c.Add(key, 1)
		}
		if afterEach != nil {
			afterEach(c, i)
		}
	}
	return float64(hits) / float64(len(keys))
}

// requireForecastHolds compares c's forecast for keys with a full replay at each
// capacity.
func requireForecastHolds(t *testing.T, c *Cache[uint64, int], keys []uint64, afterEach func(*Cache[uint64, int], int)) {
	serve(c, keys, afterEach)
	estimates, mean := c.Forecast(), 0.0
	require.Len(t, estimates, 5)
	for i, estimate := range estimates {
		require.Equal(t, c.Capacity()<<i/4, estimate.Capacity)
		cfg := c.cfg
		cfg.Capacity, cfg.Forecast = estimate.Capacity, false
		actual := serve(build(t, cfg), keys, afterEach)
		assert.InDelta(t, actual, estimate.HitRatio, 0.03, "at %d", estimate.Capacity)
		mean += math.Abs(actual-estimate.HitRatio) / 5
	}
	assert.LessOrEqual(t, mean, 0.02)
}

func TestForecastIsNilWhenOffOrUnbounded(t *testing.T) {
	require.Nil(t, build(t, intConfig{Capacity: 100, RecordStats: true}).Forecast())
	c := build(t, intConfig{Capacity: Unbounded, Forecast: true})
	require.Nil(t, c.Forecast())
	require.NoError(t, c.Resize(100))
	require.Equal(t, []Estimate{{25, 0}, {50, 0}, {100, 0}, {200, 0}, {400, 0}}, c.Forecast())
	require.NoError(t, c.Resize(Unbounded))
	require.Nil(t, c.Forecast())
}

func TestForecastStaysInRangeAtExtremeCapacities(t *testing.T) {
	for _, capacity := range []int64{1, 3, 100_000, Unbounded - 1} {
		c := build(t, forecastConfig{Capacity: capacity, Forecast: true})
		serve(c, skewedKeys(300, 1e9), nil)
		last := int64(1)
		for _, estimate := range c.Forecast() {
			require.GreaterOrEqual(t, estimate.Capacity, last)
			require.InDelta(t, 0.5, estimate.HitRatio, 0.5)
			last = estimate.Capacity
		}
	}
}

func TestForecastIsCloseToFullReplays(t *testing.T) {
	skipUnderRace(t)
	keys := skewedKeys(60_000, 30_000)
	bothReadPaths(t, func(t *testing.T, base intConfig) {
		requireForecastHolds(t, build(t, forecastConfig{Capacity: 3000, Policy: base.Policy, Shards: 4, Forecast: true}), keys, nil)
	})
}

func TestForecastFollowsRemovals(t *testing.T) {
	skipUnderRace(t)
	keys := skewedKeys(60_000, 30_000)
	requireForecastHolds(t, build(t, forecastConfig{Capacity: 3000, Shards: 4, Forecast: true}), keys, func(c *Cache[uint64, int], i int) {
		if c.Remove(keys[i/2]); i == len(keys)/2 {
			c.Clear()
		}
	})
}

func TestForecastHoldsWhenAFewKeysCauseManyMisses(t *testing.T) {
	const hot = 1 << 40 // and the four keys after it
	for name, use := range map[string]func(c *Cache[uint64, int], key uint64){
		"never stored": func(c *Cache[uint64, int], key uint64) { c.Get(key) },
		"often removed": func(c *Cache[uint64, int], key uint64) {
			if _, found := c.GetOrAdd(key, 1); found {
				c.Remove(key)
			}
		},
		"often expired": func(c *Cache[uint64, int], key uint64) {
			if _, found := c.Get(key); !found {
				c.AddWithTTL(key, 1, 7)
			}
			time.Sleep(time.Nanosecond)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				replay := func(cfg forecastConfig) *Cache[uint64, int] {
					cfg.RecordStats, cfg.Shards = true, 4
					c := build(t, cfg)
					serve(c, skewedKeys(12_000, 8000), func(c *Cache[uint64, int], i int) {
						if i%4 == 0 {
							use(c, hot+uint64(i%5))
						}
					})
					return c
				}
				c := replay(forecastConfig{Capacity: 8000, Forecast: true})
				require.InDelta(t, c.Stats().HitRatio(), c.Forecast()[2].HitRatio, 1e-9)
				for _, e := range c.Forecast() {
					assert.InDelta(t, replay(forecastConfig{Capacity: e.Capacity}).Stats().HitRatio(), e.HitRatio, 0.03, "at %d", e.Capacity)
				}
			})
		})
	}
}

// With keys that are all alike, a quarter of the capacity hits as often as the
// share of them that it holds, so any luck in the size of the sample shows in full.
func TestForecastAllowsForTheLuckOfTheSample(t *testing.T) {
	const live, rounds = 4000, 10
	for set := range uint64(6) {
		c := build(t, forecastConfig{Capacity: 3 * live, Shards: 4, Forecast: true})
		for key := range uint64(live) {
			c.Add(set*live+key, 1)
		}
		rng := rand.New(rand.NewPCG(set, 0))
		for range rounds * live {
			c.Get(set*live + rng.Uint64N(live))
		}
		assert.InDelta(t, 0.75, c.Forecast()[0].HitRatio, 0.02)
	}
}

func TestForecastFollowsWeights(t *testing.T) {
	skipUnderRace(t)
	requireForecastHolds(t, build(t, forecastConfig{
		Capacity: 150_000, Policy: Adaptive(), Shards: 4, Forecast: true,
		Weigher: func(key uint64, _ int) int64 { return int64(key % 100) },
	}), skewedKeys(60_000, 30_000), nil)
}

func TestForecastFollowsResize(t *testing.T) {
	skipUnderRace(t)
	keys := skewedKeys(30_000, 15_000)
	for _, from := range []int64{100, 1e9, Unbounded} {
		c := build(t, forecastConfig{Capacity: from, Shards: 4, Forecast: true})
		require.NoError(t, c.Resize(2000))
		requireForecastHolds(t, c, keys, nil)
	}
}

func TestForecastTakesUnderAMegabyte(t *testing.T) {
	skipUnderRace(t)
	keys := skewedKeys(25_000, 1e15)
	bothReadPaths(t, func(t *testing.T, base intConfig) {
		for _, cfg := range []forecastConfig{
			{Capacity: 1024},
			{Capacity: 5000},
			{Capacity: 1 << 40, TTL: time.Hour, Weigher: func(uint64, int) int64 { return 1 }},
		} {
			cfg.Policy, cfg.Forecast = base.Policy, true
			c := build(t, cfg)
			serve(c, keys, nil)
			size := -growth(c, func() { c.forecast = nil })
			require.Positive(t, size)
			require.Less(t, size, int64(1_000_000), "at %d", cfg.Capacity)
		}
	})
}
