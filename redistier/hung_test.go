package redistier

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// hasty returns a cache whose leases are overdue from their first renewal.
func (s *server) hasty(options ...option) *Cache[string] {
	c := s.tier(options...)
	c.overdueAfter = time.Millisecond
	return c
}

func TestRivalTakesOverFromAHungLoader(t *testing.T) {
	t.Parallel()
	for _, where := range []string{"same process", "another process"} {
		t.Run(where, func(t *testing.T) {
			t.Parallel()
			s := start(t)
			c := s.hasty()
			_, stuck := hold(t, c, "k")
			if where == "another process" {
				c = s.tier()
			} else {
				eventually(t, "the lease is overdue", func() bool { return s.do("HGET", prefix+"k", "shardlru:overdue") != nil })
			}
			assert.Equal(t, result{value: "rival"}, loads(t, c, "k", constant("rival")))
			assert.Equal(t, result{value: "rival"}, receive(t, stuck), "the hung load's callers are served too")
		})
	}
}

func TestLoadThatARivalEndsFailsNoCaller(t *testing.T) {
	t.Parallel()
	s, hung, slow := start(t), newGate(t), newGate(t)
	c := s.hasty(withFinishLoads, withStats)
	first := goLoad(t.Context(), c, "1", func(ctx context.Context, _ string) (string, error) {
		hung.entered <- ctx
		<-ctx.Done()
		return "", ctx.Err()
	})
	receive(t, hung.entered)

	// The batch joins that load, and is still waiting for its other key when a rival wins.
	var rows map[string]string
	failure := make(chan error, 1)
	go func() {
		var err error
		rows, err = c.GetOrLoadMany(t.Context(), []string{"1", "2"}, func(ctx context.Context, keys []string) (map[string]string, error) {
			slow.pass(ctx)
			return rowsOf(keys...), nil
		})
		failure <- err
	}()
	receive(t, slow.entered)
	s.do("SET", prefix+"1", "row 1")
	assert.Equal(t, result{value: "row 1"}, receive(t, first))
	eventually(t, "the hung load has ended", func() bool { return c.Stats().Loads == 1 })
	slow.open()
	require.NoError(t, receive(t, failure))
	assert.Equal(t, rowsOf("1", "2"), rows)
}

func TestSlowLoadStillStoresAfterATakeover(t *testing.T) {
	t.Parallel()
	s := start(t)
	slow, done := hold(t, s.hasty(), "k")
	other := s.tier()
	require.ErrorIs(t, loads(t, other, "k", failing(errBoom)).err, errBoom)
	rival, rivalDone := hold(t, other, "k")
	slow.open()
	assert.Equal(t, result{value: "loaded"}, receive(t, done))
	assert.Equal(t, "loaded", s.do("GET", prefix+"k"))
	rival.open()
	receive(t, rivalDone)
}

func TestWriteBeatsBothTheOverdueLoadAndItsRival(t *testing.T) {
	t.Parallel()
	s := start(t)
	slow, done := hold(t, s.hasty(), "k")
	rival, rivalDone := hold(t, s.tier(), "k")
	s.do("DEL", prefix+"k")
	slow.open()
	rival.open()
	receive(t, done)
	receive(t, rivalDone)
	assert.Zero(t, s.do("DBSIZE"))
}

func TestCallerLoadsForItselfAfterTwoLeases(t *testing.T) {
	s := start(t)
	c := s.tier()
	s.putLease("k", "first")
	waiter := goLoad(t.Context(), c, "k", constant("own"))
	for _, token := range []string{"second", "third"} {
		awaiting(t, c, "k")
		require.Empty(t, waiter)
		reads := s.info("cmdstat_pttl:calls")
		s.do("HSET", prefix+"k", "shardlru:lease", token)
		eventually(t, "the waiter reads again", func() bool { return s.info("cmdstat_pttl:calls") > reads })
	}
	assert.Equal(t, result{value: "own"}, receive(t, waiter))
	assert.Equal(t, "third", s.do("HGET", prefix+"k", "shardlru:lease"), "without the lease it stores nothing")
}

func TestFleetThatKeepsFailingServesEveryCaller(t *testing.T) {
	s := start(t)
	var callers sync.WaitGroup
	for range 16 {
		c := s.tier()
		callers.Go(func() {
			for range 3 {
				ctx, cancel := context.WithTimeout(t.Context(), patience)
				_, err := c.GetOrLoad(ctx, "k", func(context.Context, string) (string, error) {
					time.Sleep(50 * time.Millisecond)
					return "", errBoom
				})
				cancel()
				assert.ErrorIs(t, err, errBoom)
			}
		})
	}
	callers.Wait()
	assert.Zero(t, s.do("DBSIZE"))
}

func TestLoadTimeout(t *testing.T) {
	for _, redis := range []string{"up", "down"} {
		t.Run(redis, func(t *testing.T) {
			s, g := start(t), newGate(t)
			c := s.tier(withStats, func(cfg *Config[string]) { cfg.Local.LoadTimeout = 200 * time.Millisecond })
			if redis == "down" {
				s.Kill()
			}
			assert.ErrorIs(t, loads(t, c, "k", g.before(constant("late"))).err, context.DeadlineExceeded)
			loaderCtx := receive(t, g.entered)
			receive(t, loaderCtx.Done())
			assert.ErrorIs(t, loaderCtx.Err(), context.DeadlineExceeded)
			eventually(t, "the failure is counted", func() bool { return c.Stats().LoadErrors == 1 })
			eventually(t, "the lease is given up", c.holdsNoLease)
			eventually(t, "a new load", func() bool { return loads(t, c, "k", constant("next")).value == "next" })
		})
	}
}

func TestAbandonedLoadsErrorReachesNoLaterCaller(t *testing.T) {
	s, first, second := start(t), newGate(t), newGate(t)
	c := s.tier(withStats)
	s.Kill()
	ctx, cancel := context.WithCancel(t.Context())
	left := goLoad(ctx, c, "k", first.before(failing(context.Canceled)))
	receive(t, first.entered)
	cancel()
	receive(t, left)

	later := goLoad(t.Context(), c, "k", second.before(constant("v")))
	receive(t, second.entered)
	first.open()
	eventually(t, "the first load has ended", func() bool { return c.Stats().Loads == 1 })
	show(c, "other") // gives its result the time to go astray
	second.open()
	assert.Equal(t, result{value: "v"}, receive(t, later))
}
