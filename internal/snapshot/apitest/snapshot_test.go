package shardlru

import (
	"bytes"
	"context"
	"io"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func snapshotOf[K comparable, V any](t *testing.T, c *shardlru.Cache[K, V]) *bytes.Buffer {
	t.Helper()
	var buf bytes.Buffer
	require.NoError(t, c.Save(&buf))
	return &buf
}

func restoredFrom[K comparable, V any](t *testing.T, snapshot *bytes.Buffer, cfg shardlru.Config[K, V]) *shardlru.Cache[K, V] {
	t.Helper()
	c := cachetest.Build(t, cfg)
	require.NoError(t, c.Restore(bytes.NewReader(snapshot.Bytes())))
	return c
}

// snapshotOfWeights holds the keys 0, 1, 2... with these values, coldest first.
func snapshotOfWeights(t *testing.T, values ...int) *bytes.Buffer {
	c := cachetest.Build(t, cachetest.Config{Capacity: 100})
	for key, value := range values {
		c.Add(key, value)
	}
	return snapshotOf(t, c)
}

func requireTimeLeft(t *testing.T, c *cachetest.Cache, want map[int]time.Duration) {
	t.Helper()
	got := map[int]time.Duration{}
	for key := range c.Keys() {
		got[key], _ = c.TTL(key)
	}
	require.Equal(t, want, got)
	require.Equal(t, len(want), c.Len())
}

func TestSnapshotRestoresIntoAnyConfig(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, from cachetest.Config) {
		c := cachetest.Build(t, from)
		require.Zero(t, restoredFrom(t, snapshotOf(t, c), from).Len())
		for key := range 300 {
			c.Add(key, -key)
		}
		snapshot := snapshotOf(t, c)
		cachetest.Matrix(t, func(t *testing.T, to cachetest.Config) {
			require.Equal(t, maps.Collect(c.All()), maps.Collect(restoredFrom(t, snapshot, to).All()))
		})
	})
}

func TestSnapshotKeepsTheOrderOfOneShard(t *testing.T) {
	cfg := cachetest.Config{Capacity: 10_000, Shards: 1}
	c := cachetest.Build(t, cfg)
	cachetest.AddRange(c, 0, 10_000)
	c.Get(7)
	order := slices.Collect(c.Keys())
	snapshot := snapshotOf(t, c)
	require.Equal(t, order, slices.Collect(c.Keys()))
	require.Equal(t, order, slices.Collect(restoredFrom(t, snapshot, cfg).Keys()))
	cfg.Capacity = 10
	require.Equal(t, order[9_990:], slices.Collect(restoredFrom(t, snapshot, cfg).Keys()))
}

func TestSmallerCacheKeepsTheHottest(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, from cachetest.Config) {
		from.Capacity = 2000
		c := cachetest.Build(t, from)
		cachetest.AddRange(c, 0, 2000)
		for range 5 {
			for key := 0; key < 2000; key += 10 {
				c.Get(key)
			}
		}
		snapshot := snapshotOf(t, c)
		cachetest.Matrix(t, func(t *testing.T, to cachetest.Config) {
			to.Capacity = 400
			small, events := cachetest.Journaled(t, to)
			require.NoError(t, small.Restore(bytes.NewReader(snapshot.Bytes())))
			require.Equal(t, 400, small.Len())
			require.Empty(t, events.Take())
			for key := 0; key < 2000; key += 10 {
				require.True(t, small.Contains(key), key)
			}
		})
	})
}

func TestRestoreTakesTheHottestThatFitByWeight(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity, cfg.Weigher = 10, cachetest.WeighByValue
		c, events := cachetest.Journaled(t, cfg)
		require.NoError(t, c.Restore(snapshotOfWeights(t, 1, 1, 5, 3, 11, 6)))
		require.Equal(t, map[int]int{1: 1, 3: 3, 5: 6}, maps.Collect(c.All()))
		require.Empty(t, events.Take())
	})
}

func TestRestoreLeavesPresentEntriesAlone(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity = 4
		c, events := cachetest.Journaled(t, cfg)
		c.Add(3, -3)
		c.Add(9, -9)
		c.AddWithTTL(2, -2, 1)
		cachetest.Elapse(1)
		require.NoError(t, c.Restore(snapshotOfWeights(t, 0, 1, 2, 3)))
		require.Equal(t, map[int]int{1: 1, 2: 2, 3: -3, 9: -9}, maps.Collect(c.All()))
		require.Equal(t, cachetest.Events{cachetest.Left(2, -2, shardlru.Expired)}, events.Take())
	})
}

