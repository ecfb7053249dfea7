package shardlru_test

import (
	"bytes"
	"context"
	"math"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestNewNamesTheBadField(t *testing.T) {
	cases := map[string][]cachetest.Config{
		"Capacity": {{}, {Capacity: -1}, {Capacity: math.MinInt64}},
		"Shards":   {{Capacity: 1, Shards: -1}, {Capacity: 1, Shards: 65537}, {Capacity: 1, Shards: math.MaxInt}},
		"Policy": {
			{Capacity: 1, Policy: shardlru.LRUK(0)},
			{Capacity: 1, Policy: shardlru.LRUK(-1)},
			{Capacity: 1, Policy: shardlru.TwoQueue().WithHistory(0)},
			{Capacity: 1, Policy: shardlru.TwoQueue().WithHistory(1)},
			{Capacity: 1, Policy: shardlru.TwoQueue().WithHistory(math.NaN())},
			{Capacity: 1, Policy: shardlru.LRU().WithHistory(0.5)},
			{Capacity: 1, Policy: shardlru.Adaptive().WithHistory(0.5)},
		},
		"TTL":          {{Capacity: 1, TTL: -1}},
		"TTLFunc":      {{Capacity: 1, TTL: 1, TTLFunc: func(int, int) time.Duration { return 1 }}},
		"IdleTTL":      {{Capacity: 1, IdleTTL: -1}, {Shards: -1, IdleTTL: -1}},
		"RefreshAfter": {{Capacity: 1, RefreshAfter: -1}},
		"NotFoundTTL":  {{Capacity: 1, NotFoundTTL: -1}},
	}
	for field, configs := range cases {
		for _, cfg := range configs {
			c, err := shardlru.New(cfg)
			require.ErrorContains(t, err, " "+field, "%+v", cfg)
			require.Nil(t, c)
		}
	}
}

func TestShardCountIsAPowerOfTwo(t *testing.T) {
	for shards, want := range map[int]int{1: 1, 2: 2, 3: 4, 16: 16, 17: 32, 65536: 65536} {
		c := cachetest.Build(t, cachetest.Config{Capacity: 2, Shards: shards})
		require.Len(t, shardlru.ShardLens(c), want)
		cachetest.AddRange(c, 0, 3)
		require.Equal(t, 2, c.Len())
	}
	for _, capacity := range []int64{1, 255, 511, 512, 3000, 1e6, shardlru.Unbounded} {
		n := len(shardlru.ShardLens(cachetest.Build(t, cachetest.Config{Capacity: capacity})))
		require.Zero(t, n&(n-1))
		require.Equal(t, capacity < 512, n == 1)
	}
}

func TestExtremeSettingsWork(t *testing.T) {
	policies := []shardlru.Policy{{}, shardlru.LRUK(math.MaxInt), shardlru.TwoQueue().WithHistory(1e-300), shardlru.TwoQueue().WithHistory(0.999999), shardlru.Adaptive()}
	for _, policy := range policies {
		for _, capacity := range []int64{1, 5, shardlru.Unbounded - 1, shardlru.Unbounded} {
			c := cachetest.Build(t, cachetest.Config{
				Capacity: capacity, Policy: policy, RecordStats: true, Forecast: true,
				TTL: shardlru.Forever, IdleTTL: shardlru.Forever, RefreshAfter: shardlru.Forever, NotFoundTTL: shardlru.Forever,
			})
			for key := range 20 {
				c.Add(key, 1)
				c.Get(key)
			}
			require.EqualValues(t, min(capacity, 20), c.Len())
			cachetest.RequireTTL(t, c, 19, shardlru.Forever)
		}
	}
}

func TestNewNamesBadSettingsOfLoading(t *testing.T) {
	_, err := shardlru.New(cachetest.Config{Capacity: 1, LoadTimeout: -1, ErrorTTL: -1, MaxRefreshes: -1, RefreshAfter: 1, RefreshFunc: func(int, int) time.Duration { return 1 }})
	for _, field := range []string{"LoadTimeout", "ErrorTTL", "MaxRefreshes", "RefreshFunc"} {
		require.ErrorContains(t, err, field)
	}
}

// A fakeClock moves only when it is told to, and panics while it is broken.
type fakeClock struct {
	date   atomic.Pointer[time.Time]
	broken atomic.Bool
}

func clockAt(date time.Time) *fakeClock {
	f := new(fakeClock)
	f.date.Store(&date)
	return f
}

func (f *fakeClock) now() time.Time {
	if f.broken.Load() {
		panic("the clock is broken")
	}
	return *f.date.Load()
}

func (f *fakeClock) move(d time.Duration) {
	date := f.now().Add(d)
	f.date.Store(&date)
}

var oddDates = []time.Time{{}, time.Unix(-3600, 0), time.Unix(0, 0), time.Unix(1.8e9, 0), time.Unix(2e11, 0)}

func TestEveryTimeFollowsNow(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		synctest.Test(t, func(t *testing.T) {
			for _, start := range oddDates {
				for _, date := range oddDates {
					clock := clockAt(start)
					cfg.Now, cfg.TTL, cfg.RefreshAfter = clock.now, time.Hour, time.Minute
					cfg.NotFoundTTL, cfg.ErrorTTL = time.Minute, time.Minute
					c := cachetest.Build(t, cfg)
					c.Add(0, 0)
					clock.date.Store(&date)
					require.Equal(t, date.Sub(start) < time.Hour, c.Contains(0))
					c.Remove(0)
					requireTimesFollow(t, c, clock)
				}
			}
		})
	})
}

