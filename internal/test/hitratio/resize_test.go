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

// budget resizes the cache once in so many steps, to within 5% of its first capacity, as
// a memory budget does after each garbage collection.
func (s *server) budget(t *testing.T, period int) stream {
	mean, random := float64(s.Capacity()), rand.New(rand.NewPCG(2, 2))
	return times(1/float64(period), func() {
		require.NoError(t, s.Resize(int64(mean*(0.95+0.1*random.Float64()))))
	})
}

func popular(s *server, n int) stream {
	keys := s.newSpace(1)
	return keys.popular(20*n, keys.fetch)
}

func TestAdaptiveKeepsWhatItHasLearnedThroughSmallResizes(t *testing.T) {
	const n = 2000
	for name, traffic := range map[string]func(*server, int) stream{
		"feed": feed, "logins": logins, "popular": popular,
		"loop": func(s *server, n int) stream {
			keys := s.newSpace(1)
			return keys.loop(4*n, keys.fetch)
		},
	} {
		for _, cfg := range []cachetest.Config{{}, {Weigher: cachetest.WeighByValue}} {
			t.Run(fmt.Sprintf("%s/weighted=%t", name, cfg.Weigher != nil), func(t *testing.T) {
				cfg.Capacity, cfg.Policy = n, shardlru.Adaptive()
				fixed := newServer(t, 2, cfg)
				fixed.settle(60*n, traffic(fixed, n))
				want := fixed.ratio()
				for _, period := range []int{n / 10, 2 * n} {
					s := newServer(t, 2, cfg)
					s.settle(60*n, traffic(s, n), s.budget(t, period))
					assert.InDelta(t, want, s.ratio(), 2, "with a resize every %d requests", period)
				}
			})
		}
	}
}

func TestForecastHoldsThroughSmallResizes(t *testing.T) {
	const n = 3000
	for _, policy := range policies {
		s := newServer(t, 2, cachetest.Config{Capacity: n, Policy: policy, Forecast: true})
		s.run(40*n, popular(s, n), s.budget(t, n/20))
		for _, estimate := range s.Forecast() {
			fixed := newServer(t, 2, cachetest.Config{Capacity: estimate.Capacity, Policy: policy})
			fixed.run(40*n, popular(fixed, n))
			assert.InDelta(t, fixed.ratio(), 100*estimate.HitRatio, 2, "%v at %d", policy, estimate.Capacity)
		}
	}
}
