package workload

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/bench/internal/contender"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestZipfFollowsItsSkew(t *testing.T) {
	next := zipf(rand.New(rand.NewPCG(1, 2)), 100, 0.99)
	var counts [100]float64
	for range 200_000 {
		counts[next()]++
	}
	assert.InEpsilon(t, math.Pow(10, 0.99), counts[0]/counts[9], 0.05)
	for key, count := range counts {
		assert.InEpsilon(t, counts[0]*math.Pow(float64(key+1), -0.99), count, 0.2, key)
	}
	assert.Equal(t, []uint32{0, 0, 0}, Zipf(3, 1))
}

func TestKeysAreEqualOnlyForEqualNumbers(t *testing.T) {
	numbers := []uint32{0, 1, 0}
	ints, strings := Uint64s(numbers), Strings(numbers)
	assert.Equal(t, ints[0], ints[2])
	assert.NotEqual(t, ints[0], ints[1])
	assert.Equal(t, strings[0], strings[2])
	assert.NotEqual(t, strings[0], strings[1])
	assert.Len(t, strings[0], 16)
	assert.Equal(t, "u:"+strings[1], Prefixed("u:", numbers)[1])
}

func TestStepMakesItsMixOfCalls(t *testing.T) {
	for w, want := range map[Workload][2]int{
		Hits: {Batch, 0}, Mostly: {Batch * 0.9, Batch * 0.1}, Overwrites: {0, Batch}, Evictions: {0, Batch}, GetOrAdd: {Batch, Batch},
	} {
		var gets, adds int
		lane := Lane[uint64]{
			workload: w,
			get:      func(uint64) (uint64, bool) { gets++; return 0, false },
			add:      func(_, _ uint64) { adds++ },
			keys:     make([]uint64, Batch),
		}
		assert.Equal(t, 2*want[0], lane.Step()+lane.Step(), w)
		assert.Equal(t, want, [2]int{gets / 2, adds / 2}, w)
	}
}

func TestStartLeavesTheCacheWarm(t *testing.T) {
	const capacity = Capacity / 8
	for _, c := range []struct {
		workload        Workload
		entries, misses int
	}{{Hits, capacity / 2, 0}, {GetOrAdd, capacity, Batch * 0.31}} {
		lanes, cache, err := NewTraffic(c.workload, capacity, 1, Uint64Keys).Start(contender.Spec{Name: contender.GolangLRU})
		require.NoError(t, err)
		assert.Equal(t, c.entries, cache.Len())
		assert.InDelta(t, c.misses, lanes[0].Step(), float64(c.misses)/5)
		cache.Close()
	}
}
