package shardlru_test

import (
	"context"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// hotKeysDuring returns the n hottest keys of traffic. It must run in a bubble.
func hotKeysDuring[K comparable, V any](t *testing.T, c *shardlru.Cache[K, V], n int, traffic func()) []shardlru.HotKey[K] {
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	hot := make(chan []shardlru.HotKey[K])
	go func() { hot <- c.HotKeys(ctx, n) }()
	synctest.Wait()
	traffic()
	return <-hot
}

func TestHotKeysSeesTheLookupsThatStatsCounts(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RecordStats, cfg.Forecast = true, cfg.Shards == 1
		c := cachetest.Build(t, cfg)
		c.Get(1)
		hot := hotKeysDuring(t, c, 10, func() {
			load := cachetest.Returning(1, nil)
			c.GetOrAdd(1, 1)
			c.GetOrAdd(1, 1)
			c.Get(1)
			_, _ = c.GetOrLoad(t.Context(), 1, load)
			_, _, _ = c.Fetch(t.Context(), 1, load)
			_, _ = c.GetOrLoadMany(t.Context(), []int{1}, nil)
			_, release, _ := c.Acquire(t.Context(), 1, load)
			release()
			c.Get(2)
			c.Get(2)
			c.Add(3, 1)
			c.Peek(3)
		})
		require.Equal(t, []shardlru.HotKey[int]{{Key: 1, Hits: 6, Misses: 1}, {Key: 2, Misses: 2}}, hot)
	})
}

func TestHotKeysFindsTheTopOfConcurrentZipfTraffic(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		synctest.Test(t, func(t *testing.T) {
			cfg.RecordStats = true
			c, top := cachetest.Build(t, cfg), cachetest.Sized(20, 5)
			hot := hotKeysDuring(t, c, top, func() {
				cachetest.Together(4, func(id int) {
					zipf := rand.NewZipf(rand.New(rand.NewPCG(uint64(id), 0)), 1.1, 1, 1e6)
					for range cachetest.Sized(20_000, 1000) {
						if key := int(zipf.Uint64()); key%2 == 0 { // odd keys always miss
							c.GetOrAdd(key, 1)
						} else {
							c.Get(key)
						}
					}
				})
			})
			wrong := 0
			for _, h := range hot {
				require.Equal(t, h.Key%2 == 1, h.Hits == 0)
				if h.Key >= top {
					wrong++
				}
			}
			require.Len(t, hot, top)
			require.LessOrEqual(t, wrong, top/10)
		})
	})
}

func TestHotKeysIsNilOnlyWithoutRecordStats(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		require.Nil(t, cachetest.Build(t, cachetest.Config{Capacity: 1, Forecast: true}).HotKeys(t.Context(), 1))
		c := cachetest.Build(t, cachetest.Config{Capacity: 1, RecordStats: true})
		require.Equal(t, []shardlru.HotKey[int]{}, c.HotKeys(t.Context(), -1))
		require.Equal(t, []shardlru.HotKey[int]{}, hotKeysDuring(t, c, 1, func() {}))
	})
}

func TestHotKeysCopiesTheKeyOfGetBytes(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, shardlru.Config[string, int]{Capacity: 1, Policy: cfg.Policy, RecordStats: true})
		hot := hotKeysDuring(t, c, 2, func() {
			buffer := make([]byte, 3)
			for _, key := range []string{"one", "two", "one"} {
				shardlru.GetBytes(c, buffer[:copy(buffer, key)])
			}
			clear(buffer)
		})
		require.Equal(t, []shardlru.HotKey[string]{{Key: "one", Misses: 2}, {Key: "two", Misses: 1}}, hot)
	})
}
