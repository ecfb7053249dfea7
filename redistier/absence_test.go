package redistier

import (
	"context"
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
)

func withAbsences(cfg *Config[string]) { cfg.Local.NotFoundTTL = time.Hour }

func failing(err error) loader {
	return func(context.Context, string) (string, error) { return "", err }
}

func TestAbsenceIsSharedUntilAnyWrite(t *testing.T) {
	t.Parallel()
	for name, change := range changesToAHash() {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			c, other := s.tier(withAbsences), s.tier(withAbsences)
			noRow := fmt.Errorf("no row: %w", shardlru.ErrNotFound)
			assert.Equal(t, result{err: noRow}, loads(t, other, "k", failing(noRow)))
			assert.ErrorIs(t, loads(t, c, "k", constant("wrong")).err, shardlru.ErrNotFound)

			s.do("CONFIG", "RESETSTAT")
			assert.ErrorIs(t, loads(t, c, "k", constant("wrong")).err, shardlru.ErrNotFound)
			assert.Equal(t, absent, show(c, "k"))
			assert.NotContains(t, s.do("INFO", "commandstats"), "eval", "the absence has a local copy")
			assert.Zero(t, c.Len())

			change.make(s, other)
			show(c, "other") // its reply comes after the invalidation
			assert.Equal(t, change.want, show(c, "k"))
			assert.Equal(t, result{value: "new"}, loads(t, c, "k", constant("new")))
		})
	}
}

func TestAbsenceLosesToAWriteDuringItsLoad(t *testing.T) {
	t.Parallel()
	for name, change := range changesToAHash() {
		t.Run(name, func(t *testing.T) {
			s, g := start(t), newGate(t)
			c := s.tier(withAbsences)
			done := goLoad(t.Context(), c, "k", g.before(failing(shardlru.ErrNotFound)))
			receive(t, g.entered)
			change.make(s, s.tier())
			g.open()
			assert.ErrorIs(t, receive(t, done).err, shardlru.ErrNotFound)
			assert.Zero(t, s.count("hash"))
			assert.Equal(t, result{value: "new"}, loads(t, c, "k", constant("new")))
		})
	}
}

func TestAbsenceExpires(t *testing.T) {
	t.Parallel()
	c := start(t).tier(func(cfg *Config[string]) { cfg.Local.NotFoundTTL = 100 * time.Millisecond })
	require.ErrorIs(t, loads(t, c, "k", failing(shardlru.ErrNotFound)).err, shardlru.ErrNotFound)
	eventually(t, "a new load", func() bool { return loads(t, c, "k", constant("v")).value == "v" })
}

func TestAbsenceBindsOnlyCachesThatAskForIt(t *testing.T) {
	s := start(t)
	require.Error(t, loads(t, s.tier(withAbsences), "k", failing(shardlru.ErrNotFound)).err)
	assert.Equal(t, result{value: "v"}, loads(t, s.tier(), "k", constant("v")))
}

func TestWhichErrorsAreAnAbsence(t *testing.T) {
	s := start(t)
	c := s.tier(withAbsences)
	for key, tc := range map[string]struct {
		err    error
		absent bool
	}{
		"wrapped":   {fmt.Errorf("%w: %w", shardlru.ErrNotFound, errBoom), true},
		"joined":    {errors.Join(errBoom, shardlru.ErrNotFound), true},
		"cancelled": {errors.Join(shardlru.ErrNotFound, context.Canceled), false},
		"timed out": {errors.Join(shardlru.ErrNotFound, os.ErrDeadlineExceeded), false},
		"panicked":  {&shardlru.PanicError{Value: shardlru.ErrNotFound}, false},
	} {
		err := loads(t, c, key, failing(tc.err)).err
		assert.ErrorIs(t, err, tc.err, key)
		assert.Equal(t, tc.absent, loads(t, c, key, constant("v")).value != "v", key)
	}
}

func TestAbsentKeysDoNotFillTheTrackingTable(t *testing.T) {
	for _, rights := range [][]string{leastRights, {"+@all", "-client|caching"}} {
		s := start(t)
		c := s.tier(s.asUser(rights...), withNoFault(t))
		for _, key := range numbered(0, 50) {
			require.Equal(t, absent, show(c, "read"+key))
			require.Error(t, loads(t, c, "loaded"+key, failing(shardlru.ErrNotFound)).err)
		}
		s.do("SET", prefix+"k", "v")
		warm(t, c, "k", "v")
		assert.LessOrEqual(t, s.info("tracking_total_keys"), 2, "k, and the key that New tried")
		s.do("DEL", prefix+"k")
		becomes(t, c, "k", absent)
	}
}