func TestRestoreGivesWayToWritesThatComeMeanwhile(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		var c *cachetest.Cache
		cfg.Capacity = 4
		cfg.Weigher = func(key, _ int) int64 {
			if key == 0 { // the last to be chosen
				c.Add(9, -9)
			}
			return 1
		}
		c, events := cachetest.Journaled(t, cfg)
		require.NoError(t, c.Restore(snapshotOfWeights(t, 0, 1, 2, 3)))
		require.Equal(t, map[int]int{1: 1, 2: 2, 3: 3, 9: -9}, maps.Collect(c.All()))
		require.Empty(t, events.Take())
	})
}

func TestSnapshotDeadlinesAreAbsolute(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		c.Add(0, 0)
		c.AddWithTTL(1, 0, 10*time.Second)
		c.AddWithTTL(2, 0, 7*time.Second)
		c.AddWithTTL(3, 0, shardlru.Forever-1)
		snapshot := snapshotOf(t, c)
		cachetest.Elapse(7 * time.Second)

		c, events := cachetest.Journaled(t, cfg)
		require.NoError(t, c.Restore(snapshot))
		require.True(t, c.Contains(3))
		require.True(t, c.SetTTL(3, time.Hour))
		requireTimeLeft(t, c, map[int]time.Duration{0: shardlru.Forever, 1: 3 * time.Second, 3: time.Hour})
		cachetest.Elapse(5 * time.Second)
		require.Equal(t, cachetest.Events{cachetest.Left(1, 0, shardlru.Expired)}, events.Take())
	})
}

func TestExpiredEntriesAreNotSaved(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		empty := snapshotOf(t, c)
		c.AddWithTTL(1, 1, 1)
		cachetest.Elapse(1)
		require.Equal(t, empty, snapshotOf(t, c))
	})
}

func TestRestoredEntryWithoutTTLGetsTheCachesOwn(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		snapshot := snapshotOfWeights(t, 0, 5)
		cfg.TTLFunc = func(_, value int) time.Duration { return time.Duration(value) }
		requireTimeLeft(t, restoredFrom(t, snapshot, cfg), map[int]time.Duration{1: 5})

		cfg.TTLFunc, cfg.TTL = nil, time.Minute
		c := restoredFrom(t, snapshot, cfg)
		requireTimeLeft(t, c, map[int]time.Duration{0: time.Minute, 1: time.Minute})

		c.SetTTL(0, shardlru.Forever)
		c.SetTTL(1, time.Hour)
		requireTimeLeft(t, restoredFrom(t, snapshotOf(t, c), cfg), map[int]time.Duration{0: shardlru.Forever, 1: time.Hour})
	})
}

func TestIdleTimeRunsOnBetweenSaveAndRestore(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		plain := cfg
		cfg.TTL, cfg.IdleTTL = 18*time.Second, 10*time.Second
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 3)
		cachetest.Elapse(5 * time.Second)
		c.Get(1)
		c.Get(2)
		snapshot := snapshotOf(t, c)
		cachetest.Elapse(5 * time.Second)

		c = restoredFrom(t, snapshot, cfg)
		c.Get(2)
		requireTimeLeft(t, c, map[int]time.Duration{1: 5 * time.Second, 2: 8 * time.Second})

		c = restoredFrom(t, snapshot, plain)
		c.Get(2)
		requireTimeLeft(t, c, map[int]time.Duration{1: 5 * time.Second, 2: 5 * time.Second})
		cachetest.Elapse(7 * time.Second)
		require.Zero(t, c.Len())

		plain.IdleTTL = time.Second
		requireTimeLeft(t, restoredFrom(t, snapshotOfWeights(t, 0), plain), map[int]time.Duration{0: time.Second})
	})
}

func TestRefreshTimeRunsOnBetweenSaveAndRestore(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.RefreshAfter = 10 * time.Second
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 2)
		cachetest.Elapse(11 * time.Second)
		c.Add(2, 1)
		release := make(chan struct{})
		_, err := c.GetOrLoad(t.Context(), 1, func(context.Context, int) (int, error) { <-release; return 1, nil })
		require.NoError(t, err)
		snapshot := snapshotOf(t, c)
		close(release)
		cachetest.Elapse(9 * time.Second)

		c = restoredFrom(t, snapshot, cfg)
		refreshed := func() map[int]int {
			for key := range 3 {
				_, err := c.GetOrLoad(t.Context(), key, cachetest.Returning(2, nil))
				require.NoError(t, err)
			}
			synctest.Wait()
			return maps.Collect(c.All())
		}
		require.Equal(t, map[int]int{0: 2, 1: 2, 2: 1}, refreshed())
		cachetest.Elapse(time.Second)
		require.Equal(t, map[int]int{0: 2, 1: 2, 2: 2}, refreshed())
	})
}

