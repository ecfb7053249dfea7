package shardlru

import (
	"context"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// acquire holds key, which has the given value or is loaded with it.
func acquire(t *testing.T, c *Cache[int, int], key, value int) (release func()) {
	t.Helper()
	got, release, err := c.Acquire(t.Context(), key, returning(value, nil))
	require.NoError(t, err)
	require.Equal(t, value, got)
	return release
}

func TestLastReleaseDeliversTheEvent(t *testing.T) {
	type way struct {
		why   Reason
		leave func(*Cache[int, int])
	}
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.Weigher, cfg.TTL, cfg.RefreshAfter = weighByValue, time.Hour, time.Minute
		for name, way := range map[string]way{
			"Add":        {Replaced, func(c *Cache[int, int]) { c.Add(1, 5) }},
			"Refresh":    {Replaced, func(c *Cache[int, int]) { _, _ = c.Refresh(t.Context(), 1, returning(5, nil)) }},
			"stale hit":  {Replaced, func(c *Cache[int, int]) { elapse(time.Minute); _, _ = c.GetOrLoad(t.Context(), 1, returning(5, nil)) }},
			"Remove":     {Removed, func(c *Cache[int, int]) { c.Remove(1) }},
			"Clear":      {Removed, (*Cache[int, int]).Clear},
			"late Clear": {Expired, func(c *Cache[int, int]) { c.Close(); elapse(time.Hour); c.Clear() }},
			"sweep":      {Expired, func(*Cache[int, int]) { elapse(2 * time.Hour) }},
			"heavy Add":  {Evicted, func(c *Cache[int, int]) { c.Add(2, 100) }},
			"Resize":     {Evicted, func(c *Cache[int, int]) { require.NoError(t, c.Resize(1)) }},
		} {
			c, events := journaled(t, cfg)
			loaded, hit := acquire(t, c, 1, 7), acquire(t, c, 1, 7)
			way.leave(c)
			synctest.Wait()
			value, _ := c.Peek(1)
			require.NotEqual(t, 7, value, name)
			loaded()
			loaded()
			require.Empty(t, events.take(), name)
			hit()
			require.Equal(t, departures{{1, 7, way.why}}, events.take(), name)
			c.Close()
		}
	})
}

func TestHeldEntryIsNoVictimWhileAnyOtherCanBe(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		for _, held := range []int{3, 39} {
			cfg.Capacity = 40
			c := build(t, cfg)
			requireAllHeld := func() {
				for key := range held {
					require.True(t, c.Contains(key), key)
				}
			}
			for key := range held {
				defer acquire(t, c, key, 1)()
			}
			addRange(c, 100, 500)
			requireAllHeld()
			require.NoError(t, c.Resize(int64(held)))
			requireAllHeld()

			require.True(t, c.Add(1000, 1))
			require.True(t, c.Contains(1000))
			require.Equal(t, held, c.Len())
		}
	})
}

func TestPanicInTheEventsOfAnAcquireLeavesNoHold(t *testing.T) {
	c, events := journaled(t, intConfig{Capacity: 1, OnEvict: func(key, _ int, _ Reason) {
		if key == 1 {
			panic("boom")
		}
	}})
	c.Add(1, 1)
	_, _, err := c.Acquire(t.Context(), 2, returning(2, nil))
	require.ErrorAs(t, err, new(*PanicError))
	c.Clear()
	require.Equal(t, departures{{1, 1, Evicted}, {2, 2, Removed}}, events.take())
}

func TestHitThroughAcquireMakesOneAllocation(t *testing.T) {
	bothReadPaths(t, func(t *testing.T, cfg intConfig) {
		c, loader := build(t, cfg), returning(7, nil)
		require.LessOrEqual(t, testing.AllocsPerRun(1000, func() {
			_, release, _ := c.Acquire(t.Context(), 1, loader)
			release()
		}), 1.0)
	})
}

