package hitratio

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// recencyPatterns are traffic on which LRU is hard to beat. Each has a distance,
// in keys, and n is the capacity.
var recencyPatterns = map[string]func(s *server, random *rand.Rand, n, distance int){
	"each key twice": func(s *server, _ *rand.Rand, n, distance int) {
		s.warmed(8*n, func(i int) { s.read(i + distance); s.read(i) })
	},
	"twice, among popular keys": func(s *server, random *rand.Rand, n, distance int) {
		popular := rand.NewZipf(random, 1.001, 1, uint64(5*n))
		s.warmed(6*n, func(i int) {
			for _, key := range []int{i + 2*distance, i + random.IntN(distance)} {
				s.read(key)
				s.read(-1 - int(popular.Uint64()))
			}
		})
	},
	"sessions": func(s *server, random *rand.Rand, n, live int) {
		ended := make([]int, live)
		s.warmed(40*n, func(int) {
			i := random.IntN(live)
			if s.read(ended[i]*live + i); random.IntN(10) == 0 {
				ended[i]++
			}
		})
	},
	"working set that changes": func(s *server, _ *rand.Rand, _, keys int) {
		for phase := range 6 {
			s.passes(10, phase*keys, (phase+1)*keys)
		}
	},
	"written, then read with no Add": func(s *server, _ *rand.Rand, n, distance int) {
		s.warmed(max(8*n, 4000), func(i int) { s.Add(i+distance, 1); s.look(i) })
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
			ratio := func(cores int, cfg cachetest.Config) float64 {
				cfg.Capacity = int64(test.capacity)
				s := newServer(t, cores, cfg)
				recencyPatterns[test.pattern](s, rand.New(rand.NewPCG(1, 1)), test.capacity, test.distance)
				return s.ratio()
			}
			lru := ratio(1, cachetest.Config{Shards: 1})
			require.Greater(t, lru, 40.0)
			assert.Greater(t, ratio(32, cachetest.Config{Policy: shardlru.Adaptive()}), lru-4)
		})
	}
}

func TestAdaptiveKeepsHotSetThroughFirstScan(t *testing.T) {
	for _, n := range []int{100, 2000} {
		s, random := newServer(t, 2, cachetest.Config{Capacity: int64(n), Policy: shardlru.Adaptive()}), rand.New(rand.NewPCG(2, 2))
		hot := n * 7 / 10
		for range 10 * hot {
			s.read(random.IntN(hot))
		}
		s.passes(1, n, 6*n)
		s.ratio()
		s.passes(1, 0, hot)
		assert.Greater(t, s.ratio(), 98.0, "capacity %d", n)
	}
}

func TestAdaptiveHoldsPartOfLoopAcrossShards(t *testing.T) {
	s := newServer(t, 2, cachetest.Config{Capacity: 300, Policy: shardlru.Adaptive(), Shards: 8})
	s.passes(30, 0, 600)
	assert.Greater(t, s.ratio(), 45.0, "the optimum is 48, and LRU has 0")
}

func TestAdaptiveKeepsHeavyEntryThatIsRead(t *testing.T) {
	for _, cores := range []int{2, 32} {
		s := newServer(t, cores, cachetest.Config{Capacity: 10_000, Policy: shardlru.Adaptive(), Weigher: cachetest.WeighByValue})
		s.passes(1, 0, 10_000)
		s.Add(-1, 2000)
		for key := 10_000; key < 15_000; key++ {
			require.True(t, s.look(-1), "before key %d, on %d cores", key, cores)
			s.Add(key, 1)
		}
	}
}

func TestAdaptiveGivesRoomOfDeadLightEntriesToHeavyLoop(t *testing.T) {
	for _, uses := range []int{1, 3} {
		s := newServer(t, 2, cachetest.Config{Capacity: 100_000, Policy: shardlru.Adaptive(), Weigher: cachetest.WeighByValue})
		s.passes(uses, 0, 100_000)
		for pass := range 20 {
			if pass == 15 {
				s.ratio()
			}
			for key := -50; key < 0; key++ {
				if !s.look(key) {
					s.Add(key, 1000)
				}
			}
		}
		assert.Greater(t, s.ratio(), 95.0, "after %d uses of the light entries", uses)
	}
}

// These reads are not uses, so Adaptive sees nothing but new keys.
func TestAdaptiveEvictsOldestIfNothingIsReused(t *testing.T) {
	for _, n := range []int{500, 4000} {
		s := newServer(t, 2, cachetest.Config{Capacity: int64(n), Policy: shardlru.Adaptive()})
		found := 0
		for i := range 30 * n {
			if s.Add(i+n/2, 1); i >= 10*n && s.Contains(i) {
				found++
			}
		}
		assert.Greater(t, 100*found/(20*n), 96, "capacity %d; LRU has 100", n)
	}
}

