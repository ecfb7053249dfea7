package flight

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestRefreshesAreLimitedUntilOneEndsOrIsAMinuteOld(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{RefreshAfter: time.Hour, MaxRefreshes: 1})
		c.values = map[int]int{1: 0, 2: 0, 3: 0}
		c.refresh(4) // it is absent, and must not use up the one place
		c.refresh(1)
		c.refresh(2)
		c.started().give(1)
		c.refresh(2)
		hung := c.started()
		elapse(time.Minute - 1)
		c.refresh(3)
		require.Empty(t, c.calls)
		elapse(1)
		c.refresh(3)
		last := c.started()
		hung.give(2)
		c.refresh(1)
		last.give(3)
		c.requireEnd(map[int]int{1: 1, 2: 2, 3: 3})
	})
}

func TestHungRefreshGetsARivalAndCloseCancelsBoth(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{RefreshAfter: time.Hour, MaxRefreshes: 8})
		c.values[1] = 0
		c.refresh(1)
		hung := c.started()
		elapse(time.Minute - 1)
		c.refresh(1)
		require.Empty(t, c.calls)
		elapse(1)
		c.refresh(1)
		rival := c.started()
		require.NoError(t, hung.ctx.Err())
		c.Close()
		for _, load := range []*loaderCall{hung, rival} {
			require.Error(t, load.ctx.Err())
			load.give(7)
		}
		c.requireEnd(map[int]int{1: 0})
	})
}

func TestRefreshReportsItsTimeoutOnce(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		reports := make(chan error, 4)
		c := build(options{RefreshAfter: time.Hour, MaxRefreshes: 8, Timeout: time.Second, OnRefreshError: func(_ int, err error) { reports <- err }})
		c.values[1] = 0
		c.refresh(1)
		slow := c.started()
		elapse(time.Second)
		require.Equal(t, context.DeadlineExceeded, <-reports)
		elapse(maxRetryPause - 1)
		c.refresh(1)
		require.Empty(t, c.calls)
		elapse(1)
		c.refresh(1)
		slow.fail(errBackend)
		c.started().give(2)
		require.Empty(t, reports)
		c.requireEnd(map[int]int{1: 2})
	})
}
