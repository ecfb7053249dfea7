package forecast

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/policy"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A run feeds a Forecaster, and counts as the real cache would.
type run struct {
	*Forecaster
	sofar Totals
}

// newRun starts at a capacity at which every key is sampled.
func newRun() *run {
	r := &run{Forecaster: New(policy.Spec{}, false)}
	r.Resize(100, r.sofar)
	return r
}

func lasting(hash uint64) Sighting { return Sighting{Hash: hash, Weight: 1, Deadline: clock.Never} }

func (r *run) lookup(seen Sighting, hit bool) {
	if r.sofar.Lookups++; !hit {
		r.sofar.Misses++
	}
	r.Read(seen, hit)
}

// fill is a miss, and the store that follows it.
func (r *run) fill(seen Sighting) {
	r.lookup(seen, false)
	r.Write(seen, false, r.capacity)
}

func (r *run) requireRatios(t *testing.T, want ...float64) {
	t.Helper()
	var got []float64
	for _, e := range r.Estimates(r.sofar) {
		got = append(got, e.HitRatio)
	}
	require.InDeltaSlice(t, want, got, 1e-9, "%v", got)
}

// looped has seen ten rounds of 150 keys.
func looped() *run {
	r := newRun()
	for i := range uint64(1500) {
		r.fill(lasting(i % 150))
	}
	return r
}

func TestSmallCacheIsSimulatedExactly(t *testing.T) {
	looped().requireRatios(t, 0, 0, 0, 0.9, 0.9)
}

func TestResizeInterpolatesPastMisses(t *testing.T) {
	r := looped()
	r.Resize(200, r.sofar)
	r.requireRatios(t, 0, 0, 0.9, 0.9, 0.9)
}

func TestResizeBeyondTheCurveCountsAfresh(t *testing.T) {
	r := looped()
	r.Resize(math.MaxInt64, r.sofar)
	require.False(t, r.Samples(0), "an unbounded cache has no forecast to pay for")
	r.Resize(100, r.sofar)
	r.fill(lasting(1))
	for range 3 {
		r.lookup(lasting(1), true)
	}
	r.requireRatios(t, 0.75, 0.75, 0.75, 0.75, 0.75)
}

// The real cache evicts key 0 and loads it again, which restarts its TTL. A larger
// cache would have kept the first value, and so lost it sooner.
func TestARefillDoesNotRestartTheTTLOfALargerCache(t *testing.T) {
	for idles, want := range map[bool]float64{false: 1, true: 2} {
		r := newRun()
		r.fill(Sighting{Weight: 1, Now: 1, Deadline: 10, Idles: idles})
		for hash := range uint64(100) {
			r.Write(lasting(1+hash), false, 100)
		}
		r.fill(Sighting{Weight: 1, Now: 5, Deadline: 15, Idles: idles})
		r.lookup(Sighting{Weight: 1, Now: 10, Deadline: 15}, true)
		r.requireRatios(t, 1.0/3, 1.0/3, 1.0/3, want/3, want/3)
	}
}

func TestAColdKeyCanMissAtEveryOtherSize(t *testing.T) {
	r := newRun()
	others := func(from, to uint64) {
		for hash := from; hash < to; hash++ {
			r.fill(lasting(hash))
		}
	}
	r.fill(Sighting{Weight: 1, Now: 1, Deadline: 10})
	others(1, 101)
	r.fill(Sighting{Weight: 1, Now: 5, Deadline: 15})
	others(101, 198)
	r.lookup(Sighting{Weight: 1, Now: 10, Deadline: 15}, true)
	r.requireRatios(t, 0, 0, 0.005, 0.005, 0.005)
}

func TestExpiredEntriesHoldNoRoom(t *testing.T) {
	r := newRun()
	r.fill(lasting(0))
	for hash := range uint64(98) {
		r.fill(Sighting{Hash: 1 + hash, Weight: 1, Now: int64(hash + 1), Deadline: int64(hash + 2)})
	}
	r.lookup(lasting(0), true)
	r.requireRatios(t, 0.01, 0.01, 0.01, 0.01, 0.01)
}

func TestCallsThatArriveOutOfOrderChangeNothing(t *testing.T) {
	r := newRun()
	r.fill(lasting(1))
	r.Remove(1)
	r.lookup(lasting(1), true) // it came before the removal
	r.requireRatios(t, 0.5, 0.5, 0.5, 0.5, 0.5)
	r.lookup(lasting(1), false)
	r.lookup(lasting(1), false)
	r.requireRatios(t, 0.25, 0.25, 0.25, 0.25, 0.25)
}

func TestAHotEntryThatIsHeavierThanACopyStillHits(t *testing.T) {
	r := &run{Forecaster: New(policy.Spec{}, true)}
	r.Resize(100_000, r.sofar)
	r.narrow(allKeys / 100)
	heavy := Sighting{Weight: 500, Deadline: clock.Never}
	r.fill(heavy)
	r.lookup(heavy, true)
	r.requireRatios(t, 0.5, 0.5, 0.5, 0.5, 0.5)
}

func TestResizeLeavesTheTallyAlone(t *testing.T) {
	r := looped()
	want := Tally{Lookups: 1500, Hits: [sizes]float64{3: 1350, 4: 1350}, Rate: 1}
	for _, capacity := range []int64{100, 105, 200, 10} {
		r.Resize(capacity, r.sofar)
		require.Equal(t, want, r.Tally(r.sofar))
	}
}

func TestASnapshotOfAnySizeTakesBoundedMemory(t *testing.T) {
	for weighted, capacity := range map[bool]int64{false: 1000, true: 1 << 40} {
		f := New(policy.Spec{}, weighted)
		f.Resize(capacity, Totals{})
		s, hottest := f.NewSnapshot(), uint64(0)
		for i := range uint64(30_000) {
			if hash := i * 0x9e3779b97f4a7c15; s.Samples(hash) {
				s.Add(lasting(hash))
			}
		}
		s.Add(lasting(hottest))
		require.LessOrEqual(t, len(s.entries), 2*maxEntries)
		f.Restore(s, capacity)
		for i := range minisOf(f) {
			require.NotZero(t, minisOf(f)[i].find(hottest))
			require.LessOrEqual(t, minisOf(f)[i].entries.Len, 4000)
		}
	}
}
