package hitratio

import (
	"bytes"
	"math"
	"math/rand/v2"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

var policies = []shardlru.Policy{shardlru.LRU(), shardlru.Adaptive()}

// build returns a cache that is closed when the test ends.
func build(t *testing.T, cfg cachetest.Config) *cachetest.Cache {
	c := cachetest.Build(t, cfg)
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
func serve(c *cachetest.Cache, keys []int, afterEach func(c *cachetest.Cache, i int)) float64 {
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
func requireForecastHolds(t *testing.T, cfg cachetest.Config, keys []int, afterEach func(*cachetest.Cache, int), resizes ...int64) {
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
	require.Nil(t, build(t, cachetest.Config{Capacity: 100, RecordStats: true}).Forecast())
	c := build(t, cachetest.Config{Capacity: shardlru.Unbounded, Forecast: true})
	require.Nil(t, c.Forecast())
	require.NoError(t, c.Resize(100))
	require.Equal(t, []shardlru.Estimate{{Capacity: 25}, {Capacity: 50}, {Capacity: 100}, {Capacity: 200}, {Capacity: 400}}, c.Forecast())
	require.NoError(t, c.Resize(shardlru.Unbounded))
	require.Nil(t, c.Forecast())
}

func TestForecastStaysInRangeAtExtremeCapacities(t *testing.T) {
	for _, capacity := range []int64{1, 3, 100_000, shardlru.Unbounded - 1} {
		c := build(t, cachetest.Config{Capacity: capacity, Forecast: true})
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
	cachetest.SkipUnderRace(t)
	for _, policy := range policies {
		requireForecastHolds(t, cachetest.Config{Capacity: 3000, Policy: policy, Shards: 4}, skewedKeys(60_000, 30_000), nil)
	}
}

func TestForecastFollowsRemovals(t *testing.T) {
	cachetest.SkipUnderRace(t)
	keys := skewedKeys(60_000, 30_000)
	requireForecastHolds(t, cachetest.Config{Capacity: 3000, Shards: 4}, keys, func(c *cachetest.Cache, i int) {
		if c.Remove(keys[i/2]); i == len(keys)/2 {
			c.Clear()
		}
	})
}

func TestForecastHoldsWhenAFewKeysCauseManyMisses(t *testing.T) {
	cachetest.SkipUnderRace(t)
	const hot = 1 << 30 // and the four keys after it
	for name, use := range map[string]func(c *cachetest.Cache, key int){
		"never stored": func(c *cachetest.Cache, key int) { c.Get(key) },
		"often removed": func(c *cachetest.Cache, key int) {
			if _, found := c.GetOrAdd(key, 1); found {
				c.Remove(key)
			}
		},
		"often expired": func(c *cachetest.Cache, key int) {
			if _, found := c.Get(key); !found {
				c.AddWithTTL(key, 1, 7)
			}
			time.Sleep(time.Nanosecond)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				replay := func(cfg cachetest.Config) *cachetest.Cache {
					cfg.RecordStats, cfg.Shards = true, 4
					c := build(t, cfg)
					serve(c, skewedKeys(12_000, 8000), func(c *cachetest.Cache, i int) {
						if i%4 == 0 {
							use(c, hot+i%5)
						}
					})
					return c
				}
				c := replay(cachetest.Config{Capacity: 8000, Forecast: true})
				require.InDelta(t, c.Stats().HitRatio(), c.Forecast()[2].HitRatio, 1e-9)
				for _, e := range c.Forecast() {
					assert.InDelta(t, replay(cachetest.Config{Capacity: e.Capacity}).Stats().HitRatio(), e.HitRatio, 0.03, "at %d", e.Capacity)
				}
			})
		})
	}
}

// With keys that are all alike, a quarter of the capacity hits as often as the
// share of them that it holds, so any luck in the size of the sample shows in full.
func TestForecastAllowsForTheLuckOfTheSample(t *testing.T) {
	cachetest.SkipUnderRace(t)
	const live, rounds = 4000, 10
	for set := range 6 {
		c := build(t, cachetest.Config{Capacity: 3 * live, Shards: 4, Forecast: true})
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
	cachetest.SkipUnderRace(t)
	requireForecastHolds(t, cachetest.Config{
		Capacity: 150_000, Policy: shardlru.Adaptive(), Shards: 4,
		Weigher: func(key int, _ int) int64 { return int64(key % 100) },
	}, skewedKeys(60_000, 30_000), nil)
}

func TestForecastFollowsCosts(t *testing.T) {
	cachetest.SkipUnderRace(t)
	requireForecastHolds(t, cachetest.Config{
		Capacity: 3000, Policy: shardlru.Adaptive(), Shards: 4,
		Cost: func(key, _ int, _ time.Duration) float64 { return float64(oneIn(4, key, 1, 1000)) },
	}, skewedKeys(100_000, 30_000), nil)
}

func TestForecastFollowsResize(t *testing.T) {
	cachetest.SkipUnderRace(t)
	keys := skewedKeys(30_000, 15_000)
	for _, from := range []int64{100, 1e9, shardlru.Unbounded} {
		requireForecastHolds(t, cachetest.Config{Capacity: from, Shards: 4}, keys, nil, 2000)
	}
}

// heapOf returns the memory that a cache takes once it has served keys.
func heapOf(cfg cachetest.Config, keys []int) int64 {
	before, c := cachetest.LiveHeap(), shardlru.Must(shardlru.New(cfg))
	defer c.Close()
	serve(c, keys, nil)
	return cachetest.LiveHeap() - before
}

func TestForecastTakesUnderAMegabyte(t *testing.T) {
	cachetest.SkipUnderRace(t)
	keys := skewedKeys(25_000, 2e9)
	for _, policy := range policies {
		for _, cfg := range []cachetest.Config{{Capacity: 1024}, {Capacity: 5000}, {Capacity: 1 << 40, TTL: time.Hour, Weigher: cachetest.WeighByValue}} {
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

// The forecast for a capacity is what a cache of that capacity gets from the same snapshot,
// which may hold more than fits in the real one.
func TestForecastFollowsRestore(t *testing.T) {
	cachetest.SkipUnderRace(t)
	keys := skewedKeys(105_000, 20_000)
	before, after := keys[:100_000], keys[100_000:]
	for _, policy := range policies {
		for _, weigher := range []func(int, int) int64{nil, func(key, _ int) int64 { return int64(1 + key%3) }} {
			for _, savedCapacity := range []int64{2000, 8000} {
				cfg := cachetest.Config{Capacity: savedCapacity, Policy: policy, Weigher: weigher, Shards: 4}
				old := build(t, cfg)
				serve(old, before, nil)
				var saved bytes.Buffer
				require.NoError(t, old.Save(&saved))
				restart := func(capacity int64, forecast bool) (*cachetest.Cache, float64) {
					cfg.Capacity, cfg.Forecast = capacity, forecast
					c := build(t, cfg)
					require.NoError(t, c.Restore(bytes.NewReader(saved.Bytes())))
					return c, serve(c, after, nil)
				}
				c, _ := restart(2000, true)
				require.Len(t, c.Forecast(), 5)
				for _, e := range c.Forecast() {
					_, actual := restart(e.Capacity, false)
					assert.InDelta(t, actual, e.HitRatio, 0.03, "%v at %d, from %d", policy, e.Capacity, savedCapacity)
				}
			}
		}
	}
}

func TestARestoredCacheHasNoForecastUntilItsSampleIsLargeEnough(t *testing.T) {
	cachetest.SkipUnderRace(t)
	cfg := cachetest.Config{Capacity: 10_000, Forecast: true}
	old, c := build(t, cfg), build(t, cfg)
	cachetest.AddRange(old, 0, 10_000)
	var saved bytes.Buffer
	require.NoError(t, old.Save(&saved))
	require.Error(t, c.Restore(bytes.NewReader(saved.Bytes()[:saved.Len()-1])))
	require.NotNil(t, c.Forecast())
	require.NoError(t, c.Restore(bytes.NewReader(saved.Bytes())))
	serve(c, skewedKeys(5000, 30_000), nil)
	require.Nil(t, c.Forecast())
	serve(c, skewedKeys(16_000, 30_000), nil)
	require.NotNil(t, c.Forecast())
	require.NoError(t, c.Restore(&saved))
	require.NotNil(t, c.Forecast(), "it has the lookups from before")
}
