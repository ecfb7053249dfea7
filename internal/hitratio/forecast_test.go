package hitratio

import (
	"math"
	"math/rand/v2"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
)

type cache = shardlru.Cache[int, int]

var policies = []shardlru.Policy{shardlru.LRU(), shardlru.Adaptive()}

func build(t *testing.T, cfg config) *cache {
	c := shardlru.Must(shardlru.New(cfg))
	t.Cleanup(c.Close)
	return c
}

// skewedKeys returns n requests for keys below span, the lower the likelier.
func skewedKeys(n int, span float64) []int {
	rng, keys := rand.New(rand.NewPCG(1, 2)), make([]int, n)
	for i := range keys {
		keys[i] = int(span * math.Pow(rng.Float64(), 4))
	}
	return keys
}

// serve looks up each key and adds it on a miss, and returns the hit ratio.
func serve(c *cache, keys []int, afterEach func(c *cache, i int)) float64 {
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

// requireForecastHolds compares the forecast for keys with a full replay at each
// capacity. The cache is first resized to each of resizes.
func requireForecastHolds(t *testing.T, cfg config, keys []int, afterEach func(*cache, int), resizes ...int64) {
	cfg.Forecast = true
	c := build(t, cfg)
	for _, capacity := range resizes {
		require.NoError(t, c.Resize(capacity))
	}
	serve(c, keys, afterEach)
	estimates, mean := c.Forecast(), 0.0
	require.Len(t, estimates, 5)
	for i, estimate := range estimates {
		require.Equal(t, c.Capacity()<<i/4, estimate.Capacity)
		cfg.Capacity, cfg.Forecast = estimate.Capacity, false
		actual := serve(build(t, cfg), keys, afterEach)
		assert.InDelta(t, actual, estimate.HitRatio, 0.03, "at %d", estimate.Capacity)
		mean += math.Abs(actual-estimate.HitRatio) / 5
	}
	assert.LessOrEqual(t, mean, 0.02)
}

func TestForecastIsNilWhenOffOrUnbounded(t *testing.T) {
	require.Nil(t, build(t, config{Capacity: 100, RecordStats: true}).Forecast())
	c := build(t, config{Capacity: shardlru.Unbounded, Forecast: true})
	require.Nil(t, c.Forecast())
	require.NoError(t, c.Resize(100))
	require.Equal(t, []shardlru.Estimate{{Capacity: 25}, {Capacity: 50}, {Capacity: 100}, {Capacity: 200}, {Capacity: 400}}, c.Forecast())
	require.NoError(t, c.Resize(shardlru.Unbounded))
	require.Nil(t, c.Forecast())
}

func TestForecastStaysInRangeAtExtremeCapacities(t *testing.T) {
	for _, capacity := range []int64{1, 3, 100_000, shardlru.Unbounded - 1} {
		c := build(t, config{Capacity: capacity, Forecast: true})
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
	for _, policy := range policies {
		requireForecastHolds(t, config{Capacity: 3000, Policy: policy, Shards: 4}, skewedKeys(60_000, 30_000), nil)
	}
}

func TestForecastFollowsRemovals(t *testing.T) {
	skipUnderRace(t)
	keys := skewedKeys(60_000, 30_000)
	requireForecastHolds(t, config{Capacity: 3000, Shards: 4}, keys, func(c *cache, i int) {
		if c.Remove(keys[i/2]); i == len(keys)/2 {
			c.Clear()
		}
	})
}

func TestForecastHoldsWhenAFewKeysCauseManyMisses(t *testing.T) {
	skipUnderRace(t)
	const hot = 1 << 30 // and the four keys after it
	for name, use := range map[string]func(c *cache, key int){
		"never stored": func(c *cache, key int) { c.Get(key) },
		"often removed": func(c *cache, key int) {
			if _, found := c.GetOrAdd(key, 1); found {
				c.Remove(key)
			}
		},
		"often expired": func(c *cache, key int) {
			if _, found := c.Get(key); !found {
				c.AddWithTTL(key, 1, 7)
			}
			time.Sleep(time.Nanosecond)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				replay := func(cfg config) *cache {
					cfg.RecordStats, cfg.Shards = true, 4
					c := build(t, cfg)
					serve(c, skewedKeys(12_000, 8000), func(c *cache, i int) {
						if i%4 == 0 {
							use(c, hot+i%5)
						}
					})
					return c
				}
				c := replay(config{Capacity: 8000, Forecast: true})
				require.InDelta(t, c.Stats().HitRatio(), c.Forecast()[2].HitRatio, 1e-9)
				for _, e := range c.Forecast() {
					assert.InDelta(t, replay(config{Capacity: e.Capacity}).Stats().HitRatio(), e.HitRatio, 0.03, "at %d", e.Capacity)
				}
			})
		})
	}
}

// With keys that are all alike, a quarter of the capacity hits as often as the
// share of them that it holds, so any luck in the size of the sample shows in full.
func TestForecastAllowsForTheLuckOfTheSample(t *testing.T) {
	skipUnderRace(t)
	const live, rounds = 4000, 10
	for set := range 6 {
		c := build(t, config{Capacity: 3 * live, Shards: 4, Forecast: true})
		for key := range live {
			c.Add(set*live+key, 1)
		}
		rng := rand.New(rand.NewPCG(uint64(set), 0))
		for range rounds * live {
			c.Get(set*live + rng.IntN(live))
		}
		assert.InDelta(t, 0.75, c.Forecast()[0].HitRatio, 0.02)
	}
}

func TestForecastFollowsWeights(t *testing.T) {
	skipUnderRace(t)
	requireForecastHolds(t, config{
		Capacity: 150_000, Policy: shardlru.Adaptive(), Shards: 4,
		Weigher: func(key int, _ int) int64 { return int64(key % 100) },
	}, skewedKeys(60_000, 30_000), nil)
}

func TestForecastFollowsResize(t *testing.T) {
	skipUnderRace(t)
	keys := skewedKeys(30_000, 15_000)
	for _, from := range []int64{100, 1e9, shardlru.Unbounded} {
		requireForecastHolds(t, config{Capacity: from, Shards: 4}, keys, nil, 2000)
	}
}

// heapOf returns the memory that a cache takes once it has served keys.
func heapOf(cfg config, keys []int) int64 {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before, c := heap(), shardlru.Must(shardlru.New(cfg))
	defer c.Close()
	serve(c, keys, nil)
	return heap() - before
}

func TestForecastTakesUnderAMegabyte(t *testing.T) {
	skipUnderRace(t)
	keys := skewedKeys(25_000, 2e9)
	for _, policy := range policies {
		for _, cfg := range []config{{Capacity: 1024}, {Capacity: 5000}, {Capacity: 1 << 40, TTL: time.Hour, Weigher: weighByValue}} {
			cfg.Policy = policy
			without := heapOf(cfg, keys)
			cfg.Forecast = true
			size := heapOf(cfg, keys) - without
			require.Positive(t, size)
			require.Less(t, size, int64(1_000_000), "%v at %d", policy, cfg.Capacity)
		}
	}
	runtime.KeepAlive(keys)
}
