package memory_test

import (
	"errors"
	"log"
	"math"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
	"github.com/shardlru/shardlru/memory"
)

// These tests set the limit of the whole process, so none may run in parallel.

const (
	limit     = 64 << 20
	valueSize = 16 << 10
	whole     = limit / valueSize // so many values take the whole limit
)

type (
	config = shardlru.Config[int, []byte]
	cache  = shardlru.Cache[int, []byte]
)

func newBudget(t *testing.T) *memory.Budget {
	old := debug.SetMemoryLimit(limit)
	t.Cleanup(func() { debug.SetMemoryLimit(old) })
	runtime.GC()
	b, err := memory.NewBudget(0.5)
	require.NoError(t, err)
	t.Cleanup(b.Close)
	return b
}

// fullCache returns a cache that holds n values, and has room for no more.
func fullCache(t *testing.T, n int, cfg config) *cache {
	if cfg.Capacity = int64(n); cfg.Weigher != nil {
		cfg.Capacity *= cfg.Weigher(0, make([]byte, valueSize))
	}
	c, err := shardlru.New(cfg)
	require.NoError(t, err)
	fill(c, n)
	return c
}

func fill(c *cache, n int) {
	for key := range n {
		if !c.Contains(key) {
			c.Add(key, make([]byte, valueSize))
		}
	}
}

// collectUntil runs collections until done reports true.
func collectUntil(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "waiting until %s", what)
		runtime.GC()
	}
}

// collect gives a Budget some collections to act on.
func collect() {
	for range 10 {
		runtime.GC()
		time.Sleep(3 * time.Millisecond)
	}
}

// usedPart returns the part of the limit that the share covers: all but the heap's free space.
func usedPart() float64 {
	live := cachetest.LiveHeap()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(live+int64(stats.Sys-stats.HeapSys)) / limit
}

// squeeze makes the rest of the program exceed the share until the result is called.
func squeeze() (release func()) {
	neighbor := make([]byte, limit*6/10)
	return func() { runtime.KeepAlive(neighbor); neighbor = nil }
}

func TestNewBudgetNamesWhatIsWrong(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(math.MaxInt64))
	_, err := memory.NewBudget(0.5)
	require.ErrorIs(t, err, memory.ErrNoLimit)
	assert.ErrorContains(t, err, "github.com/KimMachineGun/automemlimit")
	for _, share := range []float64{0, -1, 1.01, 50, math.NaN(), math.Inf(1)} {
		_, err := memory.NewBudget(share)
		assert.ErrorContains(t, err, "the share must be", share)
	}
	debug.SetMemoryLimit(limit)
	synctest.Test(t, func(t *testing.T) {
		_, err := memory.NewBudget(0.5)
		assert.ErrorContains(t, err, "synctest bubble")
	})
}

func TestAddNamesWhatIsWrong(t *testing.T) {
	b, other, c := newBudget(t), newBudget(t), fullCache(t, 1, config{})
	unbounded, err := shardlru.New(config{Capacity: shardlru.Unbounded})
	require.NoError(t, err)
	assert.ErrorContains(t, b.Add(unbounded), "Unbounded")
	assert.ErrorContains(t, b.Add(nil), "nil")
	assert.ErrorContains(t, b.Add((*cache)(nil)), "nil")
	assert.ErrorContains(t, b.Add(struct {
		*cache
		_ func()
	}{cache: c}), "not comparable")
	assert.ErrorContains(t, new(memory.Budget).Add(c), "NewBudget")
	assert.ErrorContains(t, b.AddWithFloor(c, -1), "the floor must be")
	assert.ErrorContains(t, b.AddWithFloor(c, 2), "capacity of 1, got 2")

	require.NoError(t, b.Add(c))
	assert.ErrorContains(t, b.Add(c), "already")
	other.Remove(c)
	assert.ErrorContains(t, other.Add(c), "already")
	b.Close()
	assert.ErrorContains(t, b.Add(c), "closed")
	assert.NoError(t, other.Add(c))
}

