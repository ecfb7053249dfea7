package flight_test

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/shardlru/shardlru/internal/flight"
)

func TestSharedSharesALoadUntilItIsForgottenAndKeepsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared, b := flight.NewShared[int, int](flight.Options[int]{}), newBackend()
		get := func() *caller[int] {
			return startCall(t.Context(), func(ctx context.Context) (int, error) { return shared.Do(ctx, 1, b.one) })
		}
		for _, forget := range []func(){func() { shared.Forget(1) }, shared.ForgetAll} {
			batch := startCall(t.Context(), func(ctx context.Context) (map[int]int, error) { return shared.DoMany(ctx, []int{1, 2}, b.many) })
			early, old := get(), b.only(t)
			forget()
			late, current := get(), b.only(t)
			old.give(1)
			batch.requireResult(t, map[int]int{1: 1, 2: 1}, nil)
			early.requireResult(t, 1, nil)
			current.give(2)
			late.requireResult(t, 2, nil)
		}
	})
}
