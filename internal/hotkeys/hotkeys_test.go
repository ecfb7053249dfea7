package hotkeys_test

import (
	"context"
	"math"
	"math/rand/v2"
	"sort"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/cpu/xxh"
	"github.com/shardlru/shardlru/internal/hotkeys"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// start begins a sample in a bubble. stop ends it, and returns its n hottest keys.
func start(t *testing.T, s *hotkeys.Sampler[int], n int) (stop func() []hotkeys.Count[int]) {
	ctx, cancel := context.WithCancel(t.Context())
	result := make(chan []hotkeys.Count[int])
	go func() { result <- s.Sample(ctx, n) }()
	synctest.Wait()
	return func() []hotkeys.Count[int] {
		cancel()
		return <-result
	}
}

func record(s *hotkeys.Sampler[int], key int, hit bool) {
	s.Record(key, uint32(xxh.Word(uint64(key))), hit)
}

func TestOverlappingSamplesEachSeeTheirOwnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s hotkeys.Sampler[int]
		record(&s, 1, true)
		first := start(t, &s, 10)
		record(&s, 0, true)
		second := start(t, &s, 1)
		record(&s, 0, false)
		require.Equal(t, []hotkeys.Count[int]{{Key: 0, Hits: 1, Misses: 1}}, first())
		record(&s, 2, true)
		record(&s, 2, true)
		require.Equal(t, []hotkeys.Count[int]{{Key: 2, Hits: 2}}, second())
		require.False(t, s.Active())
	})
}

func TestKeysWithOneHashStayApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s hotkeys.Sampler[int]
		stop := start(t, &s, 10)
		for _, key := range []int{1, 2, 2} {
			s.Record(key, 7, true)
		}
		require.Equal(t, []hotkeys.Count[int]{{Key: 2, Hits: 2}, {Key: 1, Hits: 1}}, stop())
	})
}

func TestAKeyThatTurnsHotAfterAFloodIsFoundAndEstimated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s hotkeys.Sampler[int]
		stop := start(t, &s, math.MaxInt)
		for key := range 50_000 {
			record(&s, key, false)
		}
		for i := range 40_000 {
			record(&s, -1, i%4 != 0)
		}
		hot := stop()
		require.LessOrEqual(t, len(hot), 8192)
		require.Equal(t, -1, hot[0].Key)
		require.InEpsilon(t, 30_000, hot[0].Hits, 0.15)
		require.InEpsilon(t, 10_000, hot[0].Misses, 0.25)
	})
}

// Real traffic has exponents from about 0.6, which rand.Zipf cannot draw.
func TestTheTopTwentyOfZipfTrafficAreFound(t *testing.T) {
	cachetest.SkipUnderRace(t)
	for _, exponent := range []float64{0.6, 0.8, 1, 1.3} {
		synctest.Test(t, func(t *testing.T) {
			cumulative, sum := make([]float64, 1_000_000), 0.0
			for key := range cumulative {
				sum += math.Pow(float64(key+1), -exponent)
				cumulative[key] = sum
			}
			var s hotkeys.Sampler[int]
			stop, rng := start(t, &s, 20), rand.New(rand.NewPCG(1, 2))
			for range 3_000_000 {
				record(&s, sort.SearchFloat64s(cumulative, sum*rng.Float64()), true)
			}
			found := 0
			for _, count := range stop() {
				if count.Key < 20 {
					found++
				}
			}
			t.Logf("exponent %v: %d of 20", exponent, found)
			require.GreaterOrEqual(t, found, 18)
		})
	}
}
