package flight_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/cpu/words"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// overtakers are the calls that win against a load of key 1. Those that store
// leave the value 5.
var overtakers = map[string]func(*cachetest.Cache){
	"Add":         func(c *cachetest.Cache) { c.Add(1, 5) },
	"AddWithTTL":  func(c *cachetest.Cache) { c.AddWithTTL(1, 5, time.Hour) },
	"expired Add": func(c *cachetest.Cache) { c.AddWithTTL(1, 5, 0) },
	"GetOrAdd":    func(c *cachetest.Cache) { c.SetTTL(1, 0); c.GetOrAdd(1, 5) },
	"Store": func(c *cachetest.Cache) {
		c.Compute(1, func(int, bool) (int, shardlru.Op) { return 5, shardlru.Store })
	},
	"Delete": func(c *cachetest.Cache) {
		c.Compute(1, func(int, bool) (int, shardlru.Op) { return 0, shardlru.Delete })
	},
	"RemoveKeys": func(c *cachetest.Cache) { c.RemoveKeys(func(key int) bool { return key == 1 }) },
	"Swap":       func(c *cachetest.Cache) { c.Swap(1, 5) },
	"Take":       func(c *cachetest.Cache) { c.Take(1) },
	"Remove":     func(c *cachetest.Cache) { c.Remove(1) },
	"Clear":      (*cachetest.Cache).Clear,
}

func TestWriteDuringALoadWins(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for name, overtake := range overtakers {
			c, events := cachetest.Journaled(t, cfg)
			b := newBackend()
			batch, single := b.getMany(t.Context(), c, 1, 2), b.get(t.Context(), c, 1)
			late := b.only(t)
			overtake(c)
			want, _ := c.Peek(1)
			events.Take()
			late.answer(7, nil)

			single.requireResult(t, 7, nil)
			batch.requireResult(t, map[int]int{1: 7, 2: 7}, nil)
			got, _ := c.Peek(1)
			require.Equal(t, want, got, name)
			require.Contains(t, events.Take(), cachetest.Left(1, 7, shardlru.Rejected), name)
			require.Equal(t, name != "Clear", c.Contains(2), name)
		}
	})
}

func TestCallerAfterARemovalStartsANewLoadAtOnce(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.NotFoundTTL = time.Hour
		c, b := cachetest.Build(t, cfg), newBackend()
		for key, outcome := range []error{nil, cachetest.ErrBackend, shardlru.ErrNotFound} {
			early := b.get(t.Context(), c, key)
			old := b.only(t)
			c.Remove(key)
			later := b.get(t.Context(), c, key)
			current := b.only(t)
			old.answer(0, outcome)
			early.requireResult(t, 0, outcome)

			joiner := b.get(t.Context(), c, key)
			current.answer(2, nil)
			later.requireResult(t, 2, nil)
			joiner.requireResult(t, 2, nil)
			cachetest.RequireHolds(t, c, key, 2)
		}
	})
}

func TestKeepAndRemoveFuncLeaveALoadAlone(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, b := cachetest.Build(t, cfg), newBackend()
		b.get(t.Context(), c, 1)
		c.Compute(1, func(int, bool) (int, shardlru.Op) { return 5, shardlru.Keep })
		require.Zero(t, c.RemoveFunc(func(int, int) bool { return true }))
		require.False(t, c.SetTTL(1, 0))
		c.Close()
		b.only(t).answer(7, nil)
		cachetest.RequireHolds(t, c, 1, 7)
	})
}

func TestAbandonedLoadStoresUnlessItIsBeaten(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := newRig(t, cfg)
		c.get(1).leave(t)
		abandoned, retry := c.started(), c.get(1)
		second := c.started()
		abandoned.give(1)
		retry.requireResult(t, 1, nil)
		c.Remove(1)
		second.give(2)
		c.requireEnd(map[int]int{}, 2)
	})
}

