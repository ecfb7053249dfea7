package backend_test

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	loader = func(context.Context, int) (int, error)
	query  = func(context.Context, []int) (map[int]int, error)

	// A wrapper puts a query behind a gate.
	wrapper = func(*backend.Gate, query) loader
)

func limit(g *backend.Gate, q query) loader {
	return backend.Limit(g, func(ctx context.Context, key int) (int, error) {
		values, err := q(ctx, []int{key})
		return values[key], err
	})
}

func batchOf(maxKeys int) wrapper {
	return func(g *backend.Gate, q query) loader { return backend.Batch(g, maxKeys, q) }
}

// bubble runs a subtest in fake time.
func bubble(t *testing.T, name string, body func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, body) })
}

// bothWays runs body in fake time with Limit, and with Batch of maxKeys.
func bothWays(t *testing.T, maxKeys int, body func(*testing.T, wrapper)) {
	bubble(t, "Limit", func(t *testing.T) { body(t, limit) })
	bubble(t, "Batch", func(t *testing.T) { body(t, batchOf(maxKeys)) })
}

// newGate returns a gate that must be idle once the test's other work has ended.
func newGate(t *testing.T, maxCalls, maxWaiting int) *backend.Gate {
	g, err := backend.NewGate(backend.Config{MaxCalls: maxCalls, MaxWaiting: maxWaiting})
	require.NoError(t, err)
	t.Cleanup(func() {
		cachetest.Elapse(time.Hour)
		require.Zero(t, g.Stats().Running)
		require.Zero(t, g.Stats().Waiting)
	})
	return g
}

func newCache(t *testing.T, cfg cachetest.Config) *cachetest.Cache {
	c := cachetest.Build(t, cfg)
	t.Cleanup(c.Close)
	return c
}

// production is the settings that docs/loading.md recommends.
func production() cachetest.Config {
	return cachetest.Config{
		Capacity: 100_000, Policy: shardlru.Adaptive(), RefreshAfter: time.Minute, TTL: 6 * time.Hour, LoadTimeout: 3 * time.Second,
		FinishLoads: true, NotFoundTTL: 10 * time.Second, ErrorTTL: time.Second, MaxRefreshes: 32,
	}
}

// withStale returns a cache in which the keys from 0 up to n are due for a refresh.
func withStale(t *testing.T, cfg cachetest.Config, n int) *cachetest.Cache {
	c := newCache(t, cfg)
	cachetest.AddRange(c, 0, n)
	time.Sleep(cfg.RefreshAfter + time.Second)
	return c
}

// A database answers each key with its negative after a delay, and keeps a log.
type database struct {
	delay time.Duration

	mu            sync.Mutex
	queries       [][]int
	running, peak int
}

func (db *database) query(ctx context.Context, keys []int) (map[int]int, error) {
	db.mu.Lock()
	db.queries = append(db.queries, slices.Clone(keys))
	db.running++
	db.peak = max(db.peak, db.running)
	db.mu.Unlock()
	defer func() {
		db.mu.Lock()
		defer db.mu.Unlock()
		db.running--
	}()
	select {
	case <-time.After(db.delay):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	values := map[int]int{}
	for _, key := range keys {
		values[key] = -key
	}
	return values, nil
}

func (db *database) log() [][]int {
	synctest.Wait()
	db.mu.Lock()
	defer db.mu.Unlock()
	return slices.Clone(db.queries)
}

func (db *database) mostAtOnce() int {
	db.mu.Lock()
	defer db.mu.Unlock()
	return db.peak
}

// order returns the keys that have been asked for.
func (db *database) order() []int { return slices.Concat(db.log()...) }

// A caller is a call on another goroutine.
type caller struct {
	cancel   context.CancelFunc
	returned chan struct{}
	value    int
	err      error
}

// start calls load, and returns once that has blocked or returned.
func start(ctx context.Context, load loader, key int) *caller {
	ctx, cancel := context.WithCancel(ctx)
	c := &caller{cancel: cancel, returned: make(chan struct{})}
	go func() {
		defer close(c.returned)
		c.value, c.err = load(ctx, key)
	}()
	synctest.Wait()
	return c
}

func startEach(ctx context.Context, load loader, keys ...int) (callers []*caller) {
	for _, key := range keys {
		callers = append(callers, start(ctx, load, key))
	}
	return callers
}

func (c *caller) result() (int, error) {
	<-c.returned
	return c.value, c.err
}

func (c *caller) requireValue(t *testing.T, want int) {
	t.Helper()
	value, err := c.result()
	require.NoError(t, err)
	require.Equal(t, want, value)
}

func (c *caller) requireError(t *testing.T, want error) {
	t.Helper()
	_, err := c.result()
	require.ErrorIs(t, err, want)
}

func (c *caller) waiting() bool {
	synctest.Wait()
	select {
	case <-c.returned:
		return false
	default:
		return true
	}
}

// through returns a function that reads from c, and calls load on a miss.
func through(c *cachetest.Cache, load loader) loader {
	return func(ctx context.Context, key int) (int, error) { return c.GetOrLoad(ctx, key, load) }
}

// occupy takes one of the places of g until release is called.
func occupy(t *testing.T, g *backend.Gate) (release func()) {
	c := start(t.Context(), limit(g, (&database{delay: time.Hour}).query), 0)
	return func() {
		c.cancel()
		synctest.Wait()
	}
}

func span(from, to int) (keys []int) {
	for key := from; key < to; key++ {
		keys = append(keys, key)
	}
	return keys
}
