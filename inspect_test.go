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

func TestInspectFollowsAValueThroughItsLife(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RecordStats, cfg.Weigher, cfg.RefreshAfter, cfg.TTL = true, cachetest.WeighByValue, time.Minute, time.Hour
		c, answer := cachetest.Build(t, cfg), make(chan error)
		load := func(context.Context, int) (int, error) { return 7, <-answer }
		fetch := func() { _, _, _ = c.Fetch(t.Context(), 1, load) }
		requireInfo := func(after time.Duration, want shardlru.Info) {
			t.Helper()
			cachetest.Elapse(after)
			stats := c.Stats()
			require.Equal(t, want, c.Inspect(1))
			require.Equal(t, stats, c.Stats())
		}
		requireInfo(0, shardlru.Info{})
		go fetch()
		requireInfo(0, shardlru.Info{Outcome: shardlru.Joined, Loading: true})
		answer <- nil
		requireInfo(time.Second, shardlru.Info{Outcome: shardlru.Hit, Weight: 7, ExpiresIn: time.Hour - time.Second, StaleIn: 59 * time.Second})
		stale := shardlru.Info{Outcome: shardlru.Stale, Weight: 7, ExpiresIn: 59 * time.Minute}
		requireInfo(59*time.Second, stale)
		fetch()
		stale.Loading = true
		requireInfo(0, stale)
		answer <- cachetest.ErrBackend
		stale.Loading = false
		requireInfo(0, stale)
		requireInfo(59*time.Minute, shardlru.Info{})
	})
}

func TestInspectTellsWhenAMissWouldNotJoinALoad(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for _, cfg.FinishLoads = range []bool{false, true} {
			c := cachetest.Build(t, cfg)
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			_, _ = c.GetOrLoad(ctx, 1, func(context.Context, int) (int, error) { <-t.Context().Done(); return 1, nil })
			cancel()
			if cfg.FinishLoads {
				require.Equal(t, shardlru.Info{Outcome: shardlru.Joined, Loading: true}, c.Inspect(1))
				cachetest.Elapse(time.Minute)
			}
			require.Equal(t, shardlru.Info{Loading: true}, c.Inspect(1), "it is cancelled, or taken for hung")
			c.Remove(1)
			require.Zero(t, c.Inspect(1))
		}
	})
}

func TestInspectShowsWhatIsRemembered(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.NotFoundTTL, cfg.ErrorTTL = time.Minute, time.Minute
		c := cachetest.Build(t, cfg)
		for key, err := range []error{shardlru.ErrNotFound, cachetest.ErrBackend} {
			_, _ = c.GetOrLoad(t.Context(), key, cachetest.Returning(0, err))
			cachetest.Elapse(59 * time.Second)
			require.Equal(t, shardlru.Info{Outcome: shardlru.Remembered, ExpiresIn: time.Second, StaleIn: shardlru.Forever, Err: err}, c.Inspect(key))
			cachetest.Elapse(time.Second)
			require.Zero(t, c.Inspect(key))
		}
	})
}

func TestInspectIsNoUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cachetest.Build(t, cachetest.Config{Capacity: 2, Policy: shardlru.LRU(), Shards: 1})
		cachetest.AddRange(c, 0, 2)
		require.Equal(t, shardlru.Info{Outcome: shardlru.Hit, Weight: 1, ExpiresIn: shardlru.Forever, StaleIn: shardlru.Forever}, c.Inspect(0))
		c.Add(2, 1)
		require.False(t, c.Contains(0))

		c = cachetest.Build(t, cachetest.Config{Capacity: 2, IdleTTL: time.Minute})
		c.Add(0, 1)
		for _, left := range []time.Duration{40 * time.Second, 20 * time.Second, 0} {
			cachetest.Elapse(20 * time.Second)
			require.Equal(t, left, c.Inspect(0).ExpiresIn)
		}
	})
}
