package shardlru

import (
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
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
		"equal store":  {func(c *Cache[int, int]) { c.Remove(1); c.Add(1, 1) }, []int{1, 1}},
		"removal":      {func(c *Cache[int, int]) { c.Remove(1) }, []int{1, 0}},
		"clear":        {(*Cache[int, int]).Clear, []int{1, 0}},
		"expiry":       {func(*Cache[int, int]) { time.Sleep(time.Millisecond) }, []int{1, 0}},
		"read":         {func(c *Cache[int, int]) { c.Get(1) }, []int{1}},
		"other stores": {func(c *Cache[int, int]) { addRange(c, 2, 99) }, []int{1}},
	}
	bubbles(t, func(t *testing.T, cfg intConfig) {
		cfg.TTL = time.Millisecond
		for name, change := range changes {
			for _, op := range []Op{Store, Delete} {
				c, events := journaled(t, cfg)
				c.Add(1, 1)
				var saw []int
				got, ok := c.Compute(1, func(old int, _ bool) (int, Op) {
					if saw = append(saw, old); len(saw) == 1 {
						change.do(c)
					}
					return -len(saw), op
				})
				require.Equal(t, change.sees, saw, name)
				require.Equal(t, op == Store, ok, name)
				require.Equal(t, map[Op]int{Store: -len(saw)}[op], got, name)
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
	require.Panics(t, func() { c.Compute(1, func(int, bool) (int, Op) { return 2, Delete + 1 }) })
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