func TestOnlyErrNotFoundIsRememberedAndOnlyForNotFoundTTL(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		b := newBackend()
		requireLoad := func(c *cachetest.Cache, err error) {
			call := b.get(t.Context(), c, 1)
			b.only(t).answer(7, err)
			call.requireResult(t, 0, err)
		}
		forgetful := cachetest.Build(t, cfg)
		requireLoad(forgetful, shardlru.ErrNotFound)
		requireLoad(forgetful, shardlru.ErrNotFound)

		cfg.NotFoundTTL = time.Minute
		c, events := cachetest.Journaled(t, cfg)
		requireLoad(c, cachetest.ErrBackend)
		requireLoad(c, fmt.Errorf("row 1: %w", shardlru.ErrNotFound))
		cachetest.Elapse(time.Minute - 1)
		b.get(t.Context(), c, 1).requireResult(t, 0, shardlru.ErrNotFound)
		require.False(t, c.Contains(1))
		require.Zero(t, c.Weight())
		cachetest.Elapse(1)
		requireLoad(c, shardlru.ErrNotFound)
		require.False(t, c.Remove(1))
		require.Empty(t, events.Take())
	})
}

func TestWriteEndsARememberedAbsence(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.NotFoundTTL = time.Hour
		for name, overtake := range overtakers {
			c := cachetest.Build(t, cfg)
			_, _ = c.GetOrLoad(t.Context(), 1, cachetest.Returning(0, shardlru.ErrNotFound))
			overtake(c)
			if c.SetTTL(1, 1) {
				cachetest.Elapse(1)
			}
			_, err := c.GetOrLoad(t.Context(), 1, cachetest.Returning(7, nil))
			require.NoError(t, err, name)
		}
	})
}

func TestErrorTTLRemembersOnlyFailuresOfTheBackEnd(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.ErrorTTL, cfg.LoadTimeout = time.Minute, time.Second
		c := newRig(t, cfg)
		for _, err := range []error{shardlru.ErrNotFound, fmt.Errorf("query: %w", context.Canceled), fmt.Errorf("inner: %w", &shardlru.PanicError{})} {
			c.get(1)
			c.started().fail(err)
		}
		c.get(1)
		c.started().end(func() (map[int]int, error) { panic("boom") })
		c.get(1).leave(t)
		c.started().fail(cachetest.ErrBackend) // a driver's own word for a cancellation
		c.get(1)
		c.Remove(1)
		c.started().fail(cachetest.ErrBackend)
		c.requireEnd(map[int]int{})

		c.get(1)
		c.started().fail(cachetest.ErrBackend)
		c.get(2)
		slow := c.started()
		cachetest.Elapse(time.Minute - 1)
		c.get(1).requireResult(t, 0, cachetest.ErrBackend)
		c.get(2).requireResult(t, 0, context.DeadlineExceeded)
		slow.give(2)
		cachetest.Elapse(1)
		c.get(1)
		c.started().give(1)
		c.requireEnd(map[int]int{1: 1, 2: 2})
	})
}

func TestRememberedKeysAndBookkeepingAreFreedWhenTheyEnd(t *testing.T) {
	keys := make([]string, 5000)
	for i := range keys {
		keys[i] = fmt.Sprintf("%0255d", i)
	}
	for _, outcome := range []error{shardlru.ErrNotFound, cachetest.ErrBackend, context.Canceled} {
		synctest.Test(t, func(t *testing.T) {
			c := cachetest.Build(t, shardlru.Config[string, int]{Capacity: 100_000, Shards: 4, NotFoundTTL: time.Second, ErrorTTL: 2 * time.Second})
			before := cachetest.LiveHeap()
			_, _ = c.GetOrLoadMany(t.Context(), keys, func(context.Context, []string) (map[string]int, error) { return nil, outcome })
			cachetest.Elapse(4 * time.Second)
			require.Less(t, cachetest.LiveHeap()-before, int64(100_000), outcome)
			runtime.KeepAlive(c)
		})
	}
}

// The cache has no times, so these writes have the least to do.
func TestOverwriteDuringAReloadWins(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for name, overtake := range overtakers {
			c := newRig(t, cfg)
			c.Add(1, 1)
			reloader := c.reload(1)
			overtake(c.Cache)
			want := maps.Collect(c.All())
			c.started().give(7)
			reloader.requireResult(t, 7, nil)
			require.Equal(t, want, maps.Collect(c.All()), name)
		}
	})
}

