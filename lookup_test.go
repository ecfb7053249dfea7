package shardlru_test

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestKeyThatStaysIsNeverMissedAndNeverGoesBack(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, base cachetest.Config) {
		const residents = 8
		c := cachetest.Build(t, shardlru.Config[int, [2]int]{Capacity: shardlru.Unbounded, Policy: base.Policy, Shards: 1})
		defer c.Close()
		for key := range residents {
			c.Add(key, [2]int{})
		}
		var written [residents]atomic.Int64
		var done atomic.Bool
		writes := cachetest.Sized(20_000, 4000)
		cachetest.Together(3, func(id int) {
			for i := 0; id > 0 && !done.Load(); i++ {
				floor := int(written[i%residents].Load())
				if got, ok := c.Get(i % residents); !ok || got[0] < floor || got[1] != -got[0] {
					t.Errorf("got %v, %v after %d was written", got, ok, floor)
					return
				}
			}
			for i := residents; id == 0 && i < writes; i++ {
				c.Add(i%residents, [2]int{i, -i})
				written[i%residents].Store(int64(i))
				c.AddWithTTL(i, [2]int{}, []time.Duration{shardlru.Forever, time.Hour}[i/(writes/2)])
				c.Remove(max(i/2, residents))
			}
			done.Store(true)
		})
	})
}

func TestAdaptiveHitTakesNoLock(t *testing.T) {
	requireHitWithoutLock(t, shardlru.Config[string, string]{TTL: time.Hour, RecordStats: true}, "value")
	requireHitWithoutLock(t, shardlru.Config[string, string]{IdleTTL: time.Hour}, "value")
	requireHitWithoutLock(t, shardlru.Config[string, [9]string]{}, [9]string{8: "value"})
}

func requireHitWithoutLock[V any](t *testing.T, cfg shardlru.Config[string, V], value V) {
	cfg.Capacity, cfg.Policy, cfg.Shards = 10_000, shardlru.Adaptive(), 1
	c := cachetest.Build(t, cfg)
	defer c.Close()
	c.Add("key", value)
	s := shardlru.ShardOf(c, "key")
	s.Lock()
	defer s.Unlock()
	got, _ := c.Get("key")
	require.Equal(t, value, got)
	got, _ = c.GetOrLoad(t.Context(), "key", nil)
	require.Equal(t, value, got)
}

// A lookup lets go of its lock to read the clock. Meanwhile, another key takes the
// slot of its entry.
func TestLookupFindsItsKeyAgainAfterReadingTheClock(t *testing.T) {
	cachetest.Bubbles(t, func(t *testing.T, cfg cachetest.Config) {
		var c *cachetest.Cache
		var armed atomic.Bool
		cfg.Now = func() time.Time {
			if armed.Swap(false) {
				c.Remove(1)
				c.Add(2, 2)
			}
			return time.Now()
		}
		c = cachetest.Build(t, cfg)
		defer c.Close()
		c.AddWithTTL(1, 1, time.Hour)
		armed.Store(true)
		if got, ok := c.Get(1); ok {
			require.Equal(t, 1, got)
		}
		cachetest.RequireHolds(t, c, 2, 2)
	})
}

func TestGetBytesAllocatesNothing(t *testing.T) {
	cachetest.BothReadPaths(t, func(t *testing.T, cfg cachetest.Config) {
		c := cachetest.Build(t, cachetest.Retyped[string, int](cfg))
		for _, n := range []int{0, 1, 33, 4000} {
			key := strings.Repeat("k", n)
			c.Add(key, n)
			var got int
			var hit, longerHit bool
			require.Zero(t, testing.AllocsPerRun(10, func() {
				var buffer [4096]byte // it must stay on the stack
				copy(buffer[:], key)
				got, hit = shardlru.GetBytes(c, buffer[:n])
				_, longerHit = shardlru.GetBytes(c, buffer[:n+1])
			}))
			require.Equal(t, []any{n, true, false}, []any{got, hit, longerHit})
		}
	})
}

func TestGetBytesGivesAHasherACopy(t *testing.T) {
	var kept string
	c := cachetest.Build(t, shardlru.Config[string, int]{Capacity: 1, Hasher: func(key string) uint64 { kept = key; return 0 }})
	c.Add("key", 1)
	key := []byte("key")
	_, ok := shardlru.GetBytes(c, key)
	clear(key)
	require.True(t, ok)
	require.Equal(t, "key", kept)
}
