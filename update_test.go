package shardlru

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestGetOrAddHasOneWinner(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Weigher = func(int, int) int64 { runtime.Gosched(); return 1 }
		c, events := journaled(t, cfg)
		var winners atomic.Int64
		got := make([]int, 100)
		together(len(got), func(id int) {
			var found bool
			if got[id], found = c.GetOrAdd(1, id); !found {
				winners.Add(1)
				assert.Equal(t, id, got[id])
			}
		})
		require.EqualValues(t, 1, winners.Load())
		require.Len(t, slices.Compact(got), 1)
		requireHolds(t, c, 1, got[0])
		require.Empty(t, events.take())
	})
}

func TestComputeLosesNoUpdate(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		c, events := journaled(t, cfg)
		together(8, func(int) {
			for range 100 {
				c.Compute(1, func(old int, _ bool) (int, Op) { runtime.Gosched(); return old + 1, Store })
			}
		})
		requireHolds(t, c, 1, 800)
		require.Len(t, events.take(), 799)
	})
}

func TestComputeRunsAgainOnlyIfItsKeyChanged(t *testing.T) {
	changes := map[string]struct {
		do   func(*Cache[int, int])
		sees []int
	}{
		"store":        {func(c *Cache[int, int]) { c.Add(1, 2) }, []int{1, 2}},
		"load":         {func(c *Cache[int, int]) { _, _ = c.Refresh(context.Background(), 1, returning(2, nil)) }, []int{1, 2}},
		"equal store":  {func(c *Cache[int, int]) { c.Remove(1); c.Add(1, 1) }, []int{1, 1}},
		"same value":   {func(c *Cache[int, int]) { c.Add(1, 1) }, []int{1, 1}},
		"packing":      {func(c *Cache[int, int]) { addRange(c, 2, 99); c.RemoveFunc(func(key, _ int) bool { return key > 1 }) }, []int{1}},
		"removal":      {func(c *Cache[int, int]) { c.Remove(1) }, []int{1, 0}},
		"clear":        {(*Cache[int, int]).Clear, []int{1, 0}},
		"expiry":       {func(*Cache[int, int]) { time.Sleep(time.Millisecond) }, []int{1, 0}},
		"read":         {func(c *Cache[int, int]) { c.Get(1) }, []int{1}},
		"other stores": {func(c *Cache[int, int]) { addRange(c, 2, 99) }, []int{1}},
	}
	bubbles(t, func(t *testing.T, cfg intConfig) {
		for name, change := range changes {
			for i, op := range []Op{Store, Store, StoreKeepTTL, Delete} {
				if cfg.TTL = time.Millisecond; i == 0 && name != "expiry" {
					cfg.TTL = 0
				}
				c, events := journaled(t, cfg)
				addRange(c, 2, 9) // so that packing moves the entry
				c.Add(1, 1)
				var saw []int
				got, ok := c.Compute(1, func(old int, _ bool) (int, Op) {
					if saw = append(saw, old); len(saw) == 1 {
						change.do(c)
					}
					return -len(saw), op
				})
				require.Equal(t, change.sees, saw, name)
				require.Equal(t, op != Delete, ok, name)
				require.Equal(t, map[Op]int{Store: -len(saw), StoreKeepTTL: -len(saw)}[op], got, name)
				for _, e := range events.take() {
					require.Positive(t, e.value, "a discarded result raised an event")
				}
			}
		}
	})
}

func TestComputeReportsARejectedValueAsAbsent(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		cfg.Weigher = weighByValue
		c, events := journaled(t, cfg)
		c.Add(1, 1)
		got, ok := c.Compute(1, func(int, bool) (int, Op) { return 101, Store })
		require.False(t, ok)
		require.Zero(t, got)
		require.Equal(t, departures{{1, 1, Replaced}, {1, 101, Rejected}}, events.take())
	})
}

func TestComputePanicsOnAnUnknownOp(t *testing.T) {
	c := build(t, intConfig{Capacity: 1})
	c.Add(1, 1)
	require.Panics(t, func() { c.Compute(1, func(int, bool) (int, Op) { return 2, StoreKeepTTL + 1 }) })
	requireHolds(t, c, 1, 1)
}