func TestBadSnapshotLeavesTheCacheUnchanged(t *testing.T) {
	cfg := cachetest.Config{Capacity: 20_000}
	c := cachetest.Build(t, cfg)
	cachetest.AddRange(c, 0, 10_000)
	data := snapshotOf(t, c).Bytes()

	c = cachetest.Build(t, cfg)
	c.Add(-1, -1)
	require.ErrorIs(t, c.Restore(bytes.NewReader(data[:len(data)-1])), shardlru.ErrBadSnapshot)
	require.ErrorIs(t, c.Restore(snapshotOf(t, cachetest.Build(t, cachetest.Retyped[int, string](cfg)))), shardlru.ErrBadSnapshot)
	require.Equal(t, map[int]int{-1: -1}, maps.Collect(c.All()))
}

func TestSnapshotFiles(t *testing.T) {
	path, cfg := filepath.Join(t.TempDir(), "cache"), shardlru.Config[int, any]{Capacity: 10}
	c := cachetest.Build(t, cfg)
	err := c.RestoreFile(path)
	require.ErrorIs(t, err, os.ErrNotExist)
	require.NotErrorIs(t, err, shardlru.ErrBadSnapshot)

	c.Add(1, "one")
	require.NoError(t, c.SaveFile(path))
	c.Add(2, func() {})
	require.ErrorContains(t, c.SaveFile(path), "func()")

	c = cachetest.Build(t, cfg)
	require.NoError(t, c.RestoreFile(path))
	require.Equal(t, map[int]any{1: "one"}, maps.Collect(c.All()))
}

// A nosyValue calls a function while it is being encoded.
type nosyValue struct{ peek func() }

func (v nosyValue) MarshalBinary() ([]byte, error) { v.peek(); return nil, nil }
func (*nosyValue) UnmarshalBinary([]byte) error    { return nil }

func TestMarshalersMayCallTheCache(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cachetest.Retyped[int, nosyValue](cfg))
		c.Add(1, nosyValue{c.Clear})
		require.NoError(t, c.Restore(snapshotOf(t, c)))
		cachetest.RequireHolds(t, c, 1, nosyValue{})
	})
}

// A hookedCodec calls hook before it encodes or decodes.
type hookedCodec struct{ hook func() }

func (c hookedCodec) Encode(value int) ([]byte, error) {
	c.hook()
	return shardlru.JSON[int]{}.Encode(value)
}

func (c hookedCodec) Decode(data []byte) (int, error) {
	c.hook()
	return shardlru.JSON[int]{}.Decode(data)
}

func TestCodecMayCallTheCacheOrPanic(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		var hook func()
		cfg.Codec = hookedCodec{func() { hook() }}
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, 2)
		want := maps.Collect(c.All())
		hook = c.Clear
		snapshot := snapshotOf(t, c)
		require.NoError(t, c.Restore(bytes.NewReader(snapshot.Bytes())))

		hook = func() { panic("codec") }
		require.PanicsWithValue(t, "codec", func() { _ = c.Save(io.Discard) })
		require.PanicsWithValue(t, "codec", func() { _ = c.Restore(snapshot) })
		require.Equal(t, want, maps.Collect(c.All()))
	})
}

func TestOneValueThatTheCodecCannotDecodeRestoresNothing(t *testing.T) {
	for _, unreadable := range []int{0, 4999} { // the coldest would not even fit
		from := cachetest.Build(t, shardlru.Config[int, float64]{Capacity: 5000, Shards: 1, Codec: shardlru.JSON[float64]{}})
		for key := range 5000 {
			from.Add(key, map[int]float64{unreadable: 0.5}[key])
		}
		c := cachetest.Build(t, cachetest.Config{Capacity: 10, Codec: shardlru.JSON[int]{}})
		require.ErrorIs(t, c.Restore(snapshotOf(t, from)), shardlru.ErrBadSnapshot)
		require.Zero(t, c.Len())
	}
}

// A watchedReader calls watch before each read.
type watchedReader struct {
	io.Reader
	watch func()
}

func (r watchedReader) Read(p []byte) (int, error) { r.watch(); return r.Reader.Read(p) }

func TestRestoreTakesMemoryForWhatItKeeps(t *testing.T) {
	const entries, size, capacity = 1 << 14, 1 << 10, 1 << 19
	from, value := cachetest.Build(t, shardlru.Config[int, []byte]{Capacity: entries, Shards: 1}), make([]byte, size)
	for key := range entries {
		from.Add(key, value)
	}
	data := snapshotOf(t, from).Bytes()
	liveHeap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	c := cachetest.Build(t, shardlru.Config[int, []byte]{Capacity: capacity, Weigher: func(_ int, v []byte) int64 { return int64(len(v)) }})
	before, peak, reads := liveHeap(), int64(0), 0
	require.NoError(t, c.Restore(watchedReader{bytes.NewReader(data), func() {
		if reads++; reads%200 == 0 {
			peak = max(peak, liveHeap()-before)
		}
	}}))
	require.InDelta(t, 2*capacity, peak, capacity)
	require.EqualValues(t, capacity, c.Weight())
	require.True(t, c.Contains(entries-capacity/size))
}

