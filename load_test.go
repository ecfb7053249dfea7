package shardlru_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// acquire holds key, which has the given value or is loaded with it.
func acquire(t *testing.T, c *cachetest.Cache, key, value int) (release func()) {
	t.Helper()
	got, release, err := c.Acquire(t.Context(), key, cachetest.Returning(value, nil))
	require.NoError(t, err)
	require.Equal(t, value, got)
	return release
}

func TestLastReleaseDeliversTheEvent(t *testing.T) {
	type way struct {
		why   shardlru.Reason
		leave func(*cachetest.Cache)
	}
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Weigher, cfg.TTL, cfg.RefreshAfter = cachetest.WeighByValue, time.Hour, time.Minute
		for name, way := range map[string]way{
			"Add":     {shardlru.Replaced, func(c *cachetest.Cache) { c.Add(1, 5) }},
			"Refresh": {shardlru.Replaced, func(c *cachetest.Cache) { _, _ = c.Refresh(t.Context(), 1, cachetest.Returning(5, nil)) }},
			"stale hit": {shardlru.Replaced, func(c *cachetest.Cache) {
				cachetest.Elapse(time.Minute)
				_, _ = c.GetOrLoad(t.Context(), 1, cachetest.Returning(5, nil))
			}},
			"Remove":     {shardlru.Removed, func(c *cachetest.Cache) { c.Remove(1) }},
			"Clear":      {shardlru.Removed, (*cachetest.Cache).Clear},
			"late Clear": {shardlru.Expired, func(c *cachetest.Cache) { c.Close(); cachetest.Elapse(time.Hour); c.Clear() }},
			"sweep":      {shardlru.Expired, func(*cachetest.Cache) { cachetest.Elapse(2 * time.Hour) }},
			"heavy Add":  {shardlru.Evicted, func(c *cachetest.Cache) { c.Add(2, 100) }},
			"Resize":     {shardlru.Evicted, func(c *cachetest.Cache) { require.NoError(t, c.Resize(1)) }},
		} {
			c, events := cachetest.Journaled(t, cfg)
			loaded, hit := acquire(t, c, 1, 7), acquire(t, c, 1, 7)
			way.leave(c)
			synctest.Wait()
			value, _ := c.Peek(1)
			require.NotEqual(t, 7, value, name)
			loaded()
			loaded()
			require.Empty(t, events.Take(), name)
			hit()
			require.Equal(t, cachetest.Events{cachetest.Left(1, 7, way.why)}, events.Take(), name)
			c.Close()
		}
	})
}

func TestPanicInTheEventsOfAnAcquireLeavesNoHold(t *testing.T) {
	c, events := cachetest.Journaled(t, cachetest.Config{Capacity: 1, OnEvict: func(key, _ int, _ shardlru.Reason) {
		if key == 1 {
			panic("boom")
		}
	}})
	c.Add(1, 1)
	_, _, err := c.Acquire(t.Context(), 2, cachetest.Returning(2, nil))
	require.ErrorAs(t, err, new(*shardlru.PanicError))
	c.Clear()
	require.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Evicted), cachetest.Left(2, 2, shardlru.Removed)}, events.Take())
}

func TestHitThroughAcquireMakesOneAllocation(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		c, loader := cachetest.Build(t, cfg), cachetest.Returning(7, nil)
		require.LessOrEqual(t, testing.AllocsPerRun(1000, func() {
			_, release, _ := c.Acquire(t.Context(), 1, loader)
			release()
		}), 1.0)
	})
}
