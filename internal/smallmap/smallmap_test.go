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

func TestMapAgreesWithAGoMapAsItGrowsAndShrinks(t *testing.T) {
	var m Map[int, int]
	want, random := map[int]*int{}, rand.New(rand.NewPCG(1, 2))
	for step := range 8000 {
		key, growing := random.IntN(200), step/1000%2 == 0
		require.True(t, want[key] == m.Get(key))
		if want[key] == nil && growing {
			want[key] = &step
			m.Add(key, &step)
		} else {
			require.True(t, want[key] == m.Delete(key))
			delete(want, key)
		}
		require.Equal(t, len(want), m.Len())
		if step%100 == 0 {
			require.Equal(t, want, maps.Collect(m.All()))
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
	var m Map[int, int]
	before, value := heap(), new(int)
	for key := range 50_000 {
		m.Add(key, value)
	}
	for key := 10; key < 50_000; key++ {
		m.Delete(key)
	}
	require.Less(t, heap()-before, int64(100_000))
	require.Equal(t, 10, m.Len())
}
