package manytypes

import (
	"math/rand/v2"
	"reflect"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// stressReads reads while entries are overwritten, evicted and cleared, tables
// grow and the collector runs. Every value is newly allocated and follows from a
// number, which names its key and which number must get back out of it, so a
// torn, misplaced or freed one shows.
func stressReads[K comparable, V any](t *testing.T, key func(int) K, value func(int) V, number func(V) int) {
	const keys, readers, writers = 96, 3, 2
	writes := cachetest.Sized(1500, 350)
	for _, cfg := range []shardlru.Config[K, V]{
		{Shards: 1},
		{Shards: 4, Weigher: func(_ K, v V) int64 { return int64(number(v) / keys % 3) }},
		{Shards: 1, TTL: time.Hour, RefreshAfter: time.Minute, RecordStats: true},
		{Shards: 4, IdleTTL: time.Hour},
	} {
		cfg.Capacity, cfg.Policy = keys*2/3, shardlru.Adaptive()
		c := cachetest.Build(t, cfg)
		var writing atomic.Int64
		writing.Store(writers)
		pick := func() int { return rand.IntN(1 + rand.IntN(1+rand.IntN(keys))) }
		cachetest.Together(readers+writers, func(id int) {
			for i := 0; id < readers && writing.Load() > 0; i++ {
				k := pick()
				if got, ok := c.Get(key(k)); ok && (number(got)%keys != k || !reflect.DeepEqual(got, value(number(got)))) {
					t.Errorf("key %d gave %v", k, got)
				}
				if i%64 == 0 {
					runtime.Gosched()
				}
			}
			if id < readers {
				return
			}
			defer writing.Add(-1)
			for i := range writes {
				switch k := pick(); {
				case i == writes/3:
					runtime.GC()
				case i%300 == 0:
					c.Clear()
				case i%200 == 0:
					c.AddWithTTL(key(k), value(i*keys+k), time.Hour)
				case i%10 == 0:
					c.Remove(key(k))
					runtime.Gosched()
				default:
					c.Add(key(k), value(i*keys+k))
				}
			}
		})
		c.Close()
	}
}

func TestReadsWithoutTheLockSeeOnlyWholeEntries(t *testing.T) {
	parse := func(s string) int { n, _ := strconv.Atoi(strings.TrimSpace(s)); return n }
	unbox := func(v any) int {
		switch v := v.(type) {
		case string:
			return parse(v)
		case odd:
			return int(v.n)
		}
		return v.(int)
	}

	t.Run("words", func(t *testing.T) { stressReads(t, same, same, same) })
	t.Run("strings", func(t *testing.T) { stressReads(t, text, text, parse) })
	t.Run("interfaces", func(t *testing.T) { stressReads(t, box, box, unbox) })
	t.Run("pointers", func(t *testing.T) {
		stressReads(t, newName, pointToMixed, func(m *mixed) int { return m.n })
	})
	t.Run("odd sizes", func(t *testing.T) {
		stressReads(t, func(n int) [3]byte { return [3]byte{2: byte(n)} }, newOdd, func(o odd) int { return int(o.n) })
	})
	t.Run("mixed", func(t *testing.T) { stressReads(t, newOdd, newMixed, func(m mixed) int { return m.n }) })
	t.Run("large values", func(t *testing.T) {
		stressReads(t, newID, newLarge, func(l large) int { return l.n })
	})
	t.Run("large keys", func(t *testing.T) { stressReads(t, newLargeKey, text, parse) })
}
