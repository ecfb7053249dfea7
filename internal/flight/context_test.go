package flight

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestContextActsTheSameWheneverDoneIsFirstCalled(t *testing.T) {
	type tag struct{}
	for _, want := range []error{context.Canceled, context.DeadlineExceeded} {
		for _, early := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				callers, cancel := context.WithCancelCause(context.WithValue(t.Context(), tag{}, "kept"))
				cancel(errBackend)
				ctx := &loadContext{values: callers, deadline: time.Now().Add(time.Second)}
				var child context.Context
				derive := func() {
					var stop func()
					child, stop = context.WithCancel(ctx)
					t.Cleanup(stop)
				}
				if early {
					derive()
				}
				require.NoError(t, ctx.Err())
				if errors.Is(want, context.Canceled) {
					ctx.end(want)
				}
				time.Sleep(time.Second)
				ctx.end(context.DeadlineExceeded)
				ctx.end(context.Canceled)
				require.Equal(t, want, context.Cause(ctx))
				if !early {
					derive()
				}
				<-child.Done()
				require.Equal(t, []error{want, want}, []error{ctx.Err(), child.Err()})
				require.Equal(t, "kept", child.Value(tag{}))
				require.Contains(t, fmt.Sprint(child), "shardlru")
			})
		}
	}
}
