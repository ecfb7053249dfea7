package engine

import (
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/policy"
)

func hashOf(key int) uint32 { return uint32(key) * 0x9e3779b1 }

// A mirror does each operation to an engine and to a map of weights.
type mirror struct {
	Engine[int, int64]
	weighted bool
	want     map[int]int64
}

var unit = Weighing(1)

func (m *mirror) find(key int) uint32 { return m.Find(key, hashOf(key)) }

func (m *mirror) store(key int, weight int64, times *table.Times) {
	if !m.weighted {
		weight = 1
	}
	meta := Weighing(weight)
	if times != nil {
		meta.Times = *times
	}
	if i := m.find(key); i != 0 {
		m.Update(i, weight, &meta)
	} else {
		m.Insert(key, hashOf(key), weight, &meta)
	}
	m.want[key] = weight
}

func (m *mirror) operate(t *rapid.T) {
	ops := []string{"store", "use", "evict", "store", "use", "remove", "store timed", "store many", "evict many", "order", "clear"}
	key := rapid.IntRange(0, 40).Draw(t, "key")
	switch i := m.find(key); rapid.SampledFrom(ops).Draw(t, "op") {
	case "store":
		m.store(key, rapid.Int64Range(1, 9).Draw(t, "weight"), nil)
	case "store timed":
		m.store(key, 2, &table.Times{Expires: 5, Idle: clock.Never, Stale: clock.Never})
	case "store many":
		for other := range 4 * key {
			m.store(other, 3, nil)
		}
	case "use":
		for n := 0; i != 0 && n < key; n++ { // at times more than the log holds
			m.Use(i)
		}
	case "remove":
		if delete(m.want, key); i != 0 {
			m.Remove(i, false)
		}
	case "evict":
		victim := m.Victim(i)
		require.Equal(t, m.Len > min(int(i), 1), victim != 0)
		if victim != 0 {
			require.NotEqual(t, i, victim)
			delete(m.want, m.Key(victim))
			m.Remove(victim, true)
		}
	case "evict many":
		kept := m.WeightOf(i)
		m.EvictTo(int64(key), i, func(victim int, _ int64) {
			require.NotEqual(t, key, victim)
			require.Greater(t, m.Weight-kept, int64(key))
			delete(m.want, victim)
		})
		require.LessOrEqual(t, m.Weight-kept, int64(key))
	case "order":
		require.Equal(t, slices.Sorted(maps.Keys(m.want)), slices.Sorted(slices.Values(m.Keys(nil))))
	case "clear":
		m.Clear()
		clear(m.want)
	}
}

func (m *mirror) check(t *rapid.T) {
	m.Shrink()
	require.LessOrEqual(t, m.Slots(), max(4*m.Len+2, 16))
	require.Len(t, m.want, m.Len)
	for key, weight := range m.want {
		if i := m.find(key); i == 0 || m.Value(i) != weight || m.WeightOf(i) != weight {
			t.Fatalf("key %d is wrong", key)
		}
	}
}

func TestPolicyAndTableStayInStep(t *testing.T) {
	for _, spec := range []policy.Spec{{}, policy.LRUK(3), policy.Adaptive()} {
		t.Run(spec.String(), func(t *testing.T) {
			rapid.Check(t, func(t *rapid.T) {
				m := &mirror{weighted: rapid.Bool().Draw(t, "weighted"), want: map[int]int64{}}
				m.Init(spec.NewFamily(), table.Options{Weighted: m.weighted})
				if rapid.Bool().Draw(t, "concurrent") {
					m.Share(new(table.Reader))
				}
				room := rapid.Int64Range(0, 60).Draw(t, "room")
				m.Expect(room, room)
				t.Repeat(map[string]func(*rapid.T){"operate": m.operate, "": m.check})
			})
		})
	}
}

// Slots past 16 bits do not fit the log, and must not overtake those that are in it.
func TestLRUOrderIsExactInAHugeTable(t *testing.T) {
	const n = 1<<16 + 10
	var e Engine[int, int]
	for key := range n {
		e.Insert(key, hashOf(key), key, &unit)
	}
	used := []int{5, n - 1, 3, n - 2, 4}
	for _, key := range used {
		e.Use(e.Find(key, hashOf(key)))
	}
	require.Equal(t, used, e.Keys(nil)[n-len(used):])
}

func TestRestoringGrowsInFewStepsThatShrinkLeavesAlone(t *testing.T) {
	const n = 10_000
	var e Engine[int, int]
	sizes := map[int]bool{}
	for key := range n {
		e.Restoring(n)
		e.Insert(key, uint32(key)*0x9e3779b1, key, &unit)
		slots := e.Slots()
		if e.Shrink(); e.Slots() != slots {
			t.Fatalf("a table of %d slots shrank at %d entries", slots, e.Len)
		}
		sizes[slots] = true
	}
	if len(sizes) > 10 || e.Slots() > n+n/20 {
		t.Errorf("it took %d steps to reach %d slots", len(sizes), e.Slots())
	}
}