func TestTimeThatPassesWhileReadingCounts(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		c.Add(0, 0)
		c.AddWithTTL(1, 0, time.Millisecond)
		c.AddWithTTL(2, 0, time.Hour)
		slow := watchedReader{iotest.OneByteReader(snapshotOf(t, c)), func() { cachetest.Elapse(time.Second) }}

		cfg.TTL = time.Minute
		c, start := cachetest.Build(t, cfg), time.Now()
		require.NoError(t, c.Restore(slow))
		requireTimeLeft(t, c, map[int]time.Duration{0: time.Minute, 2: time.Hour - time.Since(start)})
	})
}

func TestSnapshotsRunBesideTraffic(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.TTL, cfg.Forecast = time.Hour, true
		c := cachetest.Build(t, cfg)
		errs := make([]error, 4)
		cachetest.Together(len(errs), func(id int) {
			for n := 0; n < cachetest.Sized(20, 8) && errs[id] == nil; n++ {
				var buf bytes.Buffer
				if errs[id] = c.Save(&buf); errs[id] != nil {
					return
				}
				for key := id * n; key < id*n+60; key++ {
					c.Add(key, -key)
					c.Remove(key + 50)
				}
				errs[id] = c.Restore(&buf)
			}
		})
		require.Equal(t, make([]error, len(errs)), errs)
		entries := maps.Collect(c.All())
		require.Len(t, entries, c.Len())
		require.LessOrEqual(t, c.Weight(), cfg.Capacity)
		for key, value := range entries {
			require.Equal(t, -key, value)
		}
	})
}

// Another writer takes part of an entry's room just as that entry is restored.
func TestRestoreKeepsNoRoomThatItCannotFill(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Weigher = cachetest.WeighByValue
		from := cachetest.Build(t, cfg)
		from.Add(1, 60)
		var file bytes.Buffer
		require.NoError(t, from.Save(&file))
		var c *cachetest.Cache
		cfg.Hasher = func(key int) uint64 {
			if key == 1 {
				c.Add(2, 70)
			}
			return uint64(key)
		}
		c = cachetest.Build(t, cfg)
		require.NoError(t, c.Restore(&file))
		cachetest.RequireHolds(t, c, 2, 70)
		require.EqualValues(t, 70, c.Weight())
	})
}

func TestAFastClockAtSaveGivesNoExtraTime(t *testing.T) {
	for _, ahead := range []time.Duration{time.Second, 90 * 24 * time.Hour} {
		cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
			fast := cfg
			fast.TTL, fast.Now = time.Minute, func() time.Time { return time.Now().Add(ahead) }
			c := cachetest.Build(t, fast)
			defer c.Close()
			c.Add(0, 0)
			c.AddWithTTL(1, 0, time.Hour)
			c.AddWithTTL(2, 0, shardlru.Forever)
			cachetest.Elapse(10 * time.Second)
			want := map[int]time.Duration{0: 50 * time.Second, 1: time.Hour - 10*time.Second, 2: shardlru.Forever}
			requireTimeLeft(t, restoredFrom(t, snapshotOf(t, c), cfg), want)

			fast.TTL, fast.IdleTTL = 0, time.Minute
			idle := cachetest.Build(t, fast)
			defer idle.Close()
			idle.Add(0, 0)
			requireTimeLeft(t, restoredFrom(t, snapshotOf(t, idle), cfg), map[int]time.Duration{0: time.Minute})
		})
	}
}

func TestARestoreThatWaitsForTheSaveLosesNoTime(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		from, to := cachetest.Build(t, cfg), cachetest.Build(t, cfg)
		from.AddWithTTL(0, 0, time.Hour)
		r, w := io.Pipe()
		time.AfterFunc(time.Minute, func() { w.CloseWithError(from.Save(w)) })
		require.NoError(t, to.Restore(r))
		requireTimeLeft(t, to, map[int]time.Duration{0: 59 * time.Minute})
	})
}

func TestSavingAnEmptyCacheChecksItsTypes(t *testing.T) {
	type row struct{ Public, private int } //nolint:unused // only its type is examined
	c := cachetest.Build(t, shardlru.Config[int, row]{Capacity: 1})
	require.ErrorContains(t, c.Save(io.Discard), "private")
}
