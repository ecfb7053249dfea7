package hitratio

import (
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/policy/gdsf"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A server makes requests of a cache, and counts the hits of its reads. A value is
// its own weight, if the cache has a Weigher.
type server struct {
	*shardlru.Cache[int, int]
	random      *rand.Rand
	now         time.Duration // the cache's clock, which only the traffic moves
	hits, reads int
	spaces      int         // of keys, handed out so far
	growth      float64     // multiplies the weights that are spread
	gdsf        *gdsf.Cache // if not nil, it decides what the cache holds
}

// newServer builds a cache with the default shards of a machine with so many cores.
func newServer(t *testing.T, cores int, cfg cachetest.Config) *server {
	cachetest.SkipUnderRace(t)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
	s := &server{random: rand.New(rand.NewPCG(1, 1)), growth: 1}
	cfg.Now = func() time.Time { return time.Unix(0, int64(s.now)) }
	s.Cache = shardlru.Must(shardlru.New(cfg))
	s.Close() // without the background sweep, every run is the same
	return s
}

// newGDSFServer builds a cache that never evicts, and removes from it what GDSF would evict.
// So all calls and TTLs work as they do under the other policies. A value is its own weight.
func newGDSFServer(t *testing.T, cfg cachetest.Config) (s *server) {
	s = newServer(t, 1, cachetest.Config{
		Capacity: shardlru.Unbounded, Shards: 1,
		Weigher: func(key, value int) int64 {
			s.Cleanup()
			cost := 1.0
			if cfg.Cost != nil {
				cost = cfg.Cost(key, value, 0)
			}
			for _, victim := range s.gdsf.Add(key, int64(value), cost) {
				s.Remove(victim)
			}
			return 1
		},
		OnEvict: func(key, _ int, why shardlru.Reason) {
			if why != shardlru.Replaced {
				s.gdsf.Remove(key)
			}
		},
	})
	s.gdsf = gdsf.New(cfg.Capacity)
	return s
}

// againstLRU returns the hit ratios of the same traffic under Adaptive and an exact LRU.
func againstLRU(t *testing.T, cores int, cfg cachetest.Config, traffic func(*server)) (adaptive, lru float64) {
	cfg.Policy = shardlru.Adaptive()
	a := newServer(t, cores, cfg)
	traffic(a)
	cfg.Policy, cfg.Shards = shardlru.LRU(), 1
	l := newServer(t, cores, cfg)
	traffic(l)
	return a.ratio(), l.ratio()
}

// againstGDSF returns the hit ratios of the same traffic under Adaptive and GDSF, by weight.
func againstGDSF(t *testing.T, cores int, capacity int64, traffic func(*server)) (adaptive, rival float64) {
	cfg := cachetest.Config{Capacity: capacity, Policy: shardlru.Adaptive(), Weigher: cachetest.WeighByValue}
	a, g := newServer(t, cores, cfg), newGDSFServer(t, cfg)
	traffic(a)
	traffic(g)
	return a.ratio(), g.ratio()
}

// count counts a read of key.
func (s *server) count(key int, hit bool) bool {
	if hit && s.gdsf != nil {
		s.gdsf.Get(key)
	}
	s.reads++
	if hit {
		s.hits++
	}
	return hit
}

// look is a Get that no Add follows.
func (s *server) look(key int) bool {
	_, hit := s.Get(key)
	return s.count(key, hit)
}

// read reads through the cache.
func (s *server) read(key int) {
	if !s.look(key) {
		s.Add(key, 1)
	}
}

// passes reads the keys from lo up to hi in order, so many times.
func (s *server) passes(times, lo, hi int) {
	for i := range times * (hi - lo) {
		s.read(lo + i%(hi-lo))
	}
}

// ratio returns the percentage of hits since the last call.
func (s *server) ratio() float64 {
	ratio := 100 * float64(s.hits) / float64(s.reads)
	s.hits, s.reads = 0, 0
	return ratio
}

// warmed makes so many steps, and counts only the second half.
func (s *server) warmed(steps int, step func(i int)) {
	for i := range steps {
		if i == steps/2 {
			s.ratio()
		}
		step(i)
	}
}

// run makes so many steps of a millisecond, in each of which every stream makes a request.
func (s *server) run(steps int, streams ...stream) {
	for range steps {
		s.now += time.Millisecond
		for _, request := range streams {
			request()
		}
	}
}

// settle is run, but counts only the second half.
func (s *server) settle(steps int, streams ...stream) {
	s.run(steps/2, streams...)
	s.ratio()
	s.run(steps/2, streams...)
}