func TestBudgetScalesAllCachesAlike(t *testing.T) {
	for name, cfg := range map[string]config{
		"LRU": {}, "Adaptive": {Policy: shardlru.Adaptive()},
		"LRU by bytes":      {Weigher: memory.Weigh[int, []byte]},
		"Adaptive by bytes": {Policy: shardlru.Adaptive(), Weigher: memory.Weigh[int, []byte]},
	} {
		t.Run(name, func(t *testing.T) {
			// Both are full before the Budget sees either.
			large, small := fullCache(t, whole*6/10, cfg), fullCache(t, whole*2/10, config{})
			b, ceiling := newBudget(t), large.Capacity()
			require.NoError(t, errors.Join(b.Add(large), b.Add(small)))
			forced := forcedCollections()
			time.Sleep(10 * time.Millisecond)
			assert.Equal(t, forced, forcedCollections())

			collectUntil(t, "the heap is within the share", func() bool { return usedPart() < 0.5 })
			collect()
			assert.Greater(t, usedPart(), 0.4, "nothing refills the caches, so this shows any second cut")
			collectUntil(t, "the capacities follow the scale", func() bool {
				scale := b.Scale()
				return math.Abs(float64(large.Capacity())/float64(ceiling)-scale) < 0.01 &&
					math.Abs(float64(small.Capacity())/(whole*2/10)-scale) < 0.01
			})
			b.Close()
			assert.Equal(t, ceiling, large.Capacity())
			assert.EqualValues(t, whole*2/10, small.Capacity())
			assert.EqualValues(t, 1, b.Scale())
		})
	}
}

func forcedCollections() uint64 {
	sample := []metrics.Sample{{Name: "/gc/cycles/forced:gc-cycles"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

func TestCachesGiveWayAndRecover(t *testing.T) {
	b, c, late := newBudget(t), fullCache(t, whole/4, config{}), fullCache(t, 10, config{})
	require.NoError(t, b.Add(c))
	collect()
	require.EqualValues(t, 1, b.Scale())

	release := squeeze()
	collectUntil(t, "the cache is at its least", func() bool { return c.Capacity() == 1 })
	assert.Less(t, b.Scale(), 0.01)
	require.NoError(t, b.Add(late))
	assert.EqualValues(t, 1, late.Capacity(), "a late cache gets its part at once")
	b.Remove(late)
	assert.EqualValues(t, 10, late.Capacity())

	release()
	collectUntil(t, "the capacity is back", func() bool { return c.Capacity() == whole/4 })
	assert.EqualValues(t, 1, b.Scale())
}

func TestBudgetFollowsTheLimit(t *testing.T) {
	b, c := newBudget(t), fullCache(t, whole*4/10, config{})
	require.NoError(t, b.Add(c))
	debug.SetMemoryLimit(limit / 2)
	collectUntil(t, "the heap is within the new share", func() bool { return usedPart() < 0.25 })
	debug.SetMemoryLimit(math.MaxInt64)
	collectUntil(t, "the capacity is back", func() bool { return c.Capacity() == whole*4/10 })
}

func TestResizeByTheProgramSetsTheCeiling(t *testing.T) {
	b, c := newBudget(t), fullCache(t, 100, config{})
	require.NoError(t, b.Add(c))
	require.NoError(t, c.Resize(200))
	collect()
	assert.EqualValues(t, 200, c.Capacity())

	require.NoError(t, c.Resize(shardlru.Unbounded))
	collectUntil(t, "it is bounded again", func() bool { return c.Capacity() == 200 })

	defer squeeze()()
	collectUntil(t, "it is at its least", func() bool { return c.Capacity() == 1 })
	require.NoError(t, c.Resize(300))
	collectUntil(t, "it is at its least again", func() bool { return c.Capacity() == 1 })
	b.Remove(c)
	assert.EqualValues(t, 300, c.Capacity())
}

func TestResizeJustBeforeRemovalIsKept(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection would adopt it too
	removed, closed := fullCache(t, 100, config{}), fullCache(t, 100, config{})
	b := newBudget(t)
	require.NoError(t, errors.Join(b.Add(removed), b.Add(closed), removed.Resize(200), closed.Resize(200)))
	b.Remove(removed)
	b.Close()
	assert.EqualValues(t, 200, removed.Capacity())
	assert.EqualValues(t, 200, closed.Capacity())
}

func TestFloorHolds(t *testing.T) {
	b, pages, tokens := newBudget(t), fullCache(t, whole/8, config{}), fullCache(t, 100, config{})
	require.NoError(t, errors.Join(b.Add(pages), b.AddWithFloor(tokens, 60)))
	defer squeeze()()
	collectUntil(t, "both are at their least", func() bool { return pages.Capacity() == 1 && tokens.Weight() <= 60 })
	assert.Equal(t, 60, tokens.Len())
	require.NoError(t, tokens.Resize(30))
	collect()
	assert.EqualValues(t, 30, tokens.Capacity(), "the ceiling comes first")
}

// useStack parks the goroutine with about so many bytes of stack in use.
func useStack(bytes int, parked func()) byte {
	var frame [4 << 10]byte
	if bytes <= len(frame) {
		parked()
		return 0
	}
	frame[bytes%len(frame)] = useStack(bytes-len(frame), parked)
	return frame[bytes/2%len(frame)]
}

func TestCachesGiveWayToStacks(t *testing.T) {
	b, c := newBudget(t), fullCache(t, whole/8, config{})
	require.NoError(t, b.Add(c))
	release := make(chan struct{})
	var users sync.WaitGroup
	for range 32 {
		users.Go(func() { useStack(limit/2/32*6/10, func() { <-release }) }) // a stack's size is a power of two
	}
	collectUntil(t, "the cache is at its least", func() bool { return c.Capacity() == 1 })
	close(release)
	users.Wait()
	collectUntil(t, "the capacity is back", func() bool { return c.Capacity() == whole/8 })
}

// An own is a program's own Cache, whose methods share a lock with its writes.
type own struct {
	mu sync.Mutex
	*cache
}

func (o *own) Resize(capacity int64) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.cache.Resize(capacity)
}

func TestBudgetResizesAProgramsOwnCaches(t *testing.T) {
	b, embedding := newBudget(t), &own{cache: fullCache(t, 100, config{})}
	wrapping := struct{ memory.Cache }{fullCache(t, 100, config{})}
	require.NoError(t, errors.Join(b.Add(embedding), b.Add(wrapping)))
	defer squeeze()()
	collectUntil(t, "both are at their least", func() bool {
		embedding.mu.Lock()
		defer embedding.mu.Unlock()
		for key := range 100 {
			embedding.Add(key, nil)
		}
		return embedding.Capacity() == 1 && wrapping.Capacity() == 1
	})
}

// logged is what the standard logger has written.
type logged struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logged) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logged) has(s string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Contains(l.text.String(), s)
}

