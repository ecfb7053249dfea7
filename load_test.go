package shardlru

import (
	"context"
	"fmt"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/flight"
)

// A backend is a loader whose calls wait for the test to answer them. They
// ignore their contexts, as a careless loader would.
type backend chan *request

type request struct {
	ctx   context.Context
	keys  []int
	reply chan func() (int, error)
}

func newBackend() backend { return make(backend, 100) }

func (b backend) ask(ctx context.Context, keys []int) (int, error) {
	r := &request{ctx, keys, make(chan func() (int, error))}
	b <- r
	return (<-r.reply)()
}

func (b backend) one(ctx context.Context, key int) (int, error) { return b.ask(ctx, []int{key}) }

// many gives every key the one value of its answer, unless that is 0 with an error.
func (b backend) many(ctx context.Context, keys []int) (map[int]int, error) {
	value, err := b.ask(ctx, keys)
	if value == 0 && err != nil {
		return nil, err
	}
	values := map[int]int{}
	for _, key := range keys {
		values[key] = value
	}
	return values, err
}

// only returns the one call that has arrived since the last.
func (b backend) only(t *testing.T) *request {
	t.Helper()
	synctest.Wait()
	require.Len(t, b, 1)
	return <-b
}

func (r *request) end(with func() (int, error)) {
	r.reply <- with
	synctest.Wait()
}

func (r *request) answer(value int, err error) { r.end(func() (int, error) { return value, err }) }

// A caller is a call that has started on another goroutine.
type caller[T any] struct {
	returned atomic.Bool
	value    T
	err      error
}

func startCall[T any](call func() (T, error)) *caller[T] {
	c := new(caller[T])
	go func() {
		c.value, c.err = call()
		c.returned.Store(true)
	}()
	synctest.Wait()
	return c
}

func (b backend) get(ctx context.Context, c *Cache[int, int], key int) *caller[int] {
	return startCall(func() (int, error) { return c.GetOrLoad(ctx, key, b.one) })
}

func (b backend) getMany(ctx context.Context, c *Cache[int, int], keys ...int) *caller[map[int]int] {
	return startCall(func() (map[int]int, error) { return c.GetOrLoadMany(ctx, keys, b.many) })
}

func (c *caller[T]) requireResult(t *testing.T, value T, err error) {
	t.Helper()
	synctest.Wait()
	require.True(t, c.returned.Load(), "the call has not returned")
	require.ErrorIs(t, c.err, err)
	require.Equal(t, value, c.value)
}

// overtakers are the calls that win against a load of key 1. Those that store
// leave the value 5.
var overtakers = map[string]func(*Cache[int, int]){
	"Add":         func(c *Cache[int, int]) { c.Add(1, 5) },
	"AddWithTTL":  func(c *Cache[int, int]) { c.AddWithTTL(1, 5, time.Hour) },
	"expired Add": func(c *Cache[int, int]) { c.AddWithTTL(1, 5, 0) },
	"GetOrAdd":    func(c *Cache[int, int]) { c.SetTTL(1, 0); c.GetOrAdd(1, 5) },
	"Store":       func(c *Cache[int, int]) { c.Compute(1, func(int, bool) (int, Op) { return 5, Store }) },
	"Delete":      func(c *Cache[int, int]) { c.Compute(1, func(int, bool) (int, Op) { return 0, Delete }) },
	"Remove":      func(c *Cache[int, int]) { c.Remove(1) },
	"Clear":       (*Cache[int, int]).Clear,
}

func TestStampedeLoadsOnce(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c := build(t, cfg)
		for key := range 10 {
			var loads atomic.Int64
			together(100, func(id int) {
				time.Sleep(time.Duration(id % 2)) // half arrive just as the load ends
				got, err := c.GetOrLoad(t.Context(), key, func(context.Context, int) (int, error) {
					time.Sleep(time.Nanosecond)
					return int(loads.Add(1)), nil
				})
				assert.NoError(t, err)
				assert.Equal(t, 1, got)
			})
			require.EqualValues(t, 1, loads.Load())
		}
	})
}

func TestLoaderPanicOrGoexitReachesEveryWaiter(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.NotFoundTTL = time.Hour
		c, b := build(t, cfg), newBackend()
		for _, value := range []any{"boom", ErrNotFound, nil} {
			first, second, third := b.get(t.Context(), c, 1), b.get(t.Context(), c, 1), b.getMany(t.Context(), c, 1)
			b.only(t).end(func() (int, error) {
				if value == nil {
					runtime.Goexit()
				}
				panic(value)
			})
			for _, err := range []error{first.err, second.err, third.err} {
				var failure *PanicError
				require.ErrorAs(t, err, &failure)
				require.Equal(t, value, failure.Value)
				require.Contains(t, string(failure.Stack), "TestLoaderPanicOrGoexit")
				require.Regexp(t, "boom|not found|Goexit", err.Error())
			}
		}
		require.Zero(t, c.Len())
	})
}

