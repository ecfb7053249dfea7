package shardlru

import (
	"context"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// refreshing returns a cache whose key 1, of value 1, has begun to refresh after
// a minute of its hour's life.
func refreshing(t *testing.T, cfg intConfig) (*Cache[int, int], *journal[int, int], backend, *request) {
	cfg.RefreshAfter, cfg.TTL = time.Minute, time.Hour
	c, events := journaled(t, cfg)
	b := newBackend()
	c.Add(1, 1)
	elapse(time.Minute - 1)
	b.get(t.Context(), c, 1).requireResult(t, 1, nil)
	require.Empty(t, b)
	elapse(1)
	ctx, cancel := context.WithCancel(t.Context())
	b.get(ctx, c, 1).requireResult(t, 1, nil)
	cancel()
	return c, events, b, b.only(t)
}

func TestSlowRefreshRunsOnceWhileReadsGetTheOldValue(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c, events, b, refresh := refreshing(t, cfg)
		readOld := func(want int) {
			together(10, func(int) {
				for range 100 {
					got, _ := c.GetOrLoad(t.Context(), 1, b.one)
					assert.Equal(t, want, got)
					time.Sleep(time.Second / 2) // it is not yet taken for hung
				}
			})
		}
		readOld(1)
		require.NoError(t, refresh.ctx.Err(), "only Close cancels a refresh")
		refresh.answer(2, nil)
		require.Empty(t, b)
		require.Equal(t, departures{{1, 1, Replaced}}, events.take())
		requireTTL(t, c, 1, time.Hour)

		elapse(time.Minute)
		readOld(2)
		b.only(t).answer(3, nil)
		requireHolds(t, c, 1, 3)
	})
}

func TestWriteDuringARefreshWins(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		for name, overtake := range overtakers {
			for _, outcome := range []error{nil, ErrNotFound} {
				c, events, _, refresh := refreshing(t, cfg)
				overtake(c)
				want, _ := c.Peek(1)
				events.take()
				refresh.answer(7, outcome)
				got, _ := c.Peek(1)
				require.Equal(t, want, got, name)
				require.Equal(t, map[error]departures{nil: {{1, 7, Rejected}}}[outcome], events.take(), name)
			}
		}
	})
}

func TestFailedRefreshKeepsTheValueAndIsRetriedAfterAPause(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		failures := make(chan error, 2)
		cfg.OnRefreshError = func(key int, err error) {
			assert.Equal(t, 1, key)
			failures <- err
			panic("dropped")
		}
		c, _, b, refresh := refreshing(t, cfg)
		refresh.answer(0, errBackend)
		require.ErrorIs(t, <-failures, errBackend)
		b.get(t.Context(), c, 1).requireResult(t, 1, nil)
		require.Empty(t, b)

		elapse(time.Minute)
		b.get(t.Context(), c, 1).requireResult(t, 1, nil)
		b.only(t).end(func() (int, error) { panic("boom") })
		require.ErrorAs(t, <-failures, new(*PanicError))
		requireTTL(t, c, 1, 58*time.Minute)
	})
}

func TestRefreshThatFindsNothingRemovesTheEntry(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.NotFoundTTL = time.Minute
		cfg.OnRefreshError = func(int, error) { t.Error("an absence is no failure") }
		c, events, b, refresh := refreshing(t, cfg)
		refresh.answer(0, ErrNotFound)
		require.Equal(t, departures{{1, 1, Removed}}, events.take())
		b.get(t.Context(), c, 1).requireResult(t, 0, ErrNotFound)
	})
}

func TestMissJoinsTheRefreshOfAnExpiredEntry(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		resume := make(chan struct{})
		defer close(resume)
		cfg.OnRefreshError = func(int, error) { <-resume }
		for value, outcome := range []error{errBackend, nil} {
			c, _, b, refresh := refreshing(t, cfg)
			c.SetTTL(1, time.Second)
			elapse(time.Second)
			joiner := b.get(t.Context(), c, 1)
			require.Empty(t, b)
			refresh.answer(value, outcome)
			joiner.requireResult(t, value, outcome)
			require.Equal(t, outcome == nil, c.Contains(1))
		}
	})
}

func TestBatchRefreshesItsStaleKeysTogether(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		failed := make(chan int, 3)
		cfg.RefreshAfter = time.Minute
		cfg.OnRefreshError = func(key int, _ error) { failed <- key; runtime.Goexit() }
		c, b := build(t, cfg), newBackend()
		addRange(c, 0, 3)
		elapse(time.Minute)
		c.Add(2, 1)
		b.getMany(t.Context(), c, 0, 1, 2).requireResult(t, map[int]int{0: 1, 1: 1, 2: 1}, nil)
		refresh := b.only(t)
		require.ElementsMatch(t, []int{0, 1}, refresh.keys)
		refresh.answer(0, errBackend)
		require.Len(t, failed, 2)
	})
}

func TestCloseCancelsARefreshAndDiscardsItsResult(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.OnRefreshError = func(int, error) { t.Error("a discarded failure was reported") }
		for _, outcome := range []error{nil, ErrNotFound, context.Canceled} {
			c, events, b, refresh := refreshing(t, cfg)
			c.Add(2, 1)
			c.Close()
			require.Error(t, refresh.ctx.Err())
			refresh.answer(7, outcome)
			elapse(10 * time.Minute)
			b.getMany(t.Context(), c, 1, 2).requireResult(t, map[int]int{1: 1, 2: 1}, nil)
			require.Empty(t, b)
			require.Empty(t, events.take())
		}
	})
}

func TestCallersDoNotDependOnARefreshThatCloseCancelled(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c, _, b, refresh := refreshing(t, cfg)
		c.SetTTL(1, time.Second)
		elapse(time.Second)
		early := b.get(t.Context(), c, 1)
		c.Close()
		later := b.get(t.Context(), c, 1)
		b.only(t).answer(8, nil)
		later.requireResult(t, 8, nil)
		refresh.answer(7, nil)
		early.requireResult(t, 8, nil)
		requireHolds(t, c, 1, 8)
	})
}

func TestFailureOfABeatenRefreshDoesNotPostponeTheNext(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c, _, b, beaten := refreshing(t, cfg)
		c.Add(1, 2)
		elapse(time.Minute - 1)
		beaten.answer(0, errBackend)
		elapse(1)
		b.get(t.Context(), c, 1).requireResult(t, 2, nil)
		b.only(t).answer(3, nil)
		requireHolds(t, c, 1, 3)
	})
}
