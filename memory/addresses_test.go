package memory

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func TestAddressSetAgreesWithAFlagForEachAddress(t *testing.T) {
	// The ranges begin and end near the edges of words and pages, where the cases differ.
	const pages = 4 * minLarge / pageSize
	address := rapid.Custom(func(t *rapid.T) int {
		offsets := []int{0, 1, 63, 64, 65, 200, pageSize - 64, pageSize - 1}
		return rapid.SampledFrom([]int{0, 1, 2, pages / 4, pages/4 + 1, pages / 2, pages/2 + 1, pages * 3 / 4, pages - 1}).Draw(t, "page")*pageSize + rapid.SampledFrom(offsets).Draw(t, "offset")
	})
	var set addressSet
	ones := bytes.Repeat([]byte{1}, pages*pageSize)
	rapid.Check(t, func(t *rapid.T) {
		set.reset()
		flags := make([]byte, pages*pageSize)
		for range 12 {
			a, b, add := address.Draw(t, "a"), address.Draw(t, "b"), rapid.Bool().Draw(t, "add")
			start, end := min(a, b), max(a, b)
			want := uintptr(bytes.Count(flags[start:end], ones[:1]))
			call := set.count
			if add {
				call = set.add
				copy(flags[start:end], ones)
			}
			if seen := call(uintptr(start+pageSize), uintptr(end-start)); seen != want {
				t.Fatalf("%d addresses were in the set, want %d", seen, want)
			}
		}
	})
}