func TestCallbackPanicDuringALoadBecomesAnError(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		for _, fail := range []func(){func() { panic("boom") }, runtime.Goexit} {
			var failure *PanicError
			cfg.Capacity = 2
			cfg.OnEvict = func(int, int, Reason) { fail() }
			cfg.Weigher = func(key, value int) int64 {
				if key == 1 && value == 7 {
					fail()
				}
				return 1
			}
			c, events := journaled(t, cfg)
			b := newBackend()
			batch := b.getMany(t.Context(), c, 1, 2)
			b.only(t).answer(7, nil)
			require.ErrorAs(t, batch.err, &failure)
			requireHolds(t, c, 2, 7)

			batch = b.getMany(t.Context(), c, 1, 3, 4)
			b.only(t).answer(8, nil)
			require.ErrorAs(t, batch.err, &failure)
			require.Len(t, events.take(), 2)
			require.Equal(t, 2, c.Len())
		}
	})
}

func TestWriteDuringALoadWins(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		for name, overtake := range overtakers {
			c, events := journaled(t, cfg)
			b := newBackend()
			batch, single := b.getMany(t.Context(), c, 1, 2), b.get(t.Context(), c, 1)
			late := b.only(t)
			overtake(c)
			want, _ := c.Peek(1)
			events.take()
			late.answer(7, nil)

			single.requireResult(t, 7, nil)
			batch.requireResult(t, map[int]int{1: 7, 2: 7}, nil)
			got, _ := c.Peek(1)
			require.Equal(t, want, got, name)
			require.Contains(t, events.take(), departure[int, int]{1, 7, Rejected}, name)
			require.Equal(t, name != "Clear", c.Contains(2), name)
		}
	})
}

func TestCallerAfterARemovalStartsANewLoadAtOnce(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.NotFoundTTL = time.Hour
		c, b := build(t, cfg), newBackend()
		for key, outcome := range []error{nil, errBackend, ErrNotFound} {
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
			requireHolds(t, c, key, 2)
		}
	})
}

func TestKeepAndRemoveFuncLeaveALoadAlone(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c, b := build(t, cfg), newBackend()
		b.get(t.Context(), c, 1)
		c.Compute(1, func(int, bool) (int, Op) { return 5, Keep })
		require.Zero(t, c.RemoveFunc(func(int, int) bool { return true }))
		require.False(t, c.SetTTL(1, 0))
		c.Close()
		b.only(t).answer(7, nil)
		requireHolds(t, c, 1, 7)
	})
}

func TestEachCallerWaitsUnderItsOwnContext(t *testing.T) {
	type tag struct{}
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c, b := build(t, cfg), newBackend()
		ctx, cancel := context.WithTimeout(context.WithValue(t.Context(), tag{}, "first"), time.Second)
		defer cancel()
		first, second := b.get(ctx, c, 1), b.get(t.Context(), c, 1)
		r := b.only(t)
		elapse(time.Second)
		first.requireResult(t, 0, context.DeadlineExceeded)
		require.NoError(t, r.ctx.Err())
		require.Equal(t, "first", r.ctx.Value(tag{}))
		r.answer(7, nil)
		second.requireResult(t, 7, nil)

		b.get(ctx, c, 1).requireResult(t, 7, nil)
		b.get(ctx, c, 2).requireResult(t, 0, context.DeadlineExceeded)
		require.Empty(t, b, "a caller that had left started a load")
	})
}

func TestLoadIsCancelledWhenItsLastCallerLeaves(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c, b := build(t, cfg), newBackend()
		firstCtx, cancelFirst := context.WithCancel(t.Context())
		secondCtx, cancelSecond := context.WithCancel(t.Context())
		first, second := b.getMany(firstCtx, c, 1, 2), b.get(secondCtx, c, 2)
		abandoned := b.only(t)
		cancelFirst()
		first.requireResult(t, nil, context.Canceled)
		require.NoError(t, abandoned.ctx.Err())
		cancelSecond()
		second.requireResult(t, 0, context.Canceled)
		require.Error(t, abandoned.ctx.Err())

		third := b.get(t.Context(), c, 2)
		b.only(t).answer(8, nil)
		third.requireResult(t, 8, nil)
		abandoned.answer(7, nil)
		requireHolds(t, c, 2, 8)
	})
}

func TestLoaderMayLoadOtherKeys(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.Hasher = func(int) uint64 { return 0 }
		c := build(t, cfg)
		var depth func(context.Context, int) (int, error)
		depth = func(ctx context.Context, key int) (int, error) {
			if key == 0 {
				return 0, nil
			}
			below, err := c.GetOrLoad(ctx, key-1, depth)
			return below + 1, err
		}
		startCall(func() (int, error) { return c.GetOrLoad(t.Context(), 20, depth) }).requireResult(t, 20, nil)
		require.Equal(t, 21, c.Len())
	})
}

