package mintree

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTreeMatchesASlice(t *testing.T) {
	require.EqualValues(t, int64(math.MaxInt64), Tree(nil).Min())
	r := rand.New(rand.NewPCG(1, 1))
	for _, n := range []int{1, 2, 8, 9, 10, 64, 65, 200} {
		tree, want := New(n), slices.Repeat([]int64{math.MaxInt64}, n)
		for range 20 * n {
			leaf, v := r.IntN(n), r.Int64N(1000)
			switch r.IntN(3) {
			case 0:
				tree.Lower(leaf, v)
				want[leaf] = min(want[leaf], v)
			case 1:
				leaf, v = slices.Index(want, slices.Min(want)), math.MaxInt64
				fallthrough
			default:
				tree.Set(leaf, v)
				want[leaf] = v
			}
			require.Equal(t, slices.Min(want), tree.Min())
			if tree.Min() != math.MaxInt64 {
				require.Equal(t, tree.Min(), want[tree.MinLeaf()])
			}
		}
	}
}
