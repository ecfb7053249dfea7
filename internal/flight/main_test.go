// The tests of loading use a real cache through its exported API, so that they hold its
// behaviour while the inside changes.
package flight_test

import (
	"context"
	"maps"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
	"github.com/shardlru/shardlru/internal/test/modeltest"
)

func TestMain(m *testing.M) {
	modeltest.FixSeed()
	goleak.VerifyTestMain(m)
}

// A backend is a loader whose calls wait for the test to answer them. They
// ignore their contexts, as a careless loader would.
type backend chan *request

// A request is one call of a backend.
type request struct {
	ctx   context.Context
	keys  []int
	reply chan func() (map[int]int, error)
}

func newBackend() backend { return make(backend, 100) }

func (b backend) many(ctx context.Context, keys []int) (map[int]int, error) {
	r := &request{ctx, keys, make(chan func() (map[int]int, error))}
	b <- r
	return (<-r.reply)()
}

func (b backend) one(ctx context.Context, key int) (int, error) {
	values, err := b.many(ctx, []int{key})
	return values[key], err
}

// only returns the one call that has arrived since the last.
func (b backend) only(t *testing.T) *request {
	t.Helper()
	synctest.Wait()
	require.Len(t, b, 1)
	return <-b
}

// end makes the loader run with, and return what that does.
func (r *request) end(with func() (map[int]int, error)) {
	r.reply <- with
	synctest.Wait()
}

// answer gives every key the same value, unless that is 0 with an error.
func (r *request) answer(value int, err error) {
	values := map[int]int{}
	for _, key := range r.keys {
		if value != 0 || err == nil {
			values[key] = value
		}
	}
	r.answerEach(values, err)
}

func (r *request) answerEach(values map[int]int, err error) {
	r.end(func() (map[int]int, error) { return values, err })
}

func (r *request) give(value int) { r.answer(value, nil) }
func (r *request) fail(err error) { r.answer(0, err) }

// A caller is a call that has started on another goroutine.
type caller[T any] struct {
	cancel   context.CancelFunc
	returned chan struct{}
	value    T
	err      error
}

func startCall[T any](ctx context.Context, call func(context.Context) (T, error)) *caller[T] {
	ctx, cancel := context.WithCancel(ctx)
	c := &caller[T]{cancel: cancel, returned: make(chan struct{})}
	go func() {
		defer close(c.returned)
		c.value, c.err = call(ctx)
	}()
	synctest.Wait()
	return c
}

func (b backend) get(ctx context.Context, c *cachetest.Cache, key int) *caller[int] {
	return startCall(ctx, func(ctx context.Context) (int, error) { return c.GetOrLoad(ctx, key, b.one) })
}

func (b backend) getMany(ctx context.Context, c *cachetest.Cache, keys ...int) *caller[map[int]int] {
	return startCall(ctx, func(ctx context.Context) (map[int]int, error) { return c.GetOrLoadMany(ctx, keys, b.many) })
}

func (c *caller[T]) waiting() bool {
	synctest.Wait()
	select {
	case <-c.returned:
		return false
	default:
		return true
	}
}

func (c *caller[T]) requireResult(t *testing.T, value T, err error) {
	t.Helper()
	require.False(t, c.waiting(), "the call has not returned")
	require.ErrorIs(t, c.err, err)
	require.Equal(t, value, c.value)
}

// leave cancels a call that has no value yet.
func (c *caller[T]) leave(t *testing.T) {
	t.Helper()
	c.cancel()
	var none T
	c.requireResult(t, none, context.Canceled)
}

// getWithin asks for key 1, and waits no longer than d.
func getWithin(d time.Duration, c *cachetest.Cache, loader func(context.Context, int) (int, error)) (int, error) {
	ctx, cancel := context.WithTimeout(context.Background(), d)
	defer cancel()
	return c.GetOrLoad(ctx, 1, loader)
}

// A rig is a cache with its back end, its events and its statistics, for the tests that
// follow several loads of one key.
type rig struct {
	*cachetest.Cache
	t       *testing.T
	backend backend
	events  *cachetest.Journal[int, int]
}

func newRig(t *testing.T, cfg cachetest.Config) *rig {
	cfg.RecordStats = true
	c, events := cachetest.Journaled(t, cfg)
	return &rig{c, t, newBackend(), events}
}

func (c *rig) started() *request {
	c.t.Helper()
	return c.backend.only(c.t)
}

func (c *rig) get(key int) *caller[int] { return c.getIn(c.t.Context(), key) }

func (c *rig) getIn(ctx context.Context, key int) *caller[int] {
	return c.backend.get(ctx, c.Cache, key)
}

func (c *rig) getMany(ctx context.Context, keys ...int) *caller[map[int]int] {
	return c.backend.getMany(ctx, c.Cache, keys...)
}

func (c *rig) reload(key int) *caller[int] {
	return startCall(c.t.Context(), func(ctx context.Context) (int, error) { return c.Refresh(ctx, key, c.backend.one) })
}

// addStale adds keys with the value 0, and lets an hour pass.
func (c *rig) addStale(keys ...int) {
	for _, key := range keys {
		c.Add(key, 0)
	}
	cachetest.Elapse(time.Hour)
}

// requireEnd checks what the cache holds and has rejected, and that nothing is left of
// its loads.
func (c *rig) requireEnd(values map[int]int, rejected ...int) {
	c.t.Helper()
	synctest.Wait()
	require.Equal(c.t, values, maps.Collect(c.All()))
	var seen []int
	for _, e := range c.events.Take() {
		if e.Reason == shardlru.Rejected {
			seen = append(seen, e.Value)
		}
	}
	require.Equal(c.t, rejected, seen)
	require.ElementsMatch(c.t, slices.Collect(c.Keys()), knownKeys(c.Cache))
	require.Empty(c.t, c.backend)
}

// knownKeys returns the keys that have an entry, a load or a remembered result.
func knownKeys[K comparable, V any](c *shardlru.Cache[K, V]) (keys []K) {
	c.RemoveKeys(func(key K) bool {
		keys = append(keys, key)
		return false
	})
	return keys
}

// production adds the settings that the manual recommends.
func production(cfg cachetest.Config) cachetest.Config {
	cfg.RefreshAfter, cfg.TTL, cfg.LoadTimeout, cfg.FinishLoads = time.Minute, 6*time.Hour, 3*time.Second, true
	cfg.NotFoundTTL, cfg.ErrorTTL, cfg.MaxRefreshes, cfg.RecordStats = 10*time.Second, time.Second, 32, true
	return cfg
}

// allocated returns the bytes that f allocates.
func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}
