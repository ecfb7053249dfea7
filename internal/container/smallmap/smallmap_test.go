package smallmap

import (
	"maps"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type item struct{ entry Entry[int, *item] }

func add(m *Map[int, *item], key int) *item {
	it := new(item)
	it.entry.Key = key
	m.Add(&it.entry, it)
	return it
}

func TestMapAgreesWithAGoMapAsItGrowsAndShrinks(t *testing.T) {
	var m Map[int, *item]
	want, random := map[int]*item{}, rand.New(rand.NewPCG(1, 2))
	for step := range 8000 {
		key, growing := random.IntN(200), step/1000%2 == 0
		require.True(t, want[key] == m.Get(key))
		if it := want[key]; it != nil {
			m.Remove(&it.entry)
			require.False(t, it.entry.Listed())
			delete(want, key)
		} else if growing {
			want[key] = add(&m, key)
		}
		require.Equal(t, len(want), m.Len())
		if step%100 == 0 {
			require.True(t, maps.Equal(want, maps.Collect(m.All)))
		}
	}
}

func TestMemoryOfABurstReturnsWhileSomeKeysStay(t *testing.T) {
	heap := func() int64 {
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	var m Map[int, *item]
	before := heap()
	for key := range 50_000 {
		add(&m, key)
	}
	for key := 10; key < 50_000; key++ {
		m.Remove(&m.Get(key).entry)
	}
	require.Less(t, heap()-before, int64(100_000))
	require.Equal(t, 10, m.Len())
}

func TestEntryIsRemovedThoughItsKeyHasChanged(t *testing.T) {
	var m Map[int, *item]
	var items []*item
	for key := range 100 {
		items = append(items, add(&m, key))
		items[key].entry.Key = -1
	}
	for _, it := range items {
		m.Remove(&it.entry)
	}
	require.Zero(t, m)
}
