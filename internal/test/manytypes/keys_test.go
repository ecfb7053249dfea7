package manytypes

import (
	"context"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// requireKeysWork needs key to return equal keys for equal numbers, and no others.
func requireKeysWork[K comparable, V any](t *testing.T, cfg cachetest.Config, key func(int) K, value func(int) V) {
	c := cachetest.Build(t, cachetest.Retyped[K, V](cfg))
	for i := range 100 {
		c.Add(key(i), value(i))
	}
	for i := range 100 {
		cachetest.RequireHolds(t, c, key(i), value(i))
		require.True(t, c.Remove(key(i)))
		require.False(t, c.Contains(key(i)))
	}
}

func TestAnyComparableTypeIsAKey(t *testing.T) {
	type (
		padded struct {
			a uint8
			_ uint16
			b uint64
		}
		nested struct {
			name
			any
			inner [2]padded
		}
	)
	repeated := func(i int) string { return strings.Repeat("k", i) } // a new copy each time
	var cells [100]int
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		requireKeysWork(t, cfg, repeated, text)
		requireKeysWork(t, cfg, func(i int) name { return name(repeated(i)) }, pointToMixed)
		requireKeysWork(t, cfg, newID, newLarge)
		requireKeysWork(t, cfg, func(i int) int8 { return int8(-i) }, same)
		requireKeysWork(t, cfg, func(i int) uint32 { return uint32(i) << 24 }, same)
		requireKeysWork(t, cfg, func(i int) [8]byte { return [8]byte{7: byte(i)} }, same)
		requireKeysWork(t, cfg, func(i int) digest { return digest{19: byte(i)} }, same)
		requireKeysWork(t, cfg, newLargeKey, text)
		requireKeysWork(t, cfg, func(i int) complex128 { return complex(0, float64(i)) }, same)
		requireKeysWork(t, cfg, func(i int) *int { return &cells[i] }, same)
		requireKeysWork(t, cfg, func(i int) nested {
			return nested{name(repeated(3)), repeated(i / 2), [2]padded{1: {a: 1, b: uint64(i % 2)}}}
		}, same)
		requireKeysWork(t, cfg, func(i int) any { return []any{i / 4, int64(i / 4), strconv.Itoa(i / 4), id(i / 4)}[i%4] }, box)
	})
}

func TestEmptyAndNilKeysAndValuesWork(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		empty := cachetest.Build(t, cachetest.Retyped[struct{}, struct{}](cfg))
		require.False(t, empty.Contains(struct{}{}))
		empty.Add(struct{}{}, struct{}{})
		cachetest.RequireHolds(t, empty, struct{}{}, struct{}{})
		nils := cachetest.Build(t, cachetest.Retyped[any, any](cfg))
		nils.Add(nil, nil)
		cachetest.RequireHolds(t, nils, nil, nil)
		require.False(t, nils.Contains((*int)(nil)))
	})
}

func TestZeroAndNegativeZeroAreOneKey(t *testing.T) {
	negative := math.Copysign(0, -1)
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		floats, boxed := cachetest.Build(t, cachetest.Retyped[float64, int](cfg)), cachetest.Build(t, cachetest.Retyped[any, any](cfg))
		floats.Add(0, 1)
		floats.Add(negative, 2)
		cachetest.RequireHolds(t, floats, 0, 2)
		boxed.Add([1]float64{negative}, 1)
		cachetest.RequireHolds(t, boxed, any([1]float64{}), 1)
	})
}

func TestNaNKeysNeverHitAndNeverLeak(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, base cachetest.Config) {
		cfg := cachetest.Retyped[any, any](base)
		cfg.Capacity, cfg.NotFoundTTL = 1, time.Hour
		for _, cfg.Hasher = range []func(any) uint64{nil, func(any) uint64 { return 1 }} {
			c, events := cachetest.Journaled(t, cfg)
			c.Add("kept", 1)
			for _, nan := range []any{math.NaN(), struct{ f float32 }{float32(math.NaN())}} {
				c.Add(nan, 1)
				c.GetOrAdd(nan, 1)
				c.Compute(nan, func(any, bool) (any, shardlru.Op) { return 1, shardlru.Store })
				for _, want := range []error{shardlru.ErrNotFound, nil} {
					_, err := c.GetOrLoad(t.Context(), nan, func(context.Context, any) (any, error) { return 1, want })
					require.ErrorIs(t, err, want)
				}
				require.False(t, c.Contains(nan) || c.Remove(nan))
				left := events.Take()
				require.Len(t, left, 4)
				for _, e := range left {
					require.Equal(t, shardlru.Rejected, e.Reason)
				}
			}
			cachetest.RequireHolds(t, c, "kept", 1)
			c.RemoveKeys(func(key any) bool { return assert.Equal(t, "kept", key) })
		}
	})
}

func TestUnhashableKeyPanicsAndLeavesTheCacheWhole(t *testing.T) {
	var bad any = []int{1}
	one := func(context.Context, any) (any, error) { return 1, nil }
	cachetest.Matrix(t, func(t *testing.T, base cachetest.Config) {
		cfg := cachetest.Retyped[any, any](base)
		for _, cfg.Hasher = range []func(any) uint64{nil, func(any) uint64 { return 1 }} {
			c := cachetest.Build(t, cfg)
			for _, call := range []func(){
				func() { c.Add(bad, 1) },
				func() { c.AddWithTTL(bad, 1, time.Hour) },
				func() { c.Get(bad) },
				func() { c.Peek(bad) },
				func() { c.Remove(bad) },
				func() { c.TTL(bad) },
				func() { c.SetTTL(bad, time.Hour) },
				func() { c.GetOrAdd(bad, 1) },
				func() { c.Compute(bad, func(any, bool) (any, shardlru.Op) { return 1, shardlru.Store }) },
				func() { _, _ = c.GetOrLoad(t.Context(), bad, one) },
				func() { _, _ = c.GetOrLoadMany(t.Context(), []any{1, bad}, nil) },
			} {
				require.Panics(t, call)
				_, err := c.GetOrLoad(t.Context(), 1, one)
				require.NoError(t, err)
				require.Equal(t, 1, c.RemoveFunc(func(any, any) bool { return true }))
			}
		}
	})
}