func requireTimesFollow(t *testing.T, c *cachetest.Cache, clock *fakeClock) {
	load := func(key, value int, err error) int {
		got, _ := c.GetOrLoad(t.Context(), key, cachetest.Returning(value, err))
		synctest.Wait()
		return got
	}
	load(1, 1, nil)
	load(2, 0, shardlru.ErrNotFound)
	load(3, 0, assert.AnError)
	cachetest.Elapse(61 * time.Second)
	clock.move(time.Minute - 1)
	require.Equal(t, []int{1, 0, 0, 1}, []int{load(1, 2, nil), load(2, 2, nil), load(3, 2, nil), load(1, 2, nil)})
	clock.move(1)
	require.Equal(t, []int{1, 2, 2, 2}, []int{load(1, 2, nil), load(2, 2, nil), load(3, 2, nil), load(1, 3, nil)})
	clock.move(time.Hour - 1)
	c.Cleanup()
	require.Equal(t, 3, c.Len())
	clock.move(1)
	c.Cleanup()
	require.Zero(t, c.Len())
}

func TestAStepBackRevivesNothing(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		clock := clockAt(time.Unix(0, 0))
		cfg.Now, cfg.IdleTTL = clock.now, time.Minute
		c := cachetest.Build(t, cfg)
		defer c.Close()
		c.Add(1, 1)
		clock.move(time.Minute)
		require.False(t, c.Contains(1))
		clock.move(-time.Hour)
		require.False(t, c.Contains(1))
	})
}

func TestTheSweepFollowsNowAndOutlivesItsPanics(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		clock := clockAt(time.Time{})
		cfg.Now, cfg.TTL = clock.now, time.Hour
		c, events := cachetest.Journaled(t, cfg)
		c.Add(1, 1)
		clock.move(time.Hour)
		clock.broken.Store(true)
		cachetest.Elapse(time.Minute)
		require.Empty(t, events.Take())
		clock.broken.Store(false)
		cachetest.Elapse(time.Second)
		require.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Expired)}, events.Take())
	})
}

func TestAPanicInNowLosesNothing(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		clock := clockAt(time.Time{})
		clock.broken.Store(true)
		cfg.Now, cfg.TTL, cfg.Weigher = clock.now, time.Hour, cachetest.WeighByValue
		c := cachetest.Build(t, cfg) // New does not call it
		clock.broken.Store(false)
		_, err := c.GetOrLoad(t.Context(), 1, func(context.Context, int) (int, error) {
			clock.broken.Store(true)
			return 5, nil
		})
		require.ErrorAs(t, err, new(*shardlru.PanicError))
		require.Panics(t, func() { _ = c.Resize(1) })
		require.LessOrEqual(t, c.Weight(), c.Capacity())
		clock.broken.Store(false)
		left, _ := c.TTL(1)
		require.Equal(t, time.Hour, left)
	})
}

func TestSnapshotsFollowNow(t *testing.T) {
	for _, date := range oddDates {
		clock := clockAt(date)
		cfg := cachetest.Config{Capacity: 10, Now: clock.now}
		from, to := cachetest.Build(t, cfg), cachetest.Build(t, cfg)
		from.AddWithTTL(1, 1, time.Minute)
		from.AddWithTTL(2, 2, time.Hour)
		var saved bytes.Buffer
		require.NoError(t, from.Save(&saved))
		clock.move(time.Minute)
		require.NoError(t, to.Restore(&saved))
		left, _ := to.TTL(2)
		require.InDelta(t, 59*time.Minute, left, 1, date)
		require.Equal(t, 1, to.Len())
		from.Close()
		to.Close()
	}
}
