package flight

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/model"
)

func TestMain(m *testing.M) {
	model.FixSeed()
	goleak.VerifyTestMain(m)
}

var errBackend, errPanic = errors.New("the back end failed"), errors.New("panicked")

// A mapCache is the least Cache: one part, with no capacity and no expiry.
type mapCache struct {
	*Group[int, int]
	t     *testing.T
	calls chan *loaderCall

	mu       sync.Mutex
	slot     Slot[int, int]
	values   map[int]int
	staleAt  map[int]int64
	rejected []int
	holds    int
	sweepBy  int64
}

func newMapCache(t *testing.T, opts Options[int]) *mapCache {
	opts.Epoch, opts.RecordStats = time.Now(), true
	opts.PanicError = func(any, []byte) error { return errPanic }
	opts.IsPanic = func(err error) bool { return errors.Is(err, errPanic) }
	c := &mapCache{t: t, calls: make(chan *loaderCall, 100), values: map[int]int{}, staleAt: map[int]int64{}}
	c.Group = NewGroup(c, opts)
	return c
}

// bubbles runs body in fake time, with loads finished by their own goroutines and
// then by their callers. body makes its caches with the function that it is given.
func bubbles(t *testing.T, body func(t *testing.T, newCache func(Options[int]) *mapCache)) {
	for _, onCaller := range []bool{false, true} {
		t.Run(fmt.Sprint("FinishOnCaller=", onCaller), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				body(t, func(opts Options[int]) *mapCache {
					opts.FinishOnCaller = onCaller
					return newMapCache(t, opts)
				})
			})
		})
	}
}

func (c *mapCache) Lock(uint64) *Slot[int, int]         { c.mu.Lock(); return &c.slot }
func (c *mapCache) Unlock(uint64)                       { c.mu.Unlock() }
func (c *mapCache) Postpone(key Key[int], until int64)  { c.staleAt[key.Key] = until }
func (c *mapCache) MaxMarks() int                       { return 8 }
func (c *mapCache) SweepBy(_ uint64, deadline, _ int64) { c.sweepBy = deadline }
func (c *mapCache) Hold(Key[int]) func()                { return c.hold() }

func (c *mapCache) hold() func() {
	c.holds++
	return func() { c.holds-- }
}

func (c *mapCache) Peek(key Key[int], now int64) (int, State) {
	value, ok := c.values[key.Key]
	switch {
	case !ok:
		return 0, Absent
	case c.staleAt[key.Key] <= now:
		return value, Stale
	}
	return value, Fresh
}

func (c *mapCache) Finish(l *Load[int, int]) {
	l.Finish(func(a *Attempt[int, int]) {
		c.mu.Lock()
		defer c.mu.Unlock()
		switch {
		case a.MayStore() && a.Absent:
			delete(c.values, a.Key.Key)
		case a.MayStore():
			c.values[a.Key.Key] = a.Value
		case !a.Absent:
			c.rejected = append(c.rejected, a.Value)
		}
		a.Answer(&c.slot, c.hold)
	}, func() {})
}

func (c *mapCache) remove(key int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.values, key)
	c.slot.Beat(key)
}

// requireEnd checks what the cache holds, and that nothing is left of its loads.
func (c *mapCache) requireEnd(values map[int]int, rejected ...int) {
	c.t.Helper()
	synctest.Wait()
	require.Equal(c.t, values, c.values)
	require.Equal(c.t, rejected, c.rejected)
	require.True(c.t, c.slot.Empty())
	require.Empty(c.t, c.calls)
}

// A loaderCall waits for the test to answer it, and ignores its context.
type loaderCall struct {
	ctx   context.Context
	keys  []int
	reply chan func() (map[int]int, error)
}

func (c *mapCache) many(ctx context.Context, keys []int) (map[int]int, error) {
	call := &loaderCall{ctx, keys, make(chan func() (map[int]int, error))}
	c.calls <- call
	return (<-call.reply)()
}

func (c *mapCache) one(ctx context.Context, key int) (int, error) {
	values, err := c.many(ctx, []int{key})
	return values[key], err
}

// started returns the one loader call that has begun since the last.
func (c *mapCache) started() *loaderCall {
	c.t.Helper()
	synctest.Wait()
	require.Len(c.t, c.calls, 1)
	return <-c.calls
}

func (call *loaderCall) end(values map[int]int, err error) {
	call.reply <- func() (map[int]int, error) { return values, err }
	synctest.Wait()
}

func (call *loaderCall) give(value int) { call.end(map[int]int{call.keys[0]: value}, nil) }
func (call *loaderCall) fail(err error) { call.end(nil, err) }

// A caller is a call on another goroutine.
type caller struct {
	t        *testing.T
	cancel   context.CancelFunc
	returned chan struct{}
	value    int
	values   map[int]int
	release  func()
	err      error
}

func (c *mapCache) call(ctx context.Context, f func(context.Context, *caller)) *caller {
	ctx, cancel := context.WithCancel(ctx)
	who := &caller{t: c.t, cancel: cancel, returned: make(chan struct{})}
	go func() {
		defer close(who.returned)
		f(ctx, who)
	}()
	synctest.Wait()
	return who
}

func (c *mapCache) load(ctx context.Context, key int, mode Mode) *caller {
	return c.call(ctx, func(ctx context.Context, who *caller) {
		who.value, who.release, who.err = c.Load(ctx, Key[int]{Key: key}, mode, c.one)
	})
}

func (c *mapCache) get(key int) *caller { return c.load(c.t.Context(), key, Get) }

func (c *mapCache) getMany(ctx context.Context, keys ...int) *caller {
	return c.call(ctx, func(ctx context.Context, who *caller) {
		who.values = map[int]int{}
		who.err = c.LoadMany(ctx, hashed(keys), c.many, who.values)
	})
}

func (c *mapCache) refresh(keys ...int) {
	c.Refresh(c.t.Context(), hashed(keys), Loader[int, int]{Many: c.many})
	synctest.Wait()
}

func hashed(keys []int) (all []Key[int]) {
	for _, key := range keys {
		all = append(all, Key[int]{Key: key})
	}
	return all
}

func (who *caller) waiting() bool {
	synctest.Wait()
	select {
	case <-who.returned:
		return false
	default:
		return true
	}
}

func (who *caller) got(value int, err error) {
	who.t.Helper()
	require.False(who.t, who.waiting(), "the call has not returned")
	require.ErrorIs(who.t, who.err, err)
	require.Equal(who.t, value, who.value)
}

func (who *caller) leave() {
	who.t.Helper()
	who.cancel()
	who.got(0, context.Canceled)
}

func elapse(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}
