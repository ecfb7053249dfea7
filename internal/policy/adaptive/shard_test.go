package adaptive

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/engine/table"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const simCapacity = 1000

// A sim is a full cache in miniature, for measuring hit ratios.
type sim struct {
	table.Table[int, struct{}]
	policy *Shard
	blind  bool // keys are added without a lookup
}

func newSim() *sim {
	s := new(sim)
	table.Init(&s.Table, table.Options{Marked: true})
	s.policy = NewFamily().New(&s.Columns)
	s.policy.Resize(simCapacity)
	table.Rebuild(&s.Table, simCapacity, false)
	s.policy.Rebuilt(nil)
	return s
}

func (s *sim) evict(i uint32) {
	s.policy.Remove(i, true)
	table.Withdraw(&s.Table, i)
	table.Free(&s.Table, i)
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
		if !s.blind {
			s.policy.Miss(hash)
		}
		if s.Len == simCapacity {
			s.evict(s.policy.Victim(0))
		}
		slot := table.Reserve(&s.Table, hash, 1)
		table.Publish(&s.Table, slot, k, struct{}{}, nil, s.policy.Insert(slot))
	}
	return float64(hits) / float64(n)
}

func cycle(first, length int) func(int) int { return func(i int) int { return first + i%length } }

// favourRecent favours the keys that appeared last, as LRU does.
func favourRecent(first int) func(int) int {
	r := rand.New(rand.NewPCG(1, 1))
	return func(i int) int { return first + i/3 - int(r.ExpFloat64()*simCapacity/4) }
}

func TestWrapOfTheClockChangesNothing(t *testing.T) {
	ratio := func(ticksToWrap uint32) float64 {
		s := newSim()
		s.policy.family.clock.time.Store(-ticksToWrap * tick)
		popularity := rand.NewZipf(rand.New(rand.NewPCG(3, 3)), 1.01, 20, 20*simCapacity)
		return s.play(60*simCapacity, func(int) int { return int(popularity.Uint64()) })
	}
	assert.InDelta(t, ratio(0), ratio(5*ticksPerTurnover), 0.005)
}

func TestVictimChangesNothing(t *testing.T) {
	asked, unasked := newSim(), newSim()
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

func TestOrderIsByWorth(t *testing.T) {
	s := newSim()
	s.play(5*simCapacity, favourRecent(0))
	p := s.policy
	order := p.Order([]uint32{0})[1:]
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(order))), s.Len)
	worths := make([]int32, len(order))
	for n, i := range order {
		worths[n] = p.family.Worth(p.Candidate(i))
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
		fresh := newRecord(unreadClass(1), start).withBurden(math.MaxInt32)
		warm, hot := fresh.hit(burst, start), fresh.hit(classes-1, start)
		assert.True(t, due(fresh, 0))
		assert.False(t, due(warm, 0))
		assert.True(t, due(warm, 1))
		assert.False(t, due(hot, hotLag/tick-1))
		assert.True(t, due(hot, hotLag/tick))
	}
}

// counted returns the reuses that the model has been told of since its last update.
func (s *sim) counted() (n uint32) {
	for age := range ages {
		for c := range classes {
			n += s.policy.family.model.Load().reuses[c][age].Load()
		}
	}
	return n
}

func TestMissAndItsInsertCountAsOneReuse(t *testing.T) {
	s := newSim()
	s.play(3*simCapacity, cycle(0, math.MaxInt32))
	p := s.policy
	p.family.unread.Store(0) // so that every victim leaves a ghost
	i := p.Victim(0)
	p.Remove(i, true)
	before := s.counted()
	p.Miss(s.Hashes[i])
	assert.Equal(t, before+1, s.counted())
	p.Miss(s.Hashes[i])
	assert.False(t, record(p.Insert(i)).class().unread())
	assert.Equal(t, before+1, s.counted())
}

func TestOnlyAReadCountsAsAReuse(t *testing.T) {
	s := newSim()
	s.play(3*simCapacity, cycle(0, math.MaxInt32))
	p := s.policy
	p.family.unread.Store(0) // so that every victim leaves a ghost
	i := p.Victim(0)
	p.Wrote(i)
	assert.Equal(t, rewritten, record(s.Marks[i].Load()).class())
	p.PassOver(i)
	assert.NotEqual(t, i, p.Victim(0))
	p.Remove(i, true)
	assert.Equal(t, rewritten, record(p.Insert(i)).class())
	assert.Zero(t, s.counted())
}

func TestRestoreTeachesNothing(t *testing.T) {
	s := newSim()
	s.play(simCapacity, func(i int) int {
		s.policy.Restoring()
		return i
	})
	assert.Greater(t, s.policy.family.clock.now(), uint32(ticksPerTurnover/2*tick), "the entries differ in age")
	assert.Same(t, priorValues(), s.policy.family.values.Load())
}

// The first search meets both of the worst entries, and the second would meet neither.
func TestRunnerUpOfASearchIsTheNextVictim(t *testing.T) {
	s := newSim()
	s.play(simCapacity, cycle(0, simCapacity))
	for i := uint32(table.First); int(i) < len(s.Marks); i++ {
		s.policy.Use(i)
	}
	worst := []uint32{table.First, table.First + uint32(len(s.Marks)+searchPlaces-1)/searchPlaces}
	for _, i := range worst {
		s.policy.set(i, newRecord(rewritten, s.policy.family.clock.now()-ticksPerTurnover*tick))
	}
	s.policy.search = search{time: s.policy.family.clock.now()}
	for _, want := range worst {
		require.Equal(t, want, s.policy.Victim(0))
		s.evict(want)
	}
}

func TestKeyThatCameBackStaysOnlyIfWorthTwiceTheVictim(t *testing.T) {
	for value, stays := range map[float32]bool{1.5: false, 3: true} {
		s, all := newSim(), new(values)
		s.play(simCapacity, cycle(0, simCapacity))
		for age := range ageBin(ages) {
			all.set(unreadClass(1), age, 1)
			all.set(firstReused, age, value)
		}
		p := s.policy
		p.family.values.Store(all)
		p.set(p.newest, newRecord(firstReused, p.family.clock.now()))
		assert.Equal(t, stays, p.Victim(0) != p.newest, "at %v times the worth", value)
	}
}

func TestSearchIsShorterWhileNothingIsRead(t *testing.T) {
	s := newSim()
	s.blind = true
	s.play(10*simCapacity, cycle(0, math.MaxInt32))
	assert.EqualValues(t, 1, s.policy.family.unread.Load())
	s.blind = false
	s.play(20*simCapacity, favourRecent(1e6))
	assert.Zero(t, s.policy.family.unread.Load())
}

func TestFloodLeavesFewerGhostsWhileNothingIsRead(t *testing.T) {
	s := newSim()
	s.blind = true
	s.play(10*simCapacity, cycle(0, math.MaxInt32))
	remembered := 0
	for range 400 {
		i := s.policy.Victim(0)
		key := s.policy.ghostKey(s.Hashes[i])
		s.evict(i)
		if slot, _ := s.policy.family.ghosts.Load().find(key); slot != nil {
			remembered++
		}
	}
	assert.InDelta(t, 400/floodGhosts, remembered, 30)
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
			require.InDelta(t, Log2(best)+valueBias, m.values[int(from)<<classBits|int(burst)].Load(), Octave/16)
		}
	}
}

func TestBookkeepingFollowsContents(t *testing.T) {
	s := newSim()
	g := s.policy.family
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
