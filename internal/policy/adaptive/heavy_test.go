package adaptive

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestSampleReachesEveryHeavyEntryAndNoOther(t *testing.T) {
	const slots, from = 10_000, 100
	random := rand.New(rand.NewPCG(1, 1))
	h, weights := heavies{from: from}, make([]int64, slots)
	total := int64(0)
	for range 3000 {
		i := uint32(random.IntN(slots/37) * 37)
		h.remove(i, weights[i])
		total -= weights[i]
		weights[i] = 1 << random.IntN(20)
		h.add(i, weights[i], slots)
		total += weights[i]
	}
	seen := make([]bool, slots)
	for range 5000 {
		var sample [2 * searchEntries]uint32
		for _, i := range sample[:h.sample(sample[:], searchEntries, total, random.Uint32())] {
			seen[i] = true
		}
	}
	for i, weight := range weights {
		require.Equal(t, weight >= from, seen[i], "slot %d weighs %d", i, weight)
	}
}

func TestSampleGoesByWeight(t *testing.T) {
	h := heavies{from: 10}
	h.add(5000, 1e9, 10_000) // it takes only one place, however heavy it is
	for i := range uint32(100) {
		h.add(i, 100, 10_000)
	}
	var sample [2 * searchEntries]uint32
	n := h.sample(sample[:], 16, 1e9+2*100*100, 0)
	assert.Equal(t, 1+8, n, "the light entries hold half of the rest")
	assert.True(t, slices.Contains(sample[:n], 5000))
}
