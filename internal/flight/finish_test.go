package flight_test

import (
	"context"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestCallbackPanicDuringALoadBecomesAnError(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for _, fail := range []func(){func() { panic("boom") }, runtime.Goexit} {
			var failure *shardlru.PanicError
			cfg.Capacity = 2
			cfg.OnEvict = func(int, int, shardlru.Reason) { fail() }
			cfg.Weigher = func(key, value int) int64 {
				if key == 1 && value == 7 {
					fail()
				}
				return 1
			}
			c, events := cachetest.Journaled(t, cfg)
			b := newBackend()
			batch := b.getMany(t.Context(), c, 1, 2)
			b.only(t).answer(7, nil)
			require.ErrorAs(t, batch.err, &failure)
			cachetest.RequireHolds(t, c, 2, 7)

			batch = b.getMany(t.Context(), c, 1, 3, 4)
			b.only(t).answer(8, nil)
			require.ErrorAs(t, batch.err, &failure)
			require.Len(t, events.Take(), 2)
			require.Equal(t, 2, c.Len())
		}
	})
}

func TestCallbackOfALoadMayLoadTheSameKey(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		var c *cachetest.Cache
		cfg.Weigher = cachetest.WeighByValue
		cfg.OnEvict = func(key, _ int, _ shardlru.Reason) { _, _ = c.GetOrLoad(t.Context(), key, cachetest.Returning(1, nil)) }
		c = cachetest.Build(t, cfg)
		startCall(t.Context(), func(ctx context.Context) (int, error) { return c.GetOrLoad(ctx, 1, cachetest.Returning(101, nil)) }).requireResult(t, 101, nil)
		cachetest.RequireHolds(t, c, 1, 1)
	})
}

func TestBlockedCallbackDoesNotHoldACallerPastItsDeadline(t *testing.T) {
	for _, cfg := range []cachetest.Config{
		{Capacity: 1, Weigher: func(int, int) int64 { time.Sleep(time.Minute); return 1 }},
		{Capacity: 1, TTLFunc: func(int, int) time.Duration { time.Sleep(time.Minute); return shardlru.Forever }},
		{Capacity: 1, OnEvict: func(int, int, shardlru.Reason) { time.Sleep(time.Minute) }},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := cachetest.Build(t, cfg)
			c.Add(2, 2)
			start := time.Now()
			_, _ = getWithin(time.Second, c, cachetest.Returning(7, nil))
			require.Equal(t, time.Second, time.Since(start))
			cachetest.Elapse(time.Hour)
		})
	}
}

func TestValueThatIsNeverStoredIsHeldToo(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Weigher = cachetest.WeighByValue
		c, events := cachetest.Journaled(t, cfg)
		_, heavy, err := c.Acquire(t.Context(), 2, cachetest.Returning(101, nil))
		require.NoError(t, err)

		b := newBackend()
		wait := func(ctx context.Context) *caller[func()] {
			return startCall(ctx, func(ctx context.Context) (func(), error) {
				_, release, err := c.Acquire(ctx, 1, b.one)
				return release, err
			})
		}
		impatient, cancel := context.WithCancel(t.Context())
		early, first, second := wait(impatient), wait(t.Context()), wait(t.Context())
		cancel()
		c.Remove(1)
		b.only(t).answer(7, nil)
		require.ErrorIs(t, early.err, context.Canceled)
		early.value()
		first.value()
		require.Empty(t, events.Take())
		second.value()
		heavy()
		require.Equal(t, cachetest.Events{cachetest.Left(1, 7, shardlru.Rejected), cachetest.Left(2, 101, shardlru.Rejected)}, events.Take())
	})
}

func TestEachWaiterThatAcquiresGetsOneHold(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		acquire := func() *caller[func()] {
			return startCall(t.Context(), func(ctx context.Context) (func(), error) {
				_, release, err := c.Acquire(ctx, 1, c.backend.one)
				return release, err
			})
		}
		c.get(1)
		holders := []*caller[func()]{acquire(), acquire()}
		acquire().cancel()
		c.started().give(7)
		c.Remove(1)
		for _, holder := range holders {
			require.Empty(t, c.events.Take())
			holder.value()
			holder.value()
		}
		require.Equal(t, cachetest.Events{cachetest.Left(1, 7, shardlru.Removed)}, c.events.Take())
	})
}

func TestAcquireThatFailsInACallbackKeepsNoHold(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity = 1
		cfg.OnEvict = func(key, _ int, _ shardlru.Reason) {
			if key == 2 {
				panic("boom")
			}
		}
		c, events := cachetest.Journaled(t, cfg)
		c.Add(2, 2)
		_, _, err := c.Acquire(t.Context(), 1, cachetest.Returning(7, nil))
		require.ErrorAs(t, err, new(*shardlru.PanicError))
		c.Remove(1)
		require.Equal(t, cachetest.Events{cachetest.Left(2, 2, shardlru.Evicted), cachetest.Left(1, 7, shardlru.Removed)}, events.Take())
	})
}

func TestFailureIsNotRememberedWhileANewerLoadRuns(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.ErrorTTL = time.Minute
		c := newRig(t, cfg)
		early := c.get(1)
		older := c.started()
		c.reload(1)
		newer := c.started()
		older.fail(cachetest.ErrBackend)
		late := c.get(1)
		newer.give(7)
		early.requireResult(t, 0, cachetest.ErrBackend)
		late.requireResult(t, 7, nil)
	})
}