func TestErrorIsNotRememberedOverABetterAnswer(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.NotFoundTTL, cfg.ErrorTTL, cfg.TTL = time.Hour, time.Hour, time.Minute
		c := newRig(t, cfg)
		for key, known := range []error{shardlru.ErrNotFound, nil} {
			_, _ = c.GetOrLoad(t.Context(), key, cachetest.Returning(1, known))
			_, _ = c.Refresh(t.Context(), key, cachetest.Returning(0, cachetest.ErrBackend))
		}
		_, _ = c.GetOrLoad(t.Context(), 2, cachetest.Returning(0, shardlru.ErrNotFound))
		_, _ = c.Refresh(t.Context(), 2, cachetest.Returning(1, nil))
		cachetest.Elapse(time.Minute)
		c.get(0).requireResult(t, 0, shardlru.ErrNotFound)
		for _, key := range []int{1, 2} {
			c.get(key)
			c.started().give(2)
		}
	})
}

func TestRememberedKeysAreBoundedInNumberAndBytes(t *testing.T) {
	absent := func(context.Context, string) (int, error) { return 0, shardlru.ErrNotFound }
	small := cachetest.Build(t, shardlru.Config[string, int]{Capacity: 20, NotFoundTTL: time.Hour})
	large := cachetest.Build(t, shardlru.Config[string, int]{Capacity: 1 << 20, NotFoundTTL: time.Hour})
	defer small.Close()
	defer large.Close()
	before := cachetest.LiveHeap()
	for key := range 5000 {
		_, _ = small.GetOrLoad(t.Context(), fmt.Sprint(key), absent)
		_, _ = large.GetOrLoad(t.Context(), fmt.Sprint(key, strings.Repeat("x", 2000)), absent)
	}
	require.Less(t, cachetest.LiveHeap()-before, int64(4<<20))
	require.Len(t, knownKeys(small), 20)
	require.Greater(t, len(knownKeys(large)), 1000)
}

// The caller is wrong to reuse the bytes of a key, but the cache must stay whole.
func TestKeysWhoseBytesChangeNeitherHangNorLeak(t *testing.T) {
	for _, outcome := range []error{shardlru.ErrNotFound, cachetest.ErrBackend, context.Canceled} {
		synctest.Test(t, func(t *testing.T) {
			c := cachetest.Build(t, shardlru.Config[string, int]{Capacity: 20, NotFoundTTL: time.Second, ErrorTTL: time.Second})
			for n := range 60 {
				buffer := fmt.Appendf(nil, "key %03d", n)
				ctx, cancel := context.WithTimeout(t.Context(), time.Duration(n%2*10+1))
				_, _ = c.GetOrLoad(ctx, words.Borrow(buffer), func(context.Context, string) (int, error) {
					time.Sleep(time.Duration(5 + (1-n%2)*1000))
					return 0, outcome
				})
				cancel()
				synctest.Wait()
				copy(buffer, "changed")
				synctest.Wait()
			}
			cachetest.Elapse(time.Minute)
			c.Cleanup()
			require.Empty(t, knownKeys(c))
		})
	}
}

func TestWriteDuringALoadWinsWithoutOnEvict(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for name, overtake := range overtakers {
			c, b := cachetest.Build(t, cfg), newBackend()
			getter := b.get(t.Context(), c, 1)
			overtake(c)
			want := maps.Collect(c.All())
			b.only(t).give(7)
			getter.requireResult(t, 7, nil)
			require.Equal(t, want, maps.Collect(c.All()), name)
		}
	})
}

func TestOlderLoadDoesNotUndoANewerAbsence(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c, b := cachetest.Build(t, cfg), newBackend()
		b.get(t.Context(), c, 1)
		older := b.only(t)
		_, err := c.Refresh(t.Context(), 1, cachetest.Returning(0, shardlru.ErrNotFound))
		require.ErrorIs(t, err, shardlru.ErrNotFound)
		older.give(1)
		require.False(t, c.Contains(1))
	})
}

func TestLoadedValueThatHasExpiredAlreadyEvictsNothing(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.TTLFunc = func(_, hours int) time.Duration { return time.Duration(hours) * time.Hour }
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 200)
		for key := 200; key < 210; key++ {
			_, err := c.GetOrLoad(t.Context(), key, cachetest.Returning(0, nil))
			require.NoError(t, err)
		}
		require.Len(t, maps.Collect(c.All()), 100)
	})
}

