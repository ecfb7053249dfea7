package flight_test

import (
	"context"
	"runtime"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestTimeoutFreesTheWaitersAndTheKey(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.LoadTimeout = time.Second
		c := newRig(t, cfg)
		first, second := c.get(1), c.get(1)
		slow := c.started()
		cachetest.Elapse(time.Second - 1)
		require.True(t, first.waiting())
		cachetest.Elapse(1)
		first.requireResult(t, 0, context.DeadlineExceeded)
		second.requireResult(t, 0, context.DeadlineExceeded)
		require.Equal(t, context.DeadlineExceeded, slow.ctx.Err())

		third := c.get(1)
		next := c.started()
		slow.give(1)
		third.requireResult(t, 1, nil)
		next.fail(context.Canceled)
		c.requireEnd(map[int]int{1: 1})
		require.Equal(t, shardlru.Stats{Misses: 3, Loads: 2, LoadErrors: 1, LoadTime: time.Second}, c.Stats())
	})
}

func TestLoaderThatNoticesItsDeadlineFirstIsATimeoutToo(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.LoadTimeout = time.Second
		c := newRig(t, cfg)
		for range 50 {
			_, err := c.GetOrLoad(t.Context(), 1, func(ctx context.Context, _ int) (int, error) {
				<-ctx.Done()
				return 0, cachetest.ErrBackend
			})
			require.Equal(t, context.DeadlineExceeded, err)
		}
	})
}

func TestLoadTimeoutAndErrorTTLShieldTheBackEnd(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.LoadTimeout, cfg.ErrorTTL = time.Second, time.Minute
		for name, overtake := range overtakers {
			c, b := cachetest.Build(t, cfg), newBackend()
			first := b.get(t.Context(), c, 1)
			cachetest.Elapse(time.Second)
			first.requireResult(t, 0, context.DeadlineExceeded)
			b.get(t.Context(), c, 1).requireResult(t, 0, context.DeadlineExceeded)
			b.only(t).answer(0, cachetest.ErrBackend)

			overtake(c)
			if c.SetTTL(1, 1) {
				cachetest.Elapse(1)
			}
			_, err := c.GetOrLoad(t.Context(), 1, func(context.Context, int) (int, error) { panic("boom") })
			require.ErrorAs(t, err, new(*shardlru.PanicError), name)
			_, err = c.GetOrLoad(t.Context(), 1, cachetest.Returning(7, nil))
			require.NoError(t, err, name)
		}
	})
}

func TestEachLoadTimesOutAtItsOwnDeadline(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.LoadTimeout = time.Second
		c, start := cachetest.Build(t, cfg), time.Now()
		cachetest.Together(40, func(id int) {
			begins := time.Duration(id*id) * 7 * time.Millisecond
			time.Sleep(begins)
			_, err := c.GetOrLoad(t.Context(), id, func(context.Context, int) (int, error) {
				time.Sleep(time.Duration(id%3) * 600 * time.Millisecond)
				return 1, nil
			})
			assert.Equal(t, id%3 == 2, err != nil)
			assert.Equal(t, min(time.Duration(id%3)*600*time.Millisecond, time.Second), time.Since(start)-begins)
		})
		cachetest.Elapse(time.Second)
	})
}

func TestTimerKeepsNeitherValueNorCache(t *testing.T) {
	c := cachetest.Build(t, shardlru.Config[int, *[64]byte]{Capacity: 10, LoadTimeout: time.Hour})
	value, err := c.GetOrLoad(t.Context(), 1, func(ctx context.Context, _ int) (*[64]byte, error) {
		ctx.Done()
		return new([64]byte), nil
	})
	require.NoError(t, err)
	c.Remove(1)
	requireCollected(t, weak.Make(value))
	requireCollected(t, weak.Make(c))
}

func requireCollected[T any](t *testing.T, p weak.Pointer[T]) {
	t.Helper()
	require.Eventually(t, func() bool { // the load's goroutine may not have ended yet
		runtime.GC()
		return p.Value() == nil
	}, 30*time.Second, time.Millisecond)
}