func TestAdaptiveKeepsTokensUntilTheyAreTaken(t *testing.T) {
	const n = 2000
	s, popular := newServer(t, 2, cachetest.Config{Capacity: n, Policy: shardlru.Adaptive()}), rand.NewZipf(rand.New(rand.NewPCG(4, 4)), 1.001, 1, 5*n)
	taken := 0
	for i := range 20 * n {
		s.Add(i+n/10, 1)
		s.read(-1 - int(popular.Uint64()))
		if _, ok := s.Take(i); ok && i >= 10*n {
			taken++
		}
	}
	assert.Greater(t, 100*taken/(10*n), 96, "LRU has 100")
}

func TestAdaptiveFollowsDayAndNightInSmallCache(t *testing.T) {
	const n = 500
	ratio := func(cfg cachetest.Config) float64 {
		cfg.Capacity = n
		s, popular := newServer(t, 2, cfg), rand.NewZipf(rand.New(rand.NewPCG(3, 3)), 1.001, 1, 10*n)
		s.warmed(24, func(day int) {
			for range 20 * n {
				s.read(-1 - int(popular.Uint64()))
			}
			for i := day * 11 * n; i < (day*11+10)*n; i++ {
				s.read(i + n*4/10)
				s.read(i)
			}
		})
		return s.ratio()
	}
	assert.Greater(t, ratio(cachetest.Config{Policy: shardlru.Adaptive()}), ratio(cachetest.Config{Shards: 1})-2)
}

func TestAdaptiveTellsHeavyQueueFromLightFlood(t *testing.T) {
	for _, cores := range []int{2, 32} {
		s := newServer(t, cores, cachetest.Config{Capacity: 20_000, Policy: shardlru.Adaptive(), Weigher: cachetest.WeighByValue})
		s.warmed(6000, func(i int) {
			for j := range 10 {
				s.Add(-1-10*i-j, 1) // never read
			}
			s.Add(i+95, 90)
			s.look(i)
		})
		assert.Greater(t, s.ratio(), 96.0, "on %d cores; LRU has 100", cores)
	}
}

func TestAdaptiveKeepsHotSetThroughLongScan(t *testing.T) {
	const n = 1000
	s := newServer(t, 2, cachetest.Config{Capacity: n, Policy: shardlru.Adaptive()})
	s.passes(1, -n, 0)
	s.passes(10, 0, n/2)
	s.passes(1, n, 21*n)
	s.ratio()
	s.passes(1, 0, n/2)
	assert.Greater(t, s.ratio(), 95.0)
}

func TestAdaptiveHoldsPartOfLoop(t *testing.T) {
	const n = 1000
	for _, keys := range []int{1300, 2000, 3000, 4000} {
		s := newServer(t, 2, cachetest.Config{Capacity: n, Policy: shardlru.Adaptive(), Shards: 1})
		s.passes(1, 0, keys)
		s.ratio()
		s.passes(50, 0, keys)
		assert.Greater(t, s.ratio(), 0.9*100*n/float64(keys), "nine tenths of the optimum, for %d keys", keys)
	}
}

func TestAdaptiveFollowsHotSetThatMoves(t *testing.T) {
	const n = 1000
	s := newServer(t, 2, cachetest.Config{Capacity: n, Policy: shardlru.Adaptive()})
	for phase := range 10 {
		keys := s.newSpace(1)
		hot := keys.uniform(n*8/10, keys.fetch)
		s.run(10*n, hot)
		s.ratio()
		s.run(5*n, hot)
		assert.Greater(t, s.ratio(), 97.0, "phase %d", phase)
	}
}

func TestAdaptiveFollowsTurnFromRecencyToLoopAndBack(t *testing.T) {
	const n = 1000
	ratios := func(cfg cachetest.Config) (before, loop, after float64) {
		cfg.Capacity = n
		s := newServer(t, 2, cfg)
		s.run(200*n, feed(s, n))
		before = s.ratio()
		s.warmed(160, func(int) { s.passes(1, 0, 2500) })
		loop = s.ratio()
		s.run(200*n, feed(s, n))
		return before, loop, s.ratio()
	}
	before, loop, after := ratios(cachetest.Config{Policy: shardlru.Adaptive()})
	lru, _, _ := ratios(cachetest.Config{Shards: 1})
	assert.Greater(t, before, lru-2)
	assert.Greater(t, loop, 35.0, "the optimum is 40")
	assert.Greater(t, after, lru-3)
}

// The model must drop the counts of the first phase, and expect less of unread keys
// than of others. Without either, it loses a point or more.
func TestAdaptiveKeepsPopularKeysWhenNewOnesStopBeingRead(t *testing.T) {
	const n = 2000
	s := newServer(t, 2, cachetest.Config{Capacity: n, Policy: shardlru.Adaptive()})
	first := s.newSpace(1).first
	for key := first; key < first+15*n; key++ {
		s.read(key + n*4/10)
		s.read(key)
	}
	s.ratio()
	reads, flood := popular(s, n), s.newSpace(1)
	s.run(10*n, reads, flood.loop(endless, flood.write))
	assert.Greater(t, s.ratio(), 50.7)
}
