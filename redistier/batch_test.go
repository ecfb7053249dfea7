package redistier

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
)

// A database has a row for each key that does not end in 0, and records the
// batches that it is asked for.
type database struct {
	mu      sync.Mutex
	batches [][]string
}

func rowsOf(keys ...string) map[string]string {
	rows := map[string]string{}
	for _, key := range keys {
		if !strings.HasSuffix(key, "0") {
			rows[key] = "row " + key
		}
	}
	return rows
}

func (db *database) load(_ context.Context, keys []string) (map[string]string, error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.batches = append(db.batches, keys)
	return rowsOf(keys...), nil
}

type batchLoader = func(context.Context, []string) (map[string]string, error)

func loadsMany(t *testing.T, c *Cache[string], load batchLoader, keys ...string) (map[string]string, error) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	return c.GetOrLoadMany(ctx, keys, load)
}

func checkRows(t *testing.T, c *Cache[string], load batchLoader, keys ...string) {
	rows, err := loadsMany(t, c, load, keys...)
	assert.NoError(t, err)
	assert.Equal(t, rowsOf(keys...), rows)
}

func TestBatchAsksOnceForWhatIsMissing(t *testing.T) {
	s, db := start(t), new(database)
	c := s.tier()
	s.do("MSET", prefix+"local", "row local", prefix+"remote", "row remote")
	warm(t, c, "local", "row local")
	checkRows(t, c, db.load)
	checkRows(t, c, func(ctx context.Context, keys []string) (map[string]string, error) {
		rows, err := db.load(ctx, keys)
		rows["unasked"] = "ignored"
		return rows, err
	}, "local", "1", "remote", "2", "1", "10", "local")
	assert.Equal(t, [][]string{{"1", "2", "10"}}, db.batches)
	assert.Equal(t, []any{"row 1", "row 2"}, s.do("MGET", prefix+"1", prefix+"2"))
	assert.EqualValues(t, 4, s.do("DBSIZE"))
}

// checkOverlappingBatches has 16 tiers ask at once for 40 of 100 keys each.
func checkOverlappingBatches(t *testing.T, s *server) {
	var tiers []*Cache[string]
	for range 16 {
		tiers = append(tiers, s.tier(withAbsences, withNoFault(t)))
	}
	db, random := new(database), rand.New(rand.NewPCG(1, 2))
	want, got := map[string]int{}, map[string]int{}
	var callers sync.WaitGroup
	for _, c := range tiers {
		keys := numbered(100, 200)
		random.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
		for _, key := range keys[:40] {
			want[key] = 1
		}
		callers.Go(func() { checkRows(t, c, db.load, keys[:40]...) })
	}
	callers.Wait()
	for _, batch := range db.batches {
		for _, key := range batch {
			got[key]++
		}
	}
	assert.Equal(t, want, got)
}

func TestOverlappingBatchesLoadEachKeyOnce(t *testing.T) { checkOverlappingBatches(t, start(t)) }

func TestBatchIsPipelined(t *testing.T) {
	s, db := start(t), new(database)
	claims := &sentCount{word: millis(leaseTTL)}
	c := s.tier(claims.option)
	s.do("CLIENT", "PAUSE", millis(patience), "WRITE") // no claim is answered
	var caller sync.WaitGroup
	caller.Go(func() { checkRows(t, c, db.load, numbered(0, 50)...) })
	eventually(t, "a claim is sent behind one that has no reply", func() bool { return claims.get() >= 2 })
	s.do("CLIENT", "UNPAUSE")
	caller.Wait()
	assert.Len(t, db.batches, 1)
}

func TestBatchLoadsItsOwnKeysBeforeItWaits(t *testing.T) {
	s, g, db := start(t), newGate(t), new(database)
	failed := goLoad(t.Context(), s.tier(), "1", g.before(failing(errBoom)))
	receive(t, g.entered)
	c := s.tier()
	var caller sync.WaitGroup
	caller.Go(func() { checkRows(t, c, db.load, "1", "2") })
	awaiting(t, c, "1")
	assert.Equal(t, "row 2", s.do("GET", prefix+"2"))
	g.open()
	receive(t, failed)
	caller.Wait()
	assert.Equal(t, [][]string{{"2"}, {"1"}}, db.batches)
}