func TestRemoveFuncSparesValuesWrittenSinceItJudged(t *testing.T) {
	matrix(t, func(t *testing.T, cfg intConfig) {
		c := build(t, cfg)
		addRange(c, 0, 100)
		removed := c.RemoveFunc(func(key, value int) bool {
			if key%2 == 0 && value == 1 {
				c.Add(key, 2)
			}
			return value == 1
		})
		require.Equal(t, 50, removed)
		require.Equal(t, 50, c.Len())
		for key := 0; key < 100; key += 2 {
			requireHolds(t, c, key, 2)
		}
	})
}

func TestOpString(t *testing.T) {
	require.Equal(t, "[Keep Store Delete StoreKeepTTL Op(4)]", fmt.Sprintf("%v", []Op{Keep, Store, Delete, StoreKeepTTL, 4}))
}

func TestStoreKeepTTLKeepsADeadlineThatMovedMeanwhile(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		c := build(t, cfg)
		c.AddWithTTL(1, 0, time.Hour)
		c.Compute(1, func(n int, _ bool) (int, Op) {
			c.SetTTL(1, time.Minute)
			return n + 1, StoreKeepTTL
		})
		elapse(time.Minute - 1)
		requireHolds(t, c, 1, 1)
		elapse(1)
		require.False(t, c.Contains(1))
	})
}

func TestRemoveKeysBeatsLoadsAndEndsMarks(t *testing.T) {
	bubbles(t, func(t *testing.T, cfg intConfig) {
		const stored, absent, failed, loading, reloading, spared = 0, 1, 2, 3, 4, 5
		cfg.NotFoundTTL, cfg.ErrorTTL = time.Hour, time.Hour
		c, events := journaled(t, cfg)
		ctx, finish := t.Context(), make(chan struct{})
		slow := func(context.Context, int) (int, error) { <-finish; return 7, nil }
		c.Add(stored, 1)
		c.Add(reloading, 1)
		_, _ = c.GetOrLoad(ctx, absent, returning(0, ErrNotFound))
		_, _ = c.GetOrLoad(ctx, failed, returning(0, assert.AnError))
		for _, key := range []int{loading, reloading, spared} {
			go func() { _, _ = c.Refresh(ctx, key, slow) }()
		}
		synctest.Wait()

		var asked []int
		require.Equal(t, 2, c.RemoveKeys(func(key int) bool {
			c.Contains(key) // no lock is held
			asked = append(asked, key)
			return key != spared
		}))
		require.ElementsMatch(t, []int{stored, absent, failed, loading, reloading, spared}, asked)
		close(finish)
		synctest.Wait()
		require.ElementsMatch(t, departures{
			{stored, 1, Removed}, {reloading, 1, Removed}, {loading, 7, Rejected}, {reloading, 7, Rejected},
		}, events.take())
		requireHolds(t, c, spared, 7)
		for key := range spared {
			got, err := c.GetOrLoad(ctx, key, returning(8, nil))
			require.NoError(t, err)
			require.Equal(t, 8, got)
		}
	})
}

// Each level of the nesting watches one more entry of the shard.
func TestNestedComputesEachNoticeTheirOwnKey(t *testing.T) {
	for changed := range 4 {
		c := build(t, intConfig{Capacity: 100, Shards: 1})
		addRange(c, 0, 4)
		runs := make([]int, 4)
		var nest func(key int)
		nest = func(key int) {
			if key == len(runs) {
				c.Add(changed, 10)
				return
			}
			c.Compute(key, func(old int, _ bool) (int, Op) {
				if runs[key]++; runs[key] == 1 {
					nest(key + 1)
				}
				return old + 1, Store
			})
		}
		nest(0)
		want := []int{1, 1, 1, 1}
		want[changed] = 2
		require.Equal(t, want, runs)
		requireHolds(t, c, changed, 11)
	}
}

// The evicting Add puts its entry in the very slot that Compute is watching.
func TestComputeRunsAgainIfItsEntryWasEvicted(t *testing.T) {
	for _, policy := range []Policy{LRU(), TwoQueue()} { // which are sure to evict it
		c := build(t, intConfig{Capacity: 64, Shards: 1, Policy: policy})
		addRange(c, 0, 200)
		c.Compute(199, func(old int, found bool) (int, Op) {
			for key := 200; key < 5000 && found && c.Contains(199); key++ {
				c.Add(key, 1)
			}
			return old + 10, Store
		})
		for key, value := range c.All() {
			require.Equal(t, map[bool]int{true: 10, false: 1}[key == 199], value, key)
		}
		require.True(t, c.Contains(199))
	}
}
