package flight_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/url"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// missingRow claims to be ErrNotFound without wrapping it.
type missingRow struct{ cause error }

func (missingRow) Error() string        { return "no such row" }
func (missingRow) Is(target error) bool { return target == shardlru.ErrNotFound }
func (e missingRow) Unwrap() error      { return e.cause }

func TestBatchErrorsLoseNoValueAndInventNoAbsence(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.NotFoundTTL, cfg.RecordStats = time.Hour, true
		c := cachetest.Build(t, cfg)
		load := func(keys []int, err error) (map[int]int, error) {
			return c.GetOrLoadMany(t.Context(), keys, func(context.Context, []int) (map[int]int, error) {
				return map[int]int{1: 10, 2: 20}, err
			})
		}
		got, err := load([]int{1, 2, 3}, fmt.Errorf("row 3: %w", shardlru.ErrNotFound))
		require.NoError(t, err)
		require.Equal(t, map[int]int{1: 10, 2: 20}, got)
		cachetest.RequireHolds(t, c, 2, 20)

		_, err = load([]int{3, 4}, errors.Join(shardlru.ErrNotFound, cachetest.ErrBackend))
		require.ErrorIs(t, err, cachetest.ErrBackend)
		require.EqualValues(t, 1, c.Stats().LoadErrors)
		for key, want := range map[int]error{3: shardlru.ErrNotFound, 4: nil} {
			_, err = c.GetOrLoad(t.Context(), key, cachetest.Returning(7, nil))
			require.Equal(t, want, err)
		}
	})
}

func TestBatchThatFailsInPartLosesNoValueAndInventsNoAbsence(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.NotFoundTTL = time.Hour
		c := newRig(t, cfg)
		batch, first, second := c.getMany(t.Context(), 1, 2), c.get(1), c.get(2)
		c.started().answerEach(map[int]int{1: 10}, errors.Join(shardlru.ErrNotFound, &fs.PathError{Err: cachetest.ErrBackend}))
		first.requireResult(t, 10, nil)
		for _, err := range []error{batch.err, second.err} {
			require.ErrorIs(t, err, cachetest.ErrBackend)
			require.ErrorAs(t, err, new(*fs.PathError))
			require.NotErrorIs(t, err, shardlru.ErrNotFound)
		}
		c.requireEnd(map[int]int{1: 10})
	})
}

func TestWhichErrorsAreAbsences(t *testing.T) {
	wrap := func(err error) error { return fmt.Errorf("row: %w", err) }
	notFound, mixed := shardlru.ErrNotFound, errors.Join(shardlru.ErrNotFound, sql.ErrNoRows)
	with := func(errs ...error) (joined []error) {
		for _, err := range errs {
			joined = append(joined, errors.Join(notFound, wrap(err)))
		}
		return joined
	}
	dial := func(err error) error { return &url.Error{Op: "Get", Err: &net.OpError{Op: "dial", Err: err}} }
	noHost := &net.DNSError{Err: "no such host", IsNotFound: true}
	for _, kind := range []struct {
		forOne, forBatch bool
		errs             []error
	}{
		{true, true, []error{notFound, wrap(wrap(notFound)), missingRow{}, missingRow{sql.ErrNoRows}, wrap(errors.Join(notFound, wrap(notFound)))}},
		{true, false, []error{mixed, wrap(mixed), errors.Join(notFound, mixed), fmt.Errorf("%w: %w", sql.ErrNoRows, notFound)}},
		{true, false, with(&fs.PathError{Err: syscall.ENOENT}, noHost, dial(noHost), io.EOF, &url.Error{Err: cachetest.ErrBackend}, cachetest.ErrBackend)},
		{false, false, with(
			dial(os.NewSyscallError("connect", syscall.ECONNREFUSED)), dial(cachetest.ErrBackend), dial(&net.DNSError{IsTemporary: true}),
			syscall.ECONNREFUSED, syscall.ECONNRESET, &fs.PathError{Err: syscall.EPIPE}, net.ErrClosed, &url.Error{Err: io.EOF},
			io.ErrUnexpectedEOF, io.ErrClosedPipe, driver.ErrBadConn, errors.Join(dial(noHost), syscall.ECONNRESET),
		)},
		{false, false, []error{
			missingRow{syscall.ECONNREFUSED},
			sql.ErrNoRows, errors.Join(notFound, context.Canceled), missingRow{wrap(context.DeadlineExceeded)},
			errors.Join(&fs.PathError{Err: notFound}, wrap(os.ErrDeadlineExceeded)), wrap(&shardlru.PanicError{Value: notFound}),
		}},
	} {
		for _, err := range kind.errs {
			c := cachetest.Build(t, cachetest.Config{Capacity: 10, NotFoundTTL: time.Hour})
			_, got := c.GetOrLoad(t.Context(), 1, cachetest.Returning(0, err))
			require.Equal(t, err, got)
			_, got = c.GetOrLoadMany(t.Context(), []int{2}, func(context.Context, []int) (map[int]int, error) { return nil, err })
			require.Equal(t, kind.forBatch, got == nil, err)
			for key, absent := range map[int]bool{1: kind.forOne, 2: kind.forBatch} {
				_, got = c.GetOrLoad(t.Context(), key, cachetest.Returning(7, nil))
				require.Equal(t, absent, errors.Is(got, notFound), err)
			}
			c.Close()
		}
	}
}

func TestPanicErrorUnwrapsToAnErrorThatWasPanicked(t *testing.T) {
	require.ErrorIs(t, &shardlru.PanicError{Value: fs.ErrClosed}, fs.ErrClosed)
	require.NoError(t, (&shardlru.PanicError{Value: "boom"}).Unwrap())
}

func TestBatchThatJoinsAFailureDoesNotMatchErrNotFound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cachetest.Build(t, cachetest.Config{Capacity: 10, ErrorTTL: time.Minute})
		_, _ = c.GetOrLoad(t.Context(), 1, func(context.Context, int) (int, error) {
			return 0, errors.Join(shardlru.ErrNotFound, context.DeadlineExceeded)
		})
		_, err := c.GetOrLoadMany(t.Context(), []int{1, 2}, func(context.Context, []int) (map[int]int, error) {
			return map[int]int{2: 2}, nil
		})
		require.Error(t, err)
		require.NotErrorIs(t, err, shardlru.ErrNotFound)
	})
}

func TestAbsenceAfterCancellationIsNotRemembered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := cachetest.Build(t, cachetest.Config{Capacity: 10, NotFoundTTL: time.Minute})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, _ = c.GetOrLoad(ctx, 1, func(ctx context.Context, _ int) (int, error) {
			<-ctx.Done()
			return 0, errors.Join(shardlru.ErrNotFound, errors.New("pq: canceling statement due to user request"))
		})
		synctest.Wait()
		_, err := c.GetOrLoad(t.Context(), 1, func(context.Context, int) (int, error) { return 7, nil })
		require.NoError(t, err)
	})
}
