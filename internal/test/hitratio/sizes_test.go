package hitratio

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// skewed picks among so many keys by Zipf's law, with an exponent of 0.9.
func (s *server) skewed(keys int) int {
	return int(math.Pow(1+s.random.Float64()*(math.Pow(float64(keys), 0.1)-1), 10))
}

// readSized reads through the cache, with a value of some weight.
func (s *server) readSized(key, weight int) {
	if !s.look(key) {
		s.Add(key, weight)
	}
}

// oneIn returns high for one key in n, and low for the others.
func oneIn(n float64, key, low, high int) int {
	if chance(key) < 1/n {
		return high
	}
	return low
}

func TestAdaptiveIsAheadOfGDSFWhenSizesDiffer(t *testing.T) {
	for name, weigh := range map[string]func(key int) int{
		"a tenth are 400 times as large": func(key int) int { return oneIn(10, key, 1000, 400_000) },
		"four powers of ten":             func(key int) int { return int(100 * math.Pow(10, 4*chance(key))) },
		"half are 100 times as large":    func(key int) int { return oneIn(2, key, 1000, 100_000) },
	} {
		for _, cores := range []int{2, 32} {
			t.Run(fmt.Sprintf("%s, %d cores", name, cores), func(t *testing.T) {
				adaptive, rival := againstGDSF(t, cores, 12<<20, func(s *server) {
					s.warmed(200_000, func(int) {
						key := s.skewed(30_000)
						s.readSized(key, weigh(key))
					})
				})
				assert.Greater(t, adaptive, rival)
			})
		}
	}
}

func TestAdaptiveKeepsLightEntriesWhenValuesGrow(t *testing.T) {
	for _, growth := range []int{100, 1000} {
		for _, cores := range []int{2, 32} {
			adaptive, rival := againstGDSF(t, cores, 8<<20, func(s *server) {
				const steps = 300_000
				s.warmed(steps, func(i int) { s.readSized(s.skewed(50_000), 1000*max(i/(steps/2)*growth, 1)) })
			})
			assert.Greater(t, adaptive, rival, "%d times, on %d cores", growth, cores)
		}
	}
}

// Each huge value is read twice in a row, and then never again.
func TestAdaptiveEvictsHugeEntryThatWasJustRead(t *testing.T) {
	s := newServer(t, 2, cachetest.Config{Capacity: 100 << 20, Policy: shardlru.Adaptive(), Weigher: cachetest.WeighByValue})
	const keys = 5000
	for i := range 40 * keys {
		s.readSized(s.random.IntN(keys), 1000)
		if i%keys == 0 {
			s.readSized(-1-i, 60<<20)
			s.look(-1 - i)
		}
	}
	assert.Greater(t, s.ratio(), 92.0, "each time that the light entries leave costs 2.5 points")
}

func TestCostSavesMoreThanGDSFDoes(t *testing.T) {
	for name, c := range map[string]struct {
		cost  func(key int) float64
		share float64 // of the cost of the misses without Cost
	}{
		"one in 16 costs 80 times as much": {func(key int) float64 { return float64(oneIn(16, key, 1, 80)) }, 0.4},
		"log-normal":                       {func(key int) float64 { return math.Exp(1.5 * math.Sqrt2 * math.Erfinv(2*chance(key)-1)) }, 0.7},
	} {
		t.Run(name, func(t *testing.T) {
			const keys = 40_000
			paid := func(s *server) (sum float64) {
				seen := map[int]bool{}
				for range 8 * keys {
					key := s.skewed(keys)
					if !s.look(key) {
						if s.Add(key, 1); seen[key] {
							sum += c.cost(key)
						}
						seen[key] = true
					}
				}
				return sum
			}
			cfg := cachetest.Config{Capacity: keys / 20, Policy: shardlru.Adaptive()}
			without := paid(newServer(t, 2, cfg))
			cfg.Cost = func(key, _ int, _ time.Duration) float64 { return c.cost(key) }
			with := paid(newServer(t, 2, cfg))
			assert.Less(t, with/without, c.share)
			assert.Less(t, with, paid(newGDSFServer(t, cfg)))
		})
	}
}

func TestCostByByteHitsMoreBytes(t *testing.T) {
	bytesHit := func(cost func(key, value int, _ time.Duration) float64) (hit int) {
		s := newServer(t, 2, cachetest.Config{Capacity: 16 << 20, Policy: shardlru.Adaptive(), Weigher: cachetest.WeighByValue, Cost: cost})
		for range 100_000 {
			key := s.skewed(30_000)
			weight := int(100 * math.Pow(10, 3*chance(key)))
			if s.look(key) {
				hit += weight
			} else {
				s.Add(key, weight)
			}
		}
		return hit
	}
	byByte := bytesHit(func(_, value int, _ time.Duration) float64 { return float64(value) })
	assert.Greater(t, float64(byByte), 1.05*float64(bytesHit(nil)))
}
