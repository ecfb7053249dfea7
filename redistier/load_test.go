package redistier

import (
	"context"
	"fmt"
	"maps"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
)

// checkOneLoad has 16 tiers, with 4 callers each, miss one key at once.
func checkOneLoad(t *testing.T, s *server, loadTime time.Duration) {
	var tiers []*Cache[string]
	for range 16 {
		tiers = append(tiers, s.tier())
	}
	g := newGate(t)
	var results []<-chan result
	for i := range 4 * len(tiers) {
		results = append(results, goLoad(t.Context(), tiers[i%len(tiers)], "k", g.before(constant("v"))))
	}
	receive(t, g.entered)
	time.AfterFunc(loadTime, g.open)
	for _, done := range results {
		assert.Equal(t, result{value: "v"}, receive(t, done))
	}
	assert.EqualValues(t, 1, g.calls.Load())
}

func TestFleetLoadsOnce(t *testing.T) { checkOneLoad(t, start(t), 0) }

func TestLoadLongerThanTheLeaseIsStillOneLoad(t *testing.T) {
	t.Parallel()
	checkOneLoad(t, start(t), leaseTTL+renewEvery)
}

// changesToAHash adds the writes that leave a lease or an absence in place, but void.
func changesToAHash() map[string]change {
	all := maps.Clone(changes)
	all["later EXPIRE"] = command(absent, "EXPIRE", prefix+"k", "1000")
	all["PERSIST"] = command(absent, "PERSIST", prefix+"k")
	return all
}

func TestWriteDuringALoadWins(t *testing.T) {
	for name, change := range changesToAHash() {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			c, other := s.tier(), s.tier()
			g, done := hold(t, c, "k")
			assert.Equal(t, absent, show(c, "k"), "Get does not wait for a load")
			change.make(s, other)
			g.open()
			assert.Equal(t, result{value: "loaded"}, receive(t, done))
			assert.Equal(t, change.want, show(c, "k"))
			assert.Equal(t, change.want, show(other, "k"))
		})
	}
}

func TestCallerAfterAWriteDoesNotJoinTheOlderLoad(t *testing.T) {
	for name, change := range changes {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			c := s.tier()
			g, done := hold(t, c, "k")
			change.make(s, s.tier())
			assert.Equal(t, result{value: "new"}, loads(t, c, "k", constant("new")))
			g.open()
			receive(t, done)
			assert.Equal(t, "new", s.do("GET", prefix+"k"))
		})
	}
}

func TestLoserLeavesTheNextLeaseAlone(t *testing.T) {
	s := start(t)
	c := s.tier()
	first, firstDone := hold(t, c, "k")
	require.NoError(t, c.Remove(t.Context(), "k"))
	second, secondDone := hold(t, c, "k")
	first.open()
	receive(t, firstDone)
	assert.Equal(t, "hash", s.do("TYPE", prefix+"k"))
	second.open()
	receive(t, secondDone)
	assert.Equal(t, "loaded", s.do("GET", prefix+"k"))
}

func TestFailedLoadReleasesTheLease(t *testing.T) {
	for name, tc := range map[string]struct {
		fail func() error
		want error // nil: a PanicError
	}{
		"error":       {func() error { return errBoom }, errBoom},
		"ErrNotFound": {func() error { return fmt.Errorf("no row: %w", shardlru.ErrNotFound) }, shardlru.ErrNotFound},
		"panic":       {fail: func() error { panic("boom") }},
		"Goexit":      {fail: func() error { runtime.Goexit(); return nil }},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			c, other := s.tier(), s.tier()
			load := func(context.Context, string) (string, error) { return "", tc.fail() }
			if err := loads(t, c, "k", load).err; tc.want != nil {
				assert.ErrorIs(t, err, tc.want)
			} else {
				assert.ErrorAs(t, err, new(*shardlru.PanicError))
			}
			assert.Zero(t, s.do("EXISTS", prefix+"k"))

			g := newGate(t)
			failed := goLoad(t.Context(), c, "k", g.before(load))
			receive(t, g.entered)
			waiter := goLoad(t.Context(), other, "k", constant("second"))
			awaiting(t, other, "k")
			g.open()
			assert.Error(t, receive(t, failed).err)
			assert.Equal(t, result{value: "second"}, receive(t, waiter))
		})
	}
}

