package replay

import (
	"math/bits"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/trace"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func randomTrace(seed uint64, requests, objects int) *trace.Trace {
	rng, t := rand.New(rand.NewPCG(seed, 0)), &trace.Trace{Objects: objects}
	for range requests {
		t.Requests = append(t.Requests, uint32(rng.IntN(objects)))
	}
	return t
}

// mostHits tries every choice of what to keep. A set of objects is a bit mask.
func mostHits(t *trace.Trace, capacity int) int {
	best, most := map[uint]int{0: 0}, 0
	for _, object := range t.Requests {
		next := map[uint]int{}
		for held, hits := range best {
			hits += int(held >> object & 1)
			most = max(most, hits)
			for drop := range t.Objects + 1 {
				if kept := (held | 1<<object) &^ (1 << drop); bits.OnesCount(kept) <= capacity {
					next[kept] = max(next[kept], hits)
				}
			}
		}
		best = next
	}
	return most
}

func TestBeladyEqualsExhaustiveSearch(t *testing.T) {
	for seed := range uint64(60) {
		tr, capacity := randomTrace(seed, 60, 8), 1+int(seed%6)
		assert.Equal(t, mostHits(tr, capacity), Belady(tr, int64(capacity)), "seed %d", seed)
	}
}

func TestOneShardEqualsGolangLRU(t *testing.T) {
	tr := randomTrace(1, 20_000, 2000)
	want, err := HitRatio(tr, contender.Spec{Name: contender.GolangLRU, Capacity: 1000})
	require.NoError(t, err)
	got, err := HitRatio(tr, contender.Spec{Name: contender.LRU, Capacity: 1000, Shards: 1})
	require.NoError(t, err)
	assert.InDelta(t, want, got, 0)
	assert.InDelta(t, 0.5, got, 0.03)
}

func TestSizesAreWeights(t *testing.T) {
	tr := &trace.Trace{Requests: []uint32{0, 1, 0, 1}, Objects: 2, Sizes: []int64{10, 5000}}
	assert.False(t, Supports(Optimum, tr))
	for _, name := range contender.Bounded {
		if Supports(name, tr) {
			ratio, err := HitRatio(tr, contender.Spec{Name: name, Capacity: 1000})
			require.NoError(t, err)
			assert.InDelta(t, 0.25, ratio, 0, "%s holds only the small object", name)
		}
	}
}
