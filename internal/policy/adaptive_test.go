package policy

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/shardlru/shardlru/internal/table"
)

const simCapacity = 1000

// A sim is a full cache in miniature, for measuring hit ratios.
type sim struct {
	table.Table[int, struct{}]
	policy Policy
}

func newSim(spec Spec) *sim {
	s := new(sim)
	s.Init(table.Options{Marked: true})
	s.policy = spec.NewGroup().New(&s.Columns)
	s.policy.Resize(simCapacity)
	s.Rebuild(simCapacity, false)
	s.policy.Rebuilt(nil)
	return s
}

// play makes n requests, adding on a miss, and returns the hit ratio.
func (s *sim) play(n int, key func(i int) int) float64 {
	hits := 0
	for i := range n {
		k := key(i)
		x := (uint64(k) + 1) * 0x9e3779b97f4a7c15
		hash := uint32((x ^ x>>32) * 0xd6e8feb86659fd93 >> 32)
		if i := s.Find(k, hash); i != 0 {
			s.policy.Use(i)
			hits++
			continue
		}
		if s.Len == simCapacity {
			victim := s.policy.Victim(0)
			s.policy.Remove(victim, true)
			s.Withdraw(victim)
			s.Free(victim)
		}
		slot := s.Reserve(hash, 1)
		s.Publish(slot, k, struct{}{}, nil, s.policy.Insert(slot))
	}
	return float64(hits) / float64(n)
}

func cycle(first, length int) func(int) int { return func(i int) int { return first + i%length } }

// favourRecent favours the keys that appeared last, as LRU does.
func favourRecent(first int) func(int) int {
	r := rand.New(rand.NewPCG(1, 1))
	return func(i int) int { return first + i/3 - int(r.ExpFloat64()*simCapacity/4) }
}

func TestAdaptiveKeepsHotSetThroughScan(t *testing.T) {
	s := newSim(Adaptive())
	s.play(simCapacity, cycle(1e6, simCapacity))
	s.play(5*simCapacity, cycle(0, simCapacity/2))
	s.play(20*simCapacity, cycle(2e6, math.MaxInt32))
	assert.Greater(t, s.play(simCapacity/2, cycle(0, simCapacity/2)), 0.95)
}

func TestAdaptiveHoldsPartOfLoop(t *testing.T) {
	for _, times := range []float64{1.3, 2, 3, 4} {
		t.Run(fmt.Sprint(times), func(t *testing.T) {
			s, length := newSim(Adaptive()), int(times*simCapacity)
			s.play(length, cycle(0, length))
			assert.Greater(t, s.play(50*length, cycle(0, length)), 0.9/times, "the optimum is 1/times")
		})
	}
}

func TestAdaptiveFollowsHotSetThatMoves(t *testing.T) {
	s, r := newSim(Adaptive()), rand.New(rand.NewPCG(2, 2))
	for phase := range 10 {
		hot := func(int) int { return phase*simCapacity + r.IntN(simCapacity*8/10) }
		s.play(10*simCapacity, hot)
		assert.Greater(t, s.play(5*simCapacity, hot), 0.97, "phase %d", phase)
	}
}

func TestAdaptiveTurnsFromRecencyToLoopAndBack(t *testing.T) {
	const n = 200 * simCapacity
	s, best := newSim(Adaptive()), newSim(Spec{}).play(n, favourRecent(1e6))
	assert.Greater(t, s.play(n, favourRecent(1e6)), best-0.02)
	s.play(n, cycle(0, 2500))
	assert.Greater(t, s.play(n, cycle(0, 2500)), 0.35, "the optimum is 0.4")
	assert.Greater(t, s.play(n, favourRecent(2e6)), best-0.03)
}

func TestAdaptiveIsUnmovedByWrapOfItsClock(t *testing.T) {
	ratio := func(ticksToWrap uint32) float64 {
		s := newSim(Adaptive())
		s.policy.(*adaptive).group.clock.time.Store(-ticksToWrap * tick)
		popularity := rand.NewZipf(rand.New(rand.NewPCG(3, 3)), 1.01, 20, 20*simCapacity)
		return s.play(60*simCapacity, func(int) int { return int(popularity.Uint64()) })
	}
	assert.InDelta(t, ratio(0), ratio(5*ticksPerTurnover), 0.005)
}