func TestCancelledHolderReleasesTheLeaseThoughItsLoaderGoesOn(t *testing.T) {
	s, g := start(t), newGate(t)
	ctx, cancel := context.WithCancel(t.Context())
	done := goLoad(ctx, s.tier(), "k", g.before(constant("late")))
	loaderCtx := receive(t, g.entered)
	cancel()
	assert.ErrorIs(t, receive(t, done).err, context.Canceled)
	receive(t, loaderCtx.Done())
	eventually(t, "the lease is gone", func() bool { return s.do("EXISTS", prefix+"k") == int64(0) })
	assert.Contains(t, s.do("INFO", "commandstats"), "cmdstat_del:", "it did not just expire")
}

func TestWaiterHonoursItsContext(t *testing.T) {
	s := start(t)
	c, other := s.tier(), s.tier()
	g, done := hold(t, c, "k")
	for _, tier := range []*Cache[string]{c, other} {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		assert.ErrorIs(t, receive(t, goLoad(ctx, tier, "k", constant("wrong"))).err, context.DeadlineExceeded)
		cancel()
	}
	g.open()
	assert.Equal(t, result{value: "loaded"}, receive(t, done))
	assert.Equal(t, "loaded", show(other, "k"))
}

func TestLoaderMayLoadOtherKeysButNotItsOwn(t *testing.T) {
	c := start(t).tier()
	via := func(key string) loader {
		return func(ctx context.Context, _ string) (string, error) { return c.GetOrLoad(ctx, key, constant("inner")) }
	}
	assert.Equal(t, result{value: "inner"}, loads(t, c, "a", via("b")))
	assert.ErrorContains(t, loads(t, c, "c", via("c")).err, "that it is loading")
}

func TestDeadHolderIsReplaced(t *testing.T) {
	t.Parallel()
	s := start(t)
	dying, other := s.tier(), s.tier()
	hold(t, dying, "k")
	waiter := goLoad(t.Context(), other, "k", constant("second"))
	awaiting(t, other, "k")
	dying.redis.Close() // to Redis, the same as the death of its process
	assert.Equal(t, result{value: "second"}, receive(t, waiter))
	assert.Equal(t, "second", s.do("GET", prefix+"k"))
}

func withFinishLoads(cfg *Config[string]) { cfg.Local.FinishLoads = true }

// upAndDown runs test with a server that works, and with one that dies once test
// calls ready.
func upAndDown(t *testing.T, test func(t *testing.T, s *server, ready func())) {
	t.Run("Redis up", func(t *testing.T) { test(t, start(t), func() {}) })
	t.Run("Redis down", func(t *testing.T) {
		s := start(t)
		test(t, s, s.Kill)
	})
}

// abandon starts a load of key that waits at a gate, and leaves it.
func abandon(t *testing.T, c *Cache[string], key string) (g *gate, loaderCtx context.Context) {
	g = newGate(t)
	ctx, leave := context.WithCancel(t.Context())
	done := goLoad(ctx, c, key, g.before(constant("loaded")))
	loaderCtx = receive(t, g.entered)
	leave()
	require.ErrorIs(t, receive(t, done).err, context.Canceled)
	return g, loaderCtx
}

func TestFinishLoadsServesALaterCaller(t *testing.T) {
	upAndDown(t, func(t *testing.T, s *server, ready func()) {
		c := s.tier(withFinishLoads)
		ready()
		g, loaderCtx := abandon(t, c, "k")
		later := goLoad(t.Context(), c, "k", constant("wrong"))
		show(c, "other") // gives a cancellation the time to arrive
		require.NoError(t, loaderCtx.Err())
		g.open()
		assert.Equal(t, result{value: "loaded"}, receive(t, later))

		_, loaderCtx = abandon(t, c, "closed")
		c.Close()
		receive(t, loaderCtx.Done())
	})
}

func TestFinishLoadsStoresWithNobodyWaiting(t *testing.T) {
	s := start(t)
	g, _ := abandon(t, s.tier(withFinishLoads), "k")
	g.open()
	assert.Equal(t, result{value: "loaded"}, loads(t, s.tier(), "k", constant("wrong")))
}

func TestFinishLoadsEndsAHungLoad(t *testing.T) {
	t.Parallel()
	s := start(t)
	hasty := s.hasty(withFinishLoads)
	timed := s.tier(withFinishLoads, func(cfg *Config[string]) { cfg.Local.LoadTimeout = 500 * time.Millisecond })
	for key, c := range map[string]*Cache[string]{"overdue": hasty, "timed out": timed} {
		_, loaderCtx := abandon(t, c, key)
		assert.Equal(t, result{value: "rival"}, loads(t, s.tier(), key, constant("rival")))
		receive(t, loaderCtx.Done())
		eventually(t, "the lease has ended", c.holdsNoLease)
	}
}
