package memory

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
)

// A process is a model of a heap with one cache that evicts its oldest entries. Sizes
// are parts of the limit, and the share is a half.
type process struct {
	scaler
	entries    []float64 // oldest first
	held, rest float64
	weight     int // at the last reading
}

const modelCeiling = 4000

// run lets so many collections pass, and returns the range of their readings. Before
// each, the program writes entries of the given size until the heap has doubled or
// nears the limit, and never less than a twentieth of the limit.
func (p *process) run(collections int, size float64, noise func() float64) (low, high float64) {
	low = 1
	for range collections {
		live := p.held + p.rest
		for room := max(min(live, 0.95-live), 0.05); room > 0; room -= size {
			p.entries, p.held = append(p.entries, size), p.held+size
			p.evict()
		}
		r := reading{live: p.held + p.rest + noise(), share: 0.5, limit: 1}
		low, high = min(low, r.live), max(high, r.live)
		const bytes = 1 << 30
		r.live, r.share, r.limit = r.live*bytes, r.share*bytes, bytes
		r.fill, r.growth = float64(len(p.entries))/modelCeiling, float64(len(p.entries))/float64(max(p.weight, 1))
		p.weight = len(p.entries)
		p.update(r, 1.0/modelCeiling)
		p.evict()
	}
	return low, high
}

func (p *process) evict() {
	for len(p.entries) > max(int(p.scale*modelCeiling), 1) {
		p.entries, p.held = p.entries[1:], p.held-p.entries[0]
	}
}

func noNoise() float64 { return 0 }

func TestScalerWhenValuesGrowAndShrink(t *testing.T) {
	for _, rest := range []float64{0.01, 0.1, 0.3} {
		for _, full := range []float64{0.02, 0.05, 0.1, 0.15} {
			p, small := &process{scaler: scaler{scale: 1}, rest: rest}, full/modelCeiling
			p.run(10, small, noNoise)
			_, peak := p.run(25, 100*small, noNoise)
			assert.LessOrEqual(t, peak, 1.01, "rest %v, cache %v", rest, full)
			low, high := p.run(20, 100*small, noNoise)
			assert.True(t, low > 0.45 && high < 0.52, "rest %v, cache %v: from %v to %v", rest, full, low, high)
			p.run(10, small, noNoise)
			assert.EqualValues(t, 1, p.scale)
		}
	}
}

func TestScalerIsSteadyUnderNoise(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	noise := func() float64 { return 0.04 * random.Float64() }
	p := &process{scaler: scaler{scale: 1}, rest: 0.1}
	p.run(30, 2.0/modelCeiling, noise)
	low, high := p.run(500, 2.0/modelCeiling, noise)
	assert.Greater(t, low, 0.4)
	assert.Less(t, high, 0.55)
}

func TestScalerRecoversBesideALargeNeighbor(t *testing.T) {
	p, size := &process{scaler: scaler{scale: 1}, rest: 0.6}, 0.03/modelCeiling
	p.run(15, size, noNoise)
	assert.Len(t, p.entries, 1)
	p.rest = 0.43
	p.run(20, size, noNoise)
	assert.EqualValues(t, 1, p.scale)
}
