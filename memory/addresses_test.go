package memory

import (
	"testing"

	"pgregory.net/rapid"
)

func TestAddressSetAgreesWithAFlagForEachAddress(t *testing.T) {
	// The ranges begin and end near the edges of words and pages, where the cases differ.
	const pages = 5
	address := rapid.Custom(func(t *rapid.T) int {
		offsets := []int{0, 1, 63, 64, 65, 200, pageSize - 64, pageSize - 1}
		return rapid.IntRange(0, pages-1).Draw(t, "page")*pageSize + rapid.SampledFrom(offsets).Draw(t, "offset")
	})
	var set addressSet
	rapid.Check(t, func(t *rapid.T) {
		set.reset()
		flags := make([]bool, pages*pageSize)
		for range 12 {
			a, b, add := address.Draw(t, "a"), address.Draw(t, "b"), rapid.Bool().Draw(t, "add")
			start, end := min(a, b), max(a, b)
			var want uintptr
			for i := start; i < end; i++ {
				if flags[i] {
					want++
				} else if add {
					flags[i] = true
				}
			}
			call := set.count
			if add {
				call = set.add
			}
			if seen := call(uintptr(start+pageSize), uintptr(end-start)); seen != want {
				t.Fatalf("%d addresses were in the set, want %d", seen, want)
			}
		}
	})
}