func TestEachFileIsOpenWhileHeldAndClosedOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte("x"), 0o600))
	bothReadPaths(t, func(t *testing.T, base intConfig) {
		synctest.Test(t, func(t *testing.T) {
			var open atomic.Int64
			cfg := retyped[int, *os.File](base)
			cfg.Capacity, cfg.Shards, cfg.TTL, cfg.RefreshAfter = 8, 4, 6*time.Millisecond, 2*time.Millisecond
			cfg.OnEvict = func(_ int, f *os.File, _ Reason) {
				assert.NoError(t, f.Close())
				open.Add(-1)
			}
			c := build(t, cfg)
			pause := func() time.Duration { return time.Duration(rand.IntN(3)) * time.Millisecond }
			load := func(context.Context, int) (*os.File, error) {
				time.Sleep(pause())
				open.Add(1)
				return os.Open(path)
			}
			together(64, func(int) {
				for range 60 {
					ctx, cancel := context.WithTimeout(t.Context(), 1+2*pause())
					key := rand.IntN(16)
					f, release, err := c.Acquire(ctx, key, load)
					switch n := rand.IntN(60); {
					case n == 0:
						c.Clear()
					case n == 1:
						assert.NoError(t, c.Resize(1+rand.Int64N(8)))
					case n < 5:
						c.Remove(key)
					case n < 8:
						_, _ = c.Refresh(ctx, key, load)
					case n < 11:
						other, _ := load(ctx, key)
						c.Add(key, other)
					}
					time.Sleep(pause())
					runtime.Gosched()
					if err == nil {
						_, err = f.ReadAt(make([]byte, 1), 0)
						assert.NoError(t, err)
					}
					release()
					cancel()
				}
			})
			elapse(time.Second)
			c.Clear()
			require.Zero(t, open.Load())
		})
	})
}

func TestOverwriteEvictsAHeldEntryAndNotItsOwn(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Weigher = weighByValue
		c, events := journaled(t, cfg)
		c.Add(1, 1)
		release := acquire(t, c, 2, 50)
		require.True(t, c.Add(1, 100))
		release()
		require.Equal(t, departures{{1, 1, Replaced}, {2, 50, Evicted}}, events.take())
	})
}

// 1. A write reserves the last room. 2. Another write looks for a victim, and finds
// only a held entry. 3. The first write stores its entry, which can be that victim.
func TestHeldEntryStaysWhileAnUnheldOneIsOnItsWayIn(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Capacity = 2
		c, events := journaled(t, cfg)
		defer acquire(t, c, 1, 1)()
		first, second := c.begin(), c.begin()
		require.True(t, c.quota.Fill(&first.room, 1))

		c.makeRoom(&second, donor{shard: anyShard}, nil, func() bool { return c.quota.Fill(&second.room, 1) })
		requireHolds(t, c, 1, 1)

		for n, op := range []*change[int, int]{&first, &second} {
			w := write[int, int]{key: 2 + n, hash: c.hash(2 + n), value: 1}
			c.prepare(&w)
			c.store(op, &w, nil)
			op.events.Deliver()
		}
		require.Equal(t, departures{{2, 1, Evicted}}, events.take())
		requireHolds(t, c, 1, 1)
	})
}

// All entries have just been hit, so to pass over a held one raises its worth no
// further. A sort of the shard for each victim would show in the allocations.
func TestResizePassesOverHeldEntriesWithoutSorting(t *testing.T) {
	const n = 2000
	matrix(t, func(t *testing.T, cfg intConfig) {
		for _, held := range []int{2, n / 4} {
			cfg.Capacity = n
			c := build(t, cfg)
			addRange(c, 0, n)
			for key := range n {
				c.Get(key)
			}
			for key := range held {
				acquire(t, c, key, 1)
			}
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			require.NoError(t, c.Resize(n/2))
			runtime.ReadMemStats(&after)
			require.Less(t, after.Mallocs-before.Mallocs, uint64(n/4)) // tables that shrink allocate too
			for key := range held {
				requireHolds(t, c, key, 1)
			}
		}
	})
}

// The held entry is all of the main queue, so its shard's offer is always the least.
func TestTableShrinksThatGaveRoomInPlaceOfAHeldEntry(t *testing.T) {
	const heavy, light = 100_000, 1000
	c := build(t, intConfig{
		Capacity: heavy + light, Policy: TwoQueue(), Shards: 2, Weigher: weighByValue,
		Hasher: func(key int) uint64 { return uint64(min(key, 0)) },
	})
	crowded, key := c.shardOf(c.hash(0)), -1
	for c.shardOf(c.hash(key)) == crowded {
		key--
	}
	c.Add(key, heavy)
	acquire(t, c, key, heavy)
	addRange(c, 0, light)
	require.NoError(t, c.Resize(heavy+1))
	requireHolds(t, c, key, heavy)
	require.Less(t, crowded.entries.Slots(), 16)
}
