package snapshot

import (
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// takeFromHotEnd returns the indexes of the weights that fit, looking at all of them.
func takeFromHotEnd(weights []int64, room int64) (taken []int) {
	for i, w := range slices.Backward(weights) {
		if w <= room {
			taken, room = append(taken, i), room-w
		}
	}
	slices.Reverse(taken)
	return taken
}

// picked offers the weights to a Hottest, and returns its choice and the most that it held.
func picked(weights []int64, room, roomAtEnd int64) (taken []int, peak float64) {
	h := NewHottest[int](room)
	for i, w := range weights {
		h.Add(i, w)
		held := 0.0
		for _, chunk := range h.chunks {
			for i := range chunk {
				held += float64(chunk[i].weight)
			}
		}
		peak = max(peak, held)
	}
	h.Drain(func() int64 { return roomAtEnd }, func(i *int) {
		taken, roomAtEnd = append(taken, *i), roomAtEnd-weights[*i]
	})
	return taken, peak
}

func TestHottestPicksAsIfItHeldEverything(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		heaviest := rapid.Int64Range(1, 20).Draw(t, "heaviest")
		room := rapid.Int64Range(1, 600).Draw(t, "room")
		roomAtEnd := room - rapid.Int64Range(0, room).Draw(t, "taken meanwhile")
		weights := rapid.SliceOfN(rapid.Int64Range(1, heaviest), 300, 600).Draw(t, "weights")
		taken, _ := picked(weights, room, roomAtEnd)
		require.Equal(t, takeFromHotEnd(weights, roomAtEnd), taken)
	})
}

func TestAColdItemFillsTheLastGap(t *testing.T) {
	taken, _ := picked(append([]int64{1}, slices.Repeat([]int64{3}, 1000)...), 10, 10)
	require.Equal(t, []int{0, 998, 999, 1000}, taken)
}

func TestHottestHoldsLittleMoreThanTheRoom(t *testing.T) {
	rising := make([]int64, 500) // any of these could turn out to fill the last gap
	for i := range rising {
		rising[i] = 1000 + int64(i)
	}
	taken, peak := picked(rising, 10_000, 10_000)
	require.Equal(t, []int{494, 495, 496, 497, 498, 499}, taken)
	require.LessOrEqual(t, peak, 17_500.0+1500)

	_, peak = picked(slices.Repeat([]int64{1}, 2000), 200, 200)
	require.LessOrEqual(t, peak, 250.0)
}

func TestHugeWeightsDoNotOverflow(t *testing.T) {
	weights := []int64{2, math.MaxInt64, math.MaxInt64 - 1, math.MaxInt64 / 2, math.MaxInt64 / 2}
	taken, _ := picked(weights, math.MaxInt64, math.MaxInt64)
	require.Equal(t, []int{3, 4}, taken)
}
