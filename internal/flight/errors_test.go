package flight

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// missingRow claims to be ErrNotFound without wrapping it.
type missingRow struct{ cause error }

func (missingRow) Error() string        { return "no such row" }
func (missingRow) Is(target error) bool { return target == ErrNotFound }
func (e missingRow) Unwrap() error      { return e.cause }

func TestAnErrorIsAnAbsenceOnlyIfAllOfItIs(t *testing.T) {
	wrap := func(err error) error { return fmt.Errorf("row: %w", err) }
	for _, err := range []error{ErrNotFound, wrap(wrap(ErrNotFound)), missingRow{}, missingRow{errBackend}, wrap(errors.Join(ErrNotFound, wrap(ErrNotFound)))} {
		require.True(t, absent(err), err)
	}
	mixed := errors.Join(ErrNotFound, errBackend)
	for _, err := range []error{errBackend, mixed, wrap(mixed), errors.Join(ErrNotFound, mixed), fmt.Errorf("%w: %w", errBackend, ErrNotFound)} {
		require.False(t, absent(err), err)
	}
}

func TestBatchThatFailsInPartLosesNoValueAndInventsNoAbsence(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{NotFoundTTL: time.Hour})
		batch, first, second := c.getMany(t.Context(), 1, 2), c.get(1), c.get(2)
		c.started().end(map[int]int{1: 10}, errors.Join(ErrNotFound, &fs.PathError{Err: errBackend}))
		first.got(10, nil)
		for _, who := range []*caller{batch, second} {
			who.got(0, errBackend)
			require.ErrorAs(t, who.err, new(*fs.PathError))
			require.NotErrorIs(t, who.err, ErrNotFound)
		}
		c.requireEnd(map[int]int{1: 10})
	})
}

func TestErrorTTLRemembersOnlyFailuresOfTheBackEnd(t *testing.T) {
	bubbles(t, func(_ *testing.T, build newCache) {
		c := build(options{ErrorTTL: time.Minute, Timeout: time.Second})
		for _, err := range []error{ErrNotFound, fmt.Errorf("query: %w", context.Canceled), fmt.Errorf("inner: %w", errPanic)} {
			c.get(1)
			c.started().fail(err)
		}
		c.get(1)
		c.started().reply <- func() (map[int]int, error) { panic("boom") }
		elapse(0)
		c.get(1).leave()
		c.started().fail(errBackend) // a driver's own word for a cancellation
		c.get(1)
		c.remove(1)
		c.started().fail(errBackend)
		c.requireEnd(map[int]int{})

		c.get(1)
		c.started().fail(errBackend)
		c.get(2)
		slow := c.started()
		elapse(time.Minute - 1)
		c.get(1).got(0, errBackend)
		c.get(2).got(0, context.DeadlineExceeded)
		slow.give(2)
		elapse(1)
		c.get(1)
		c.started().give(1)
		c.requireEnd(map[int]int{1: 1, 2: 2})
	})
}

func TestMarksAreBoundedListedAndSwept(t *testing.T) {
	bubbles(t, func(t *testing.T, build newCache) {
		c := build(options{NotFoundTTL: time.Minute, ErrorTTL: time.Second})
		c.getMany(t.Context(), 0, 1, 2, 3, 4, 5, 6, 7, 8, 9)
		c.started().end(nil, nil)
		c.get(10)
		c.started().fail(errBackend)
		c.load(t.Context(), 9, Reload)
		require.ElementsMatch(t, []int{2, 3, 4, 5, 6, 7, 8, 9, 10}, c.slot.AppendKeys(nil))
		c.started().fail(errBackend)
		c.get(9).got(0, ErrNotFound)

		require.Equal(t, c.sweepBy, c.slot.NextDue())
		require.True(t, c.slot.Sweep(c.sweepBy, 1))
		require.Len(t, c.slot.AppendKeys(nil), 8)
		require.False(t, c.slot.Sweep(c.slot.NextDue(), 7))
		require.True(t, c.slot.Sweep(c.slot.NextDue(), 7))
		c.requireEnd(map[int]int{})
	})
}
