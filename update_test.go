package shardlru_test

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestGetOrAddHasOneWinner(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Weigher = func(int, int) int64 { runtime.Gosched(); return 1 }
		c, events := cachetest.Journaled(t, cfg)
		var winners atomic.Int64
		got := make([]int, 100)
		cachetest.Together(len(got), func(id int) {
			var found bool
			if got[id], found = c.GetOrAdd(1, id); !found {
				winners.Add(1)
				assert.Equal(t, id, got[id])
			}
		})
		require.EqualValues(t, 1, winners.Load())
		require.Len(t, slices.Compact(got), 1)
		cachetest.RequireHolds(t, c, 1, got[0])
		require.Empty(t, events.Take())
	})
}

func TestComputeLosesNoUpdate(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		c, events := cachetest.Journaled(t, cfg)
		cachetest.Together(8, func(int) {
			for range 100 {
				c.Compute(1, func(old int, _ bool) (int, shardlru.Op) { runtime.Gosched(); return old + 1, shardlru.Store })
			}
		})
		cachetest.RequireHolds(t, c, 1, 800)
		require.Len(t, events.Take(), 799)
	})
}

func TestComputeRunsAgainOnlyIfItsKeyChanged(t *testing.T) {
	changes := map[string]struct {
		do   func(*cachetest.Cache)
		sees []int
	}{
		"store":       {func(c *cachetest.Cache) { c.Add(1, 2) }, []int{1, 2}},
		"load":        {func(c *cachetest.Cache) { _, _ = c.Refresh(context.Background(), 1, cachetest.Returning(2, nil)) }, []int{1, 2}},
		"equal store": {func(c *cachetest.Cache) { c.Remove(1); c.Add(1, 1) }, []int{1, 1}},
		"same value":  {func(c *cachetest.Cache) { c.Add(1, 1) }, []int{1, 1}},
		"packing": {func(c *cachetest.Cache) {
			cachetest.AddRange(c, 2, 99)
			c.RemoveFunc(func(key, _ int) bool { return key > 1 })
		}, []int{1}},
		"removal":      {func(c *cachetest.Cache) { c.Remove(1) }, []int{1, 0}},
		"clear":        {(*cachetest.Cache).Clear, []int{1, 0}},
		"expiry":       {func(*cachetest.Cache) { time.Sleep(time.Millisecond) }, []int{1, 0}},
		"read":         {func(c *cachetest.Cache) { c.Get(1) }, []int{1}},
		"other stores": {func(c *cachetest.Cache) { cachetest.AddRange(c, 2, 99) }, []int{1}},
	}
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		for name, change := range changes {
			for i, op := range []shardlru.Op{shardlru.Store, shardlru.Store, shardlru.StoreKeepTTL, shardlru.Delete} {
				if cfg.TTL = time.Millisecond; i == 0 && name != "expiry" {
					cfg.TTL = 0
				}
				c, events := cachetest.Journaled(t, cfg)
				cachetest.AddRange(c, 2, 9) // so that packing moves the entry
				c.Add(1, 1)
				var saw []int
				got, ok := c.Compute(1, func(old int, _ bool) (int, shardlru.Op) {
					if saw = append(saw, old); len(saw) == 1 {
						change.do(c)
					}
					return -len(saw), op
				})
				require.Equal(t, change.sees, saw, name)
				require.Equal(t, op != shardlru.Delete, ok, name)
				require.Equal(t, map[shardlru.Op]int{shardlru.Store: -len(saw), shardlru.StoreKeepTTL: -len(saw)}[op], got, name)
				for _, e := range events.Take() {
					require.Positive(t, e.Value, "a discarded result raised an event")
				}
			}
		}
	})
}

func TestComputeReportsARejectedValueAsAbsent(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Weigher = cachetest.WeighByValue
		c, events := cachetest.Journaled(t, cfg)
		c.Add(1, 1)
		got, ok := c.Compute(1, func(int, bool) (int, shardlru.Op) { return 101, shardlru.Store })
		require.False(t, ok)
		require.Zero(t, got)
		require.Equal(t, cachetest.Events{cachetest.Left(1, 1, shardlru.Replaced), cachetest.Left(1, 101, shardlru.Rejected)}, events.Take())
	})
}

func TestComputePanicsOnAnUnknownOp(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 1})
	c.Add(1, 1)
	require.Panics(t, func() { c.Compute(1, func(int, bool) (int, shardlru.Op) { return 2, shardlru.StoreKeepTTL + 1 }) })
	cachetest.RequireHolds(t, c, 1, 1)
}

func TestOpString(t *testing.T) {
	require.Equal(t, "[Keep Store Delete StoreKeepTTL Op(4)]", fmt.Sprintf("%v", []shardlru.Op{shardlru.Keep, shardlru.Store, shardlru.Delete, shardlru.StoreKeepTTL, 4}))
}

func TestStoreKeepTTLKeepsADeadlineThatMovedMeanwhile(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cfg)
		c.AddWithTTL(1, 0, time.Hour)
		c.Compute(1, func(n int, _ bool) (int, shardlru.Op) {
			c.SetTTL(1, time.Minute)
			return n + 1, shardlru.StoreKeepTTL
		})
		cachetest.Elapse(time.Minute - 1)
		cachetest.RequireHolds(t, c, 1, 1)
		cachetest.Elapse(1)
		require.False(t, c.Contains(1))
	})
}

// Each level of the nesting watches one more entry of the shard.
func TestNestedComputesEachNoticeTheirOwnKey(t *testing.T) {
	for changed := range 4 {
		c := cachetest.Build(t, cachetest.Config{Capacity: 100, Shards: 1})
		cachetest.AddRange(c, 0, 4)
		runs := make([]int, 4)
		var nest func(key int)
		nest = func(key int) {
			if key == len(runs) {
				c.Add(changed, 10)
				return
			}
			c.Compute(key, func(old int, _ bool) (int, shardlru.Op) {
				if runs[key]++; runs[key] == 1 {
					nest(key + 1)
				}
				return old + 1, shardlru.Store
			})
		}
		nest(0)
		want := []int{1, 1, 1, 1}
		want[changed] = 2
		require.Equal(t, want, runs)
		cachetest.RequireHolds(t, c, changed, 11)
	}
}
