package replay_test

import (
	"math/bits"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/bench/cmd/replay/internal/replay"
	"github.com/shardlru/shardlru/bench/cmd/replay/internal/trace"
	"github.com/shardlru/shardlru/bench/internal/contender"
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
		assert.Equal(t, mostHits(tr, capacity), replay.Belady(tr, int64(capacity)), "seed %d", seed)
	}
}

func TestOneShardEqualsGolangLRU(t *testing.T) {
	tr := randomTrace(1, 20_000, 2000)
	want, err := replay.HitRatios(tr, contender.Spec{Name: contender.GolangLRU, Capacity: 1000})
	require.NoError(t, err)
	got, err := replay.HitRatios(tr, contender.Spec{Name: contender.LRU, Capacity: 1000, Shards: 1})
	require.NoError(t, err)
	assert.Equal(t, want, got)
	assert.InDelta(t, 0.5, got.Objects, 0.03)
}

func TestS3FIFOAndARCKeepHotKeysThroughAScan(t *testing.T) {
	const hot, scanned = 50, 1000
	tr := &trace.Trace{Objects: hot + scanned}
	for i := range uint32(4*hot + scanned + hot) {
		if i < 4*hot || i >= 4*hot+scanned {
			tr.Requests = append(tr.Requests, i%hot)
		} else {
			tr.Requests = append(tr.Requests, i-3*hot)
		}
	}
	for name, hits := range map[contender.Name]float64{contender.S3FIFO: 4 * hot, contender.ARC: 4 * hot, contender.GolangLRU: 3 * hot} {
		got, err := replay.HitRatios(tr, contender.Spec{Name: name, Capacity: 100})
		require.NoError(t, err)
		assert.InDelta(t, hits, got.Objects*float64(len(tr.Requests)), 0.01, name)
	}
}

func TestSizesAreWeights(t *testing.T) {
	tr := &trace.Trace{Requests: []uint32{0, 1, 0, 1}, Objects: 2, Sizes: []int64{10, 5000}}
	assert.False(t, replay.Supports(replay.Optimum, tr))
	for _, name := range contender.Replayed {
		if replay.Supports(name, tr) {
			ratio, err := replay.HitRatios(tr, contender.Spec{Name: name, Capacity: 1000})
			require.NoError(t, err)
			assert.Equal(t, replay.Ratios{Objects: 0.25, Bytes: 10.0 / 10_020}, ratio, "%s holds only the small object", name)
		}
	}
}
