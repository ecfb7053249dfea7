package memory

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
)

// A modelCache evicts its oldest entries. Sizes are parts of the limit.
type modelCache struct {
	account
	size     float64 // of a new entry
	unit     float64 // the weight of an entry
	traffic  float64 // the entries that it gets for each one of a cache with a traffic of 1
	keys     float64 // it never has more entries
	runs     []run   // oldest first
	n, bytes float64
}

// A run is a number of entries of one size.
type run struct{ n, size float64 }

// cacheOf returns a cache with room for n entries, which together take the given bytes.
func cacheOf(n, bytes float64) *modelCache {
	return &modelCache{account: account{ceiling: int64(n)}, size: bytes / n, unit: 1, traffic: 1, keys: math.Inf(1)}
}

func (c *modelCache) add(n float64) {
	c.runs, c.n, c.bytes, c.written = append(c.runs, run{n, c.size}), c.n+n, c.bytes+n*c.size, c.written+n*c.unit
}

func (c *modelCache) evict(scale float64) {
	for room := min(math.Floor(float64(c.capacityAt(scale))/c.unit), c.keys); c.n > room+1e-6; {
		oldest := &c.runs[0]
		n := min(oldest.n, c.n-room)
		oldest.n, c.n, c.bytes = oldest.n-n, c.n-n, c.bytes-n*oldest.size
		if oldest.n == 0 {
			c.runs = c.runs[1:]
		}
	}
}

// A process is a model of a heap with caches. Its share is half of the limit.
type process struct {
	scaler
	caches      []*modelCache
	rest, noise float64
	garbage     float64 // the part of the allocations that the rest of the program makes
	random      *rand.Rand
	leastScale  float64
}

func newProcess(seed uint64, rest float64, caches ...*modelCache) *process {
	return &process{scaler: scaler{scale: 1}, caches: caches, rest: rest, random: rand.New(rand.NewPCG(seed, 0)), leastScale: 1}
}

func (p *process) between(low, high float64) float64 {
	return low * math.Pow(high/low, p.random.Float64())
}

func (p *process) live() float64 {
	live := p.rest
	for _, c := range p.caches {
		live += c.bytes
	}
	return live
}

// run lets so many collections pass, and returns the range of their readings. Before
// each, the program allocates until the heap has doubled or nears the limit, and never
// less than a twentieth of the limit.
func (p *process) run(collections int) (low, high float64) {
	low = math.Inf(1)
	for range collections {
		allocated, size := max(min(p.live(), 0.95-p.live()), 0.05), 0.0
		for _, c := range p.caches {
			size += c.traffic * c.size
		}
		var accounts []*account
		for _, c := range p.caches {
			c.add(c.traffic * allocated * (1 - p.garbage) / size)
			c.evict(p.scale)
			c.bound, c.weight, accounts = c.capacityAt(p.scale), max(c.n*c.unit, 1), append(accounts, &c.account)
		}
		used := p.live() + p.noise*p.random.Float64()
		low, high = min(low, used), max(high, used)
		const limit = 1 << 30
		p.update(reading{used: used * limit, share: limit / 2, limit: limit}, accounts)
		p.leastScale = min(p.leastScale, p.scale)
		for _, c := range p.caches {
			c.evict(p.scale)
		}
	}
	return low, high
}

// settles checks that the heap comes to rest near the share, and stays there.
func (p *process) settles(t *testing.T, collections int) {
	t.Helper()
	for range 100 { // a cache with little of the traffic takes a while to fill
		if _, high := p.run(1); high > 0.44 {
			break
		}
	}
	_, peak := p.run(collections)
	assert.LessOrEqual(t, peak, 1.1)
	low, high := p.run(50)
	assert.True(t, low > 0.44-p.noise && high < 0.53+p.noise, "from %.3f to %.3f", low, high)
}

const cases = 100