// OnEvict must not run under the lock that its own load needs.
func TestCallbackMayLoadWhileLoadsKeepEvicting(t *testing.T) {
	var c *cachetest.Cache
	calls := 0
	c = cachetest.Build(t, cachetest.Config{Capacity: 100, Shards: 1, OnEvict: func(int, int, shardlru.Reason) {
		calls++
		_, _ = c.GetOrLoad(t.Context(), -1, cachetest.Returning(0, cachetest.ErrBackend))
	}})
	for key := range 120 {
		_, err := c.GetOrLoad(t.Context(), key, cachetest.Returning(1, nil))
		require.NoError(t, err)
	}
	require.Equal(t, 20, calls)
}

func TestLoadWinsOverRestore(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.NotFoundTTL, cfg.ErrorTTL = time.Hour, time.Hour
		from, c, saved := cachetest.Build(t, cfg), newRig(t, cfg), new(bytes.Buffer)
		cachetest.AddRange(from, 1, 5)
		c.get(1)
		load := c.started()
		_, _ = c.GetOrLoad(t.Context(), 2, cachetest.Returning(0, shardlru.ErrNotFound))
		_, _ = c.GetOrLoad(t.Context(), 3, cachetest.Returning(0, cachetest.ErrBackend))
		require.NoError(t, errors.Join(from.Save(saved), c.Restore(saved)))

		later := c.get(1)
		load.give(7)
		later.requireResult(t, 7, nil)
		c.get(2).requireResult(t, 0, shardlru.ErrNotFound)
		require.Equal(t, map[int]int{1: 7, 3: 1, 4: 1}, maps.Collect(c.All()))
		require.Empty(t, c.events.Take())
	})
}

// A responseError keeps a body that its text does not show.
type responseError struct{ body []byte }

func (*responseError) Error() string { return "bad response" }

func TestRememberedErrorsAreBoundedInBytes(t *testing.T) {
	body := func() []byte { return make([]byte, 4000) }
	for name, failure := range map[string]func() error{
		"text":  func() error { return fmt.Errorf("response: %s", body()) },
		"field": func() error { return errors.Join(cachetest.ErrBackend, fmt.Errorf("get: %w", &responseError{body()})) },
	} {
		c := cachetest.Build(t, cachetest.Config{Capacity: 1 << 20, ErrorTTL: time.Hour})
		before := cachetest.LiveHeap()
		for key := range cachetest.Sized(10_000, 2000) {
			_, _ = c.GetOrLoad(t.Context(), key, cachetest.Returning(0, failure()))
		}
		require.Less(t, cachetest.LiveHeap()-before, int64(5<<20), name)
		require.Greater(t, len(knownKeys(c)), 300, name)
		c.Close()
	}
}

func TestLargeErrorIsRememberedHoweverManyShardsThereAre(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 1 << 20, Shards: 128, ErrorTTL: time.Hour})
	defer c.Close()
	page := errors.New(strings.Repeat("x", 1<<20))
	for key := range 10 {
		_, _ = c.GetOrLoad(t.Context(), key, cachetest.Returning(0, page))
		_, err := c.GetOrLoad(t.Context(), key, cachetest.Returning(7, nil))
		require.True(t, errors.Is(err, page))
		c.Clear()
	}
}

func TestFloodOfAbsentKeysDoesNotPushOutThoseThatAreAskedFor(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity, cfg.NotFoundTTL = 200, time.Hour
		c, loads, flood := cachetest.Build(t, cfg), 0, 1000
		popular := func(context.Context, int) (int, error) { loads++; return 0, shardlru.ErrNotFound }
		for _, between := range []int{10, 100, 100, 100, 400} { // the last is more than it remembers
			for range cachetest.Sized(4, 1) {
				for key := range 20 {
					_, _ = c.GetOrLoad(t.Context(), key, popular)
				}
				for range between {
					flood++
					_, _ = c.GetOrLoad(t.Context(), flood, cachetest.Returning(0, shardlru.ErrNotFound))
				}
			}
		}
		require.Equal(t, 20, loads)
	})
}
