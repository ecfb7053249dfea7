package shardlru

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A reader reads through a cache, and counts its hits.
type reader struct {
	*Cache[int, int]
	hits, reads int
}

// newReader builds a cache with the default shards of a machine with so many cores.
func newReader(t *testing.T, cores int, cfg intConfig) *reader {
	skipUnderRace(t)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
	return &reader{Cache: build(t, cfg)}
}

// look is a Get that no Add follows.
func (r *reader) look(key int) bool {
	_, hit := r.Get(key)
	if r.reads++; hit {
		r.hits++
	}
	return hit
}

func (r *reader) read(key int) {
	if !r.look(key) {
		r.Add(key, 1)
	}
}

// passes reads the keys from lo up to hi in order, so many times.
func (r *reader) passes(times, lo, hi int) {
	for i := range times * (hi - lo) {
		r.read(lo + i%(hi-lo))
	}
}

// ratio returns the percentage of hits since the last call.
func (r *reader) ratio() float64 {
	ratio := 100 * float64(r.hits) / float64(r.reads)
	r.hits, r.reads = 0, 0
	return ratio
}

// warmed makes so many steps, and counts only the second half.
func (r *reader) warmed(steps int, step func(i int)) {
	for i := range steps {
		if i == steps/2 {
			r.ratio()
		}
		step(i)
	}
}

// recencyPatterns are traffic on which LRU is hard to beat. Each has a distance,
// in keys, and n is the capacity.
var recencyPatterns = map[string]func(r *reader, random *rand.Rand, n, distance int){
	"each key twice": func(r *reader, _ *rand.Rand, n, distance int) {
		r.warmed(8*n, func(i int) { r.read(i + distance); r.read(i) })
	},
	"twice, among popular keys": func(r *reader, random *rand.Rand, n, distance int) {
		popular := rand.NewZipf(random, 1.001, 1, uint64(5*n))
		r.warmed(6*n, func(i int) {
			for _, key := range []int{i + 2*distance, i + random.IntN(distance)} {
				r.read(key)
				r.read(-1 - int(popular.Uint64()))
			}
		})
	},
	"sessions": func(r *reader, random *rand.Rand, n, live int) {
		ended := make([]int, live)
		r.warmed(40*n, func(int) {
			i := random.IntN(live)
			if r.read(ended[i]*live + i); random.IntN(10) == 0 {
				ended[i]++
			}
		})
	},
	"working set that changes": func(r *reader, _ *rand.Rand, _, keys int) {
		for phase := range 6 {
			r.passes(10, phase*keys, (phase+1)*keys)
		}
	},
	"written, then read with no Add": func(r *reader, _ *rand.Rand, n, distance int) {
		r.warmed(max(8*n, 4000), func(i int) { r.Add(i+distance, 1); r.look(i) })
	},
}

func TestAdaptiveIsCloseToLRUOnRecency(t *testing.T) {
	for _, test := range []struct {
		pattern            string
		capacity, distance int
	}{
		{"each key twice", 4000, 1200},
		{"each key twice", 1000, 20},
		{"each key twice", 1000, 450},
		{"twice, among popular keys", 4000, 400},
		{"sessions", 4000, 2800},
		{"sessions", 1000, 900},
		{"working set that changes", 4000, 3200},
		{"working set that changes", 1000, 300},
		{"written, then read with no Add", 100, 10},
		{"written, then read with no Add", 1000, 450},
	} {
		t.Run(fmt.Sprint(test), func(t *testing.T) {
			ratio := func(cores int, cfg intConfig) float64 {
				cfg.Capacity = int64(test.capacity)
				r := newReader(t, cores, cfg)
				recencyPatterns[test.pattern](r, rand.New(rand.NewPCG(1, 1)), test.capacity, test.distance)
				return r.ratio()
			}
			lru := ratio(1, intConfig{Shards: 1})
			require.Greater(t, lru, 40.0)
			assert.Greater(t, ratio(32, intConfig{Policy: Adaptive()}), lru-4)
		})
	}
}

func TestAdaptiveKeepsHotSetThroughFirstScan(t *testing.T) {
	for _, n := range []int{100, 2000} {
		r, random := newReader(t, 2, intConfig{Capacity: int64(n), Policy: Adaptive()}), rand.New(rand.NewPCG(2, 2))
		hot := n * 7 / 10
		for range 10 * hot {
			r.read(random.IntN(hot))
		}
		r.passes(1, n, 6*n)
		r.ratio()
		r.passes(1, 0, hot)
		assert.Greater(t, r.ratio(), 98.0, "capacity %d", n)
	}
}

