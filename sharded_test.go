package shardlru_test

import (
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestMust(t *testing.T) {
	require.EqualValues(t, 3, shardlru.Must(shardlru.New(cachetest.Config{Capacity: 3})).Capacity())
	require.PanicsWithError(t, "shardlru: Capacity must be positive, got 0", func() { shardlru.Must(shardlru.New(cachetest.Config{})) })
}

func TestDroppedCachesAreCollected(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var events atomic.Int64
		var dropped []weak.Pointer[cachetest.Cache]
		before := goleak.IgnoreCurrent()
		for i := range 1000 {
			var c *cachetest.Cache
			c = cachetest.Build(t, cachetest.Config{
				Capacity: 10, Policy: []shardlru.Policy{shardlru.LRU(), shardlru.TwoQueue(), shardlru.Adaptive()}[i%3], Shards: 1 + i%4, TTL: time.Hour,
				OnEvict: func(int, int, shardlru.Reason) { events.Add(1); c.Len() },
			})
			_, _ = c.GetOrLoad(t.Context(), 1, cachetest.Returning(1, nil))
			dropped = append(dropped, weak.Make(c))
		}
		cachetest.Elapse(time.Minute)
		goleak.VerifyNone(t, before)
		cachetest.LiveHeap()
		require.False(t, slices.ContainsFunc(dropped, func(p weak.Pointer[cachetest.Cache]) bool { return p.Value() != nil }))
		cachetest.Elapse(2 * time.Hour)
		require.Zero(t, events.Load())
	})
}

func TestClosedCacheWorksWithoutTimers(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.TTL = time.Second
		c, events := cachetest.Journaled(t, cfg)
		c.Add(1, 1)
		c.Close()
		c.Close()
		for key := 1; key < 3; key++ {
			cachetest.RequireHolds(t, c, key, 1)
			cachetest.Elapse(time.Hour)
			require.Empty(t, events.Take())
			require.False(t, c.Contains(key))
			c.Cleanup()
			require.Equal(t, cachetest.Events{cachetest.Left(key, 1, shardlru.Expired)}, events.Take())
			c.Clear()
			c.Add(key+1, 1)
		}
	})
}

func TestCloseDoesNotWaitAndMayComeFromACallback(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		var c *cachetest.Cache
		resume := make(chan struct{})
		cfg.OnEvict = func(int, int, shardlru.Reason) { c.Close(); <-resume }
		c, events := cachetest.Journaled(t, cfg)
		c.AddWithTTL(1, 1, time.Second)
		c.AddWithTTL(2, 1, time.Minute)
		cachetest.Elapse(time.Second + sweepGrace)
		c.Close()
		close(resume)
		cachetest.Elapse(time.Hour)
		require.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Expired)}, events.Take())
	})
}

func TestEveryMethodWorksDuringAndAfterClose(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		s := &storm{t: t, tickets: make([]receipt, 10_000)}
		cfg.Capacity, cfg.TTL, cfg.RefreshAfter, cfg.OnEvict = stormCapacity, 3*stormBeat, stormBeat, s.onEvict
		s.calm.Store(true)
		s.c = cachetest.Build(t, cfg)
		cachetest.Together(4, func(id int) {
			for i := range 400 {
				if s.operate(i%7*4, (i+25*id)%100); i == 200 {
					s.c.Close()
					_ = s.c.Resize(stormCapacity - int64(id))
				}
			}
		})
		cachetest.Elapse(time.Minute)
		s.c.Cleanup()
		require.Zero(t, s.c.Len())
	})
}
