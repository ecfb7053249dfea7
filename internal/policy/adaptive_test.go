package policy

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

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

func TestAdaptiveVictimChangesNothing(t *testing.T) {
	asked, unasked := newSim(Adaptive()), newSim(Adaptive())
	key, same := favourRecent(1e6), favourRecent(1e6)
	asked.play(20*simCapacity, func(i int) int {
		if asked.Len > 0 {
			victim := asked.policy.Victim(0)
			require.Equal(t, victim, asked.policy.Victim(0))
			require.NotEqual(t, victim, asked.policy.Victim(victim))
		}
		return key(i)
	})
	unasked.play(20*simCapacity, same)
	assert.True(t, slices.Equal(unasked.Hashes, asked.Hashes), "the same keys are in the same slots")
}

func TestAdaptiveOrderIsByWorth(t *testing.T) {
	s := newSim(Adaptive())
	s.play(5*simCapacity, favourRecent(0))
	p := s.policy.(*adaptive)
	order := p.Order([]uint32{0})[1:]
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(order))), s.Len)
	worths := make([]int32, len(order))
	for n, i := range order {
		worths[n] = p.group.Worth(p.Candidate(i))
	}
	assert.True(t, slices.IsSorted(worths))
	assert.Less(t, worths[0], worths[len(worths)-1])
}

func TestHitIsDueOnceATickAndLessOnHotEntry(t *testing.T) {
	for _, start := range []uint32{0, math.MaxUint32 - tick + 1} {
		var clock Clock
		due := func(r record, ticks uint32) bool {
			clock.time.Store(start + ticks*tick)
			assert.Equal(t, r.age(clock.now()) != justHit, clock.Due(uint64(r)))
			return clock.Due(uint64(r))
		}
		fresh := newRecord(unusedClass(1), start).withWeight(math.MaxInt64)
		warm, hot := fresh.hit(burst, start), fresh.hit(classes-1, start)
		assert.True(t, due(fresh, 0))
		assert.False(t, due(warm, 0))
		assert.True(t, due(warm, 1))
		assert.False(t, due(hot, hotLag/tick-1))
		assert.True(t, due(hot, hotLag/tick))
	}
}

func TestMissAndItsInsertCountAsOneReuse(t *testing.T) {
	s := newSim(Adaptive())
	s.play(3*simCapacity, cycle(0, math.MaxInt32))
	p := s.policy.(*adaptive)
	counted := func() (n uint32) {
		for age := range ages {
			for c := range classes {
				n += p.group.model.Load().reuses[c][age].Load()
			}
		}
		return n
	}
	i := p.Victim(0)
	p.Remove(i, true)
	before := counted()
	p.Miss(s.Hashes[i])
	assert.Equal(t, before+1, counted())
	p.Miss(s.Hashes[i])
	assert.False(t, record(p.Insert(i)).class().unused())
	assert.Equal(t, before+1, counted())
}

func TestValueIsThatOfTheBestStay(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 4))
	for range 100 {
		var m model
		var hazards [ages]float32
		for age := range hazards {
			hazards[age] = float32(math.Exp(2 - 8*random.Float64()))
		}
		m.setValues(burst, &hazards, 1)
		for from := justInserted; from < ages; from++ {
			var whole stay
			var best float32
			for until := from; until < ages; until++ {
				whole = whole.then(stayIn(until, hazards[until]))
				best = max(best, whole.hits/whole.ticks)
			}
			require.InDelta(t, log2(best)+valueBias, m.values[int(from)<<classBits|int(burst)].Load(), octave/16)
		}
	}
}

func TestAdaptiveBookkeepingFollowsContents(t *testing.T) {
	s := newSim(Adaptive())
	g := s.policy.(*adaptive).group
	s.play(simCapacity/10, cycle(0, math.MaxInt32))
	assert.Nil(t, g.model.Load(), "a nearly empty cache has no model")
	s.play(simCapacity, cycle(0, math.MaxInt32))
	assert.Nil(t, g.ghosts.Load(), "one that has not evicted has no ghosts")
	s.play(5*simCapacity, cycle(0, math.MaxInt32))
	assert.InDelta(t, ghostsPerSlot*simCapacity, 4*len(g.ghosts.Load().buckets), 10)

	s.Marks = s.Marks[:simCapacity/4]
	s.policy.Rebuilt(nil)
	assert.Nil(t, g.ghosts.Load(), "ghosts go when the tables shrink")
	s.policy.Clear()
	assert.Nil(t, g.model.Load())
}