func TestAdaptiveHoldsPartOfLoopAcrossShards(t *testing.T) {
	r := newReader(t, 2, intConfig{Capacity: 300, Policy: Adaptive()})
	require.Greater(t, len(r.shards), 1)
	r.passes(30, 0, 600)
	assert.Greater(t, r.ratio(), 45.0, "the optimum is 48, and LRU has 0")
}

func TestAdaptiveKeepsHeavyEntryThatIsRead(t *testing.T) {
	for _, cores := range []int{2, 32} {
		r := newReader(t, cores, intConfig{Capacity: 10_000, Policy: Adaptive(), Weigher: weighByValue})
		r.passes(1, 0, 10_000)
		r.Add(-1, 2000)
		for key := 10_000; key < 15_000; key++ {
			require.True(t, r.look(-1), "before key %d, on %d cores", key, cores)
			r.Add(key, 1)
		}
	}
}

func TestAdaptiveGivesRoomOfDeadLightEntriesToHeavyLoop(t *testing.T) {
	for _, uses := range []int{1, 3} {
		r := newReader(t, 2, intConfig{Capacity: 100_000, Policy: Adaptive(), Weigher: weighByValue})
		r.passes(uses, 0, 100_000)
		for pass := range 20 {
			if pass == 15 {
				r.ratio()
			}
			for key := -50; key < 0; key++ {
				if !r.look(key) {
					r.Add(key, 1000)
				}
			}
		}
		assert.Greater(t, r.ratio(), 95.0, "after %d uses of the light entries", uses)
	}
}

// These reads are not uses, so Adaptive sees nothing but new keys.
func TestAdaptiveEvictsOldestIfNothingIsReused(t *testing.T) {
	for _, n := range []int{500, 4000} {
		r := newReader(t, 2, intConfig{Capacity: int64(n), Policy: Adaptive()})
		found := 0
		for i := range 30 * n {
			if r.Add(i+n/2, 1); i >= 10*n && r.Contains(i) {
				found++
			}
		}
		assert.Greater(t, 100*found/(20*n), 96, "capacity %d; LRU has 100", n)
	}
}

func TestAdaptiveKeepsTokensUntilTheyAreTaken(t *testing.T) {
	const n = 2000
	r, popular := newReader(t, 2, intConfig{Capacity: n, Policy: Adaptive()}), rand.NewZipf(rand.New(rand.NewPCG(4, 4)), 1.001, 1, 5*n)
	taken := 0
	for i := range 20 * n {
		r.Add(i+n/10, 1)
		r.read(-1 - int(popular.Uint64()))
		if _, ok := r.Take(i); ok && i >= 10*n {
			taken++
		}
	}
	assert.Greater(t, 100*taken/(10*n), 96, "LRU has 100")
}

func TestAdaptiveFollowsDayAndNightInSmallCache(t *testing.T) {
	const n = 500
	ratio := func(cfg intConfig) float64 {
		cfg.Capacity = n
		r, popular := newReader(t, 2, cfg), rand.NewZipf(rand.New(rand.NewPCG(3, 3)), 1.001, 1, 10*n)
		r.warmed(24, func(day int) {
			for range 20 * n {
				r.read(-1 - int(popular.Uint64()))
			}
			for i := day * 11 * n; i < (day*11+10)*n; i++ {
				r.read(i + n*4/10)
				r.read(i)
			}
		})
		return r.ratio()
	}
	assert.Greater(t, ratio(intConfig{Policy: Adaptive()}), ratio(intConfig{Shards: 1})-2)
}

func TestAdaptiveTellsHeavyQueueFromLightFlood(t *testing.T) {
	for _, cores := range []int{2, 32} {
		r := newReader(t, cores, intConfig{Capacity: 20_000, Policy: Adaptive(), Weigher: weighByValue})
		r.warmed(6000, func(i int) {
			for j := range 10 {
				r.Add(-1-10*i-j, 1) // never read
			}
			r.Add(i+95, 90)
			r.look(i)
		})
		assert.Greater(t, r.ratio(), 96.0, "on %d cores; LRU has 100", cores)
	}
}
