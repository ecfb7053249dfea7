package flight_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestKeptLoaderContextKeepsNeitherValueNorCache(t *testing.T) {
	var kept context.Context
	c := cachetest.Build(t, shardlru.Config[int, *[64]byte]{Capacity: 10})
	value, err := c.GetOrLoad(t.Context(), 1, func(ctx context.Context, _ int) (*[64]byte, error) {
		kept = ctx
		return new([64]byte), nil
	})
	require.NoError(t, err)
	requireCollected(t, weak.Make(c))
	requireCollected(t, weak.Make(value))
	runtime.KeepAlive(kept)
}

func TestDerivedContextsEndWithTheLoadWheneverTheyAreMade(t *testing.T) {
	for _, want := range []error{context.Canceled, context.DeadlineExceeded} {
		synctest.Test(t, func(t *testing.T) {
			c := newRig(t, cachetest.Config{Capacity: 1, LoadTimeout: time.Second})
			callers, cancel := context.WithCancelCause(context.WithValue(t.Context(), tenantKey{}, "kept"))
			defer cancel(nil)
			c.getIn(callers, 1)
			load := c.started()
			goroutines := runtime.NumGoroutine()
			early, stopEarly := context.WithCancel(load.ctx)
			defer stopEarly()
			require.LessOrEqual(t, runtime.NumGoroutine(), goroutines)
			require.True(t, context.AfterFunc(load.ctx, func() { t.Error("a stopped function ran") })())
			require.NoError(t, load.ctx.Err())

			if errors.Is(want, context.Canceled) {
				cancel(cachetest.ErrBackend)
			}
			cachetest.Elapse(time.Second)
			late, stopLate := context.WithCancel(load.ctx)
			defer stopLate()
			for _, ctx := range []context.Context{load.ctx, early, late} {
				<-ctx.Done()
				require.Equal(t, []error{want, want}, []error{ctx.Err(), context.Cause(ctx)})
				require.Equal(t, "kept", ctx.Value(tenantKey{}))
			}
			require.Contains(t, fmt.Sprint(load.ctx), "shardlru")
			load.fail(want)
		})
	}
}

func TestLoaderContextForgetsAFunctionThatIsStopped(t *testing.T) {
	c, b := cachetest.Build(t, cachetest.Config{Capacity: 1}), newBackend()
	go func() { _, _ = c.GetOrLoad(t.Context(), 1, b.one) }()
	load := <-b
	defer func() { load.reply <- func() (map[int]int, error) { return nil, nil } }()

	value := new([64]byte)
	stop := context.AfterFunc(load.ctx, func() { value[0]++ })
	require.True(t, stop())
	requireCollected(t, weak.Make(value))
}