func TestLoaderThatAsksForItsOwnKeyGetsAnError(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c, other, b := build(t, cfg), build(t, cfg), newBackend()
		b.getMany(t.Context(), c, 1, 2)
		outer := b.only(t)
		b.get(outer.ctx, c, 3)
		inner := b.only(t)
		b.getMany(outer.ctx, c, 2, 1).requireResult(t, nil, flight.ErrOwnKey)
		b.getMany(inner.ctx, c, 1, 2).requireResult(t, nil, flight.ErrOwnKey)
		b.get(inner.ctx, c, 3).requireResult(t, 0, flight.ErrOwnKey)
		b.getMany(inner.ctx, c, 4, 3).requireResult(t, nil, flight.ErrOwnKey)

		elsewhere := b.get(inner.ctx, other, 1)
		b.only(t).answer(7, nil)
		elsewhere.requireResult(t, 7, nil)
		inner.answer(7, nil)
		outer.answer(7, nil)
	})
}

func TestCallbackOfALoadMayLoadTheSameKey(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		var c *Cache[int, int]
		cfg.Weigher = weighByValue
		cfg.OnEvict = func(key, _ int, _ Reason) { _, _ = c.GetOrLoad(t.Context(), key, returning(1, nil)) }
		c = build(t, cfg)
		startCall(func() (int, error) { return c.GetOrLoad(t.Context(), 1, returning(101, nil)) }).requireResult(t, 101, nil)
		requireHolds(t, c, 1, 1)
	})
}

func TestBatchAsksOnceForWhatNobodyIsLoading(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c, b := build(t, cfg), newBackend()
		c.Add(1, 10)
		b.get(t.Context(), c, 2)
		second := b.only(t)
		b.get(t.Context(), c, 5)
		fifth := b.only(t)
		batch := b.getMany(t.Context(), c, 1, 2, 3, 4, 3, 1, 2, 5)
		rest := b.only(t)
		require.ElementsMatch(t, []int{3, 4}, rest.keys)
		joiner := b.get(t.Context(), c, 3)
		rest.answer(30, nil)
		joiner.requireResult(t, 30, nil)
		second.answer(20, nil)
		fifth.answer(0, ErrNotFound)
		batch.requireResult(t, map[int]int{1: 10, 2: 20, 3: 30, 4: 30}, nil)

		b.getMany(t.Context(), c).requireResult(t, map[int]int{}, nil)
		require.Empty(t, b)
	})
}

func TestBatchKeepsOnlyWhatItAskedForAndGot(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.NotFoundTTL = time.Hour
		c, b := build(t, cfg), newBackend()
		got, err := c.GetOrLoadMany(t.Context(), []int{1, 2}, func(_ context.Context, keys []int) (map[int]int, error) {
			clear(keys)
			return map[int]int{1: 10, 3: 30}, nil
		})
		require.NoError(t, err)
		require.Equal(t, map[int]int{1: 10}, got)
		require.Equal(t, 1, c.Len())
		b.get(t.Context(), c, 2).requireResult(t, 0, ErrNotFound)

		failed := b.getMany(t.Context(), c, 1, 3)
		b.only(t).answer(30, errBackend)
		failed.requireResult(t, nil, errBackend)
		requireHolds(t, c, 3, 30)
	})
}

func TestOnlyErrNotFoundIsRememberedAndOnlyForNotFoundTTL(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		b := newBackend()
		requireLoad := func(c *Cache[int, int], err error) {
			call := b.get(t.Context(), c, 1)
			b.only(t).answer(7, err)
			call.requireResult(t, 0, err)
		}
		forgetful := build(t, cfg)
		requireLoad(forgetful, ErrNotFound)
		requireLoad(forgetful, ErrNotFound)

		cfg.NotFoundTTL = time.Minute
		c, events := journaled(t, cfg)
		requireLoad(c, errBackend)
		requireLoad(c, fmt.Errorf("row 1: %w", ErrNotFound))
		elapse(time.Minute - 1)
		b.get(t.Context(), c, 1).requireResult(t, 0, ErrNotFound)
		require.False(t, c.Contains(1))
		require.Zero(t, c.Weight())
		elapse(1)
		requireLoad(c, ErrNotFound)
		require.False(t, c.Remove(1))
		require.Empty(t, events.take())
	})
}

func TestWriteEndsARememberedAbsence(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.NotFoundTTL = time.Hour
		for name, overtake := range overtakers {
			c := build(t, cfg)
			_, _ = c.GetOrLoad(t.Context(), 1, returning(0, ErrNotFound))
			overtake(c)
			if c.SetTTL(1, 1) {
				elapse(1)
			}
			_, err := c.GetOrLoad(t.Context(), 1, returning(7, nil))
			require.NoError(t, err, name)
		}
	})
}
