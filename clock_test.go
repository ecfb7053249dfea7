package shardlru

import (
	"bytes"
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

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
	bothReadPaths(t, func(t *testing.T, cfg intConfig) {
		synctest.Test(t, func(t *testing.T) {
			for _, start := range oddDates {
				for _, date := range oddDates {
					clock := clockAt(start)
					cfg.Now, cfg.TTL, cfg.RefreshAfter = clock.now, time.Hour, time.Minute
					cfg.NotFoundTTL, cfg.ErrorTTL = time.Minute, time.Minute
					c := build(t, cfg)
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

func requireTimesFollow(t *testing.T, c *Cache[int, int], clock *fakeClock) {
	load := func(key, value int, err error) int {
		got, _ := c.GetOrLoad(t.Context(), key, returning(value, err))
		synctest.Wait()
		return got
	}
	load(1, 1, nil)
	load(2, 0, ErrNotFound)
	load(3, 0, assert.AnError)
	elapse(61 * time.Second)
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
	bothReadPaths(t, func(t *testing.T, cfg intConfig) {
		clock := clockAt(time.Unix(0, 0))
		cfg.Now, cfg.IdleTTL = clock.now, time.Minute
		c := build(t, cfg)
		defer c.Close()
		c.Add(1, 1)
		clock.move(time.Minute)
		require.False(t, c.Contains(1))
		clock.move(-time.Hour)
		require.False(t, c.Contains(1))
	})
}

func TestTheSweepFollowsNowAndOutlivesItsPanics(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		clock := clockAt(time.Time{})
		cfg.Now, cfg.TTL = clock.now, time.Hour
		c, events := journaled(t, cfg)
		c.Add(1, 1)
		clock.move(time.Hour)
		clock.broken.Store(true)
		elapse(time.Minute)
		require.Empty(t, events.take())
		clock.broken.Store(false)
		elapse(time.Second)
		require.Equal(t, departures{{1, 1, Expired}}, events.take())
	})
}

func TestAPanicInNowLosesNothing(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		clock := clockAt(time.Time{})
		clock.broken.Store(true)
		cfg.Now, cfg.TTL, cfg.Weigher = clock.now, time.Hour, weighByValue
		c := build(t, cfg) // New does not call it
		clock.broken.Store(false)
		_, err := c.GetOrLoad(t.Context(), 1, func(context.Context, int) (int, error) {
			clock.broken.Store(true)
			return 5, nil
		})
		require.ErrorAs(t, err, new(*PanicError))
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
		cfg := intConfig{Capacity: 10, Now: clock.now}
		from, to := build(t, cfg), build(t, cfg)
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