func TestBadOnEvictHarmsNothingElse(t *testing.T) {
	var output logged
	defer log.SetOutput(log.Writer())
	log.SetOutput(&output)
	b, unblock := newBudget(t), make(chan struct{})
	defer close(unblock)
	var caches []*cache
	for _, onEvict := range []func(){func() { <-unblock }, func() { panic("bad OnEvict") }, runtime.Goexit, func() { b.Scale() }} {
		c := fullCache(t, 100, config{OnEvict: func(int, []byte, shardlru.Reason) { onEvict() }})
		require.NoError(t, b.Add(c))
		caches = append(caches, c)
	}
	defer squeeze()()
	for _, c := range caches[1:] {
		collectUntil(t, "the others are at their least", func() bool { return c.Weight() == 1 })
	}
	collectUntil(t, "the panic is logged", func() bool { return output.has("bad OnEvict") })
	var cleaned atomic.Bool
	runtime.AddCleanup(new(*int), func(bool) { cleaned.Store(true) }, true)
	collectUntil(t, "another cleanup has run", cleaned.Load)

	b.Close()
	for _, c := range caches {
		assert.EqualValues(t, 100, c.Capacity())
	}
}

func TestOnEvictMayCloseTheBudget(t *testing.T) {
	b := newBudget(t)
	var closed atomic.Bool
	c := fullCache(t, 100, config{OnEvict: func(int, []byte, shardlru.Reason) {
		b.Close()
		closed.Store(true)
	}})
	require.NoError(t, b.Add(c))
	defer squeeze()()
	collectUntil(t, "Close has returned", closed.Load)
	assert.EqualValues(t, 100, c.Capacity())
}

// A delayed is a cache whose cuts wait before they take effect.
type delayed struct {
	*cache
	waiting, done atomic.Bool
	proceed       chan struct{}
}

func (d *delayed) Resize(capacity int64) error {
	if capacity < d.Capacity() {
		d.waiting.Store(true)
		<-d.proceed
		defer d.done.Store(true)
	}
	return d.cache.Resize(capacity)
}

func TestCutThatLandsAfterCloseIsUndone(t *testing.T) {
	b, c := newBudget(t), &delayed{cache: fullCache(t, 100, config{}), proceed: make(chan struct{})}
	require.NoError(t, b.Add(c))
	defer squeeze()()
	collectUntil(t, "a cut has begun", c.waiting.Load)
	b.Close()
	close(c.proceed)
	collectUntil(t, "the cut is undone", func() bool { return c.done.Load() && c.Capacity() == 100 })
}

func TestConcurrentCallsLeaveEveryCeiling(t *testing.T) {
	b := newBudget(t)
	defer squeeze()()
	require.NoError(t, b.Add(fullCache(t, 100, config{})))
	collectUntil(t, "the scale is low", func() bool { return b.Scale() < 0.1 })
	var callers sync.WaitGroup
	var caches []*cache
	for range 4 {
		c := fullCache(t, 20, config{})
		caches = append(caches, c)
		callers.Go(func() {
			for b.Add(c) == nil {
				fill(c, 2)
				b.Remove(c)
			}
		})
	}
	collect()
	b.Close()
	callers.Wait()
	for _, c := range caches {
		collectUntil(t, "the capacity is back", func() bool { return c.Capacity() == 20 })
	}
}