func TestBatchesWhoseLoadersNeedEachOthersKeys(t *testing.T) {
	t.Parallel()
	s := start(t)
	var holding, callers sync.WaitGroup
	holding.Add(2)
	for needed, keys := range map[string][]string{"b": {"a", "d"}, "d": {"b", "c"}} {
		c := s.tier()
		callers.Go(func() {
			checkRows(t, c, func(ctx context.Context, keys []string) (map[string]string, error) {
				holding.Done()
				holding.Wait()
				_, err := c.GetOrLoad(ctx, needed, constant("row "+needed))
				return rowsOf(keys...), err
			}, keys...)
		})
	}
	callers.Wait()
	assert.Equal(t, 4, s.count("string"))
}

func TestBatchWhoseLoaderNeedsOneOfItsOwnKeys(t *testing.T) {
	s := start(t)
	c := s.tier()
	checkRows(t, c, func(ctx context.Context, keys []string) (map[string]string, error) {
		_, err := c.GetOrLoad(ctx, "3", func(ctx context.Context, _ string) (string, error) {
			_, err := c.GetOrLoad(ctx, "2", constant("row 2"))
			return "row 3", err
		})
		return rowsOf(keys...), err
	}, "1", "2")
	assert.Equal(t, 3, s.count("string"))
}

func TestBatchsErrorCountsEvenWithEveryValue(t *testing.T) {
	s := start(t)
	_, err := loadsMany(t, s.tier(), func(_ context.Context, keys []string) (map[string]string, error) {
		return rowsOf(keys...), errBoom
	}, "1", "2")
	assert.ErrorIs(t, err, errBoom)
	assert.Equal(t, 2, s.count("string"))
}

func TestBatchStoresWhatItLoadedDespiteAnError(t *testing.T) {
	for name, tc := range map[string]struct {
		err    error
		absent bool
	}{
		"failure":     {errBoom, false},
		"ErrNotFound": {fmt.Errorf("key 3: %w", shardlru.ErrNotFound), true},
		"both":        {errors.Join(shardlru.ErrNotFound, errBoom), false},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			rows, err := loadsMany(t, s.tier(withAbsences), func(context.Context, []string) (map[string]string, error) {
				return rowsOf("1", "2"), tc.err
			}, "1", "2", "3")
			if tc.absent {
				require.NoError(t, err)
			} else {
				assert.ErrorIs(t, err, errBoom)
				assert.NotErrorIs(t, err, shardlru.ErrNotFound)
			}
			assert.Equal(t, rowsOf("1", "2"), rows)
			assert.Equal(t, 2, s.count("string"))
			assert.Equal(t, tc.absent, s.count("hash") == 1)
		})
	}
}

func TestBatchThatPanicsLeavesNoLease(t *testing.T) {
	s := start(t)
	_, err := loadsMany(t, s.tier(), func(context.Context, []string) (map[string]string, error) { panic("boom") }, "1", "2")
	assert.ErrorAs(t, err, new(*shardlru.PanicError))
	assert.Zero(t, s.do("DBSIZE"))
}

func TestWriteDuringABatchWinsItsKeyAlone(t *testing.T) {
	s := start(t)
	checkRows(t, s.tier(), func(_ context.Context, keys []string) (map[string]string, error) {
		return rowsOf(keys...), s.try("DEL", prefix+"1").Error()
	}, "1", "2")
	assert.Equal(t, []any{nil, "row 2"}, s.do("MGET", prefix+"1", prefix+"2"))
}

func TestBatchLoadsAloneWhileRedisIsDown(t *testing.T) {
	s, db, errs := start(t), new(database), make(chan error, 1)
	c := s.tier(withErrors(errs))
	s.Kill()
	checkRows(t, c, db.load, "1", "2", "10")
	assert.Len(t, db.batches, 1)
	assert.Error(t, receive(t, errs))
}

func TestBatchThatFailsReturnsWhatItHas(t *testing.T) {
	s := start(t)
	c := s.tier()
	s.do("MSET", prefix+"local", "row local", prefix+"remote", "row remote")
	warm(t, c, "local", "row local")
	fails := func(loaded string, want ...string) {
		rows, err := loadsMany(t, c, func(context.Context, []string) (map[string]string, error) {
			return rowsOf(loaded), errBoom
		}, append(want, "lost")...)
		assert.ErrorIs(t, err, errBoom)
		assert.Equal(t, rowsOf(want...), rows)
	}
	fails("1", "local", "remote", "1")

	s.putLease("leased", "token")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	rows, err := c.GetOrLoadMany(ctx, []string{"local", "leased"}, new(database).load)
	assert.ErrorIs(t, err, context.Canceled)
	assert.Equal(t, rowsOf("local"), rows)

	s.Kill()
	fails("2", "2")
	rows, _ = c.GetOrLoadMany(ctx, []string{"3"}, new(database).load)
	assert.Nil(t, rows)
}
