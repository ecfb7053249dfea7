package forecast

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/policy"
	"github.com/shardlru/shardlru/internal/table"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func ratios(f *Forecaster, lookups uint64) (ratios []float64) {
	for _, e := range f.Estimates(lookups) {
		ratios = append(ratios, e.HitRatio)
	}
	return ratios
}

// looped has seen ten rounds of 150 keys, all sampled, at a capacity of 100.
func looped() *Forecaster {
	f := New(policy.Spec{}, false)
	f.Resize(100, 0)
	for i := range uint64(1500) {
		f.Read(Sighting{Hash: i % 150, Weight: 1, Deadline: table.Never}, true)
	}
	return f
}

func TestSmallCacheIsSimulatedExactly(t *testing.T) {
	assert.InDeltaSlice(t, []float64{0, 0, 0, 0.9, 0.9}, ratios(looped(), 1500), 1e-9)
}

func TestResizeReadsPastMissesOffTheCurve(t *testing.T) {
	f := looped()
	f.Resize(200, 1500)
	assert.InDeltaSlice(t, []float64{0, 0, 0.9, 0.9, 0.9}, ratios(f, 1500), 1e-9)
}

func TestResizeBeyondTheCurveCountsAfresh(t *testing.T) {
	f := looped()
	f.Resize(math.MaxInt64, 1500)
	assert.False(t, f.Samples(0), "an unbounded cache has no forecast to pay for")
	f.Resize(100, 2000)
	for range 4 {
		f.Read(Sighting{Hash: 1, Weight: 1, Deadline: table.Never}, true)
	}
	assert.InDeltaSlice(t, []float64{0.75, 0.75, 0.75, 0.75, 0.75}, ratios(f, 2004), 1e-9)
}

func TestExpiredKeyMissesAtEveryCapacity(t *testing.T) {
	f := New(policy.Spec{}, false)
	f.Resize(100, 0)
	f.Write(Sighting{Hash: 1, Weight: 1, Deadline: 10}, false)
	f.Read(Sighting{Hash: 1, Weight: 1, Deadline: 10, Now: 9}, true)
	f.Read(Sighting{Hash: 1, Now: 10}, false)
	assert.InDeltaSlice(t, []float64{0.5, 0.5, 0.5, 0.5, 0.5}, ratios(f, 2), 1e-9)
}
