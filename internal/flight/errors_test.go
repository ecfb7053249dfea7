package flight_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/cachetest"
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