// seeded runs body on processes that have no caches yet.
func seeded(t *testing.T, body func(*testing.T, *process)) {
	for seed := range uint64(cases) {
		p := newProcess(seed, 0)
		p.rest, p.noise = p.between(0.01, 0.3), p.between(0.001, 0.04)
		t.Run(fmt.Sprint(seed), func(t *testing.T) { body(t, p) })
	}
}

func TestScalerWhenValuesGrowAndShrink(t *testing.T) {
	seeded(t, func(t *testing.T, p *process) {
		c := cacheOf(p.between(4000, 1e6), p.between(0.02, 0.15))
		p.caches = append(p.caches, c)
		p.run(10)
		c.size *= 100
		p.settles(t, 15)
		assert.Greater(t, p.leastScale, p.scale/3, "the cut leaves about what fits")
		c.size /= 100
		p.run(15)
		assert.EqualValues(t, 1, p.scale)
	})
}

func TestScalerBesideASmallFullCache(t *testing.T) {
	seeded(t, func(t *testing.T, p *process) {
		p.caches = append(p.caches, cacheOf(p.between(1e4, 1e7), 16), cacheOf(1000, p.between(1e-5, 0.01)))
		p.settles(t, 10)
	})
}

func TestScalerBesideANearlyEmptyCache(t *testing.T) {
	seeded(t, func(t *testing.T, p *process) {
		empty := cacheOf(1e7, 1)
		empty.traffic = p.between(1e-4, 1e-2)
		p.caches = append(p.caches, cacheOf(1e4, p.between(0.6, 2)), empty)
		p.settles(t, 15)
	})
}

func TestScalerPutsNoBytesDownToAnEmptyCache(t *testing.T) {
	full, empty := cacheOf(1e4, 0.8), cacheOf(1e4, 1)
	empty.traffic = 0
	full.add(1e4)
	p := newProcess(1, 0.01, full, empty)
	p.run(1)
	assert.InDelta(t, aim/2, p.live(), 0.01)
}

func TestScalerWithAnyMixOfCaches(t *testing.T) {
	seeded(t, func(t *testing.T, p *process) {
		p.caches = append(p.caches, cacheOf(p.between(1e4, 1e6), p.between(0.6, 16)))
		for range 1 + p.random.IntN(4) {
			c := cacheOf(p.between(100, 1e6), p.between(1e-4, 16))
			c.traffic = p.between(1e-3, 10) * min(p.caches[0].size/c.size, 1)
			switch p.random.IntN(3) {
			case 0:
				c.keys = p.between(1e-3, 1) * float64(c.ceiling)
			case 1:
				c.unit, c.ceiling = 1000, 1000*c.ceiling
			}
			p.caches = append(p.caches, c)
		}
		p.settles(t, 25)
	})
}

func TestScalerGivesANeighborNoMoreThanItTakes(t *testing.T) {
	seeded(t, func(t *testing.T, p *process) {
		c := cacheOf(1e5, 1)
		p.caches, p.rest = append(p.caches, c), 0.05
		p.run(20)
		p.garbage, p.leastScale = 1-p.between(0.001, 1), 1
		steps := 1 + p.random.IntN(10)
		for range steps {
			p.rest += 0.25 / float64(steps)
			p.run(1)
		}
		p.run(10)
		assert.Greater(t, c.bytes, 0.1)
		assert.Less(t, p.live(), 0.51)
	})
}

func TestScalerRecoversBesideALargeNeighbor(t *testing.T) {
	c := cacheOf(4000, 0.03)
	p := newProcess(1, 0.6, c)
	p.run(15)
	assert.InDelta(t, 1, c.n, 0.01)
	p.rest = 0.43
	p.run(20)
	assert.EqualValues(t, 1, p.scale)
}

func TestScalerTakesFromOthersWhatAFloorKeeps(t *testing.T) {
	seeded(t, func(t *testing.T, p *process) {
		kept := cacheOf(1e4, 0.2)
		kept.floor = 5000
		p.caches = append(p.caches, cacheOf(1e5, p.between(2, 16)), kept)
		p.settles(t, 25)
		assert.InDelta(t, 5000, kept.n, 1)
	})
}
