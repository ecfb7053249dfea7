package tags

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/engine/table"
)

func indexOf(slots int) *Index {
	x := new(Index)
	x.Rebuilt(nil, slots)
	return x
}

// removeAll walks to the end, and calls between after each entry.
func removeAll(x *Index, names []string, between func()) (slots []uint32) {
	for w := NewWalk(names); !w.Done(); {
		if slot := w.Step(x); slot != 0 {
			x.Set(slot, nil)
			slots = append(slots, slot)
			between()
		}
	}
	return slots
}

func TestIndexAgreesWithAMap(t *testing.T) {
	const slots = 64
	random := rand.New(rand.NewPCG(1, 2))
	someNames := func() (names []string) {
		for range random.IntN(4) {
			names = append(names, strconv.Itoa(random.IntN(40)))
		}
		return names
	}
	x, want := indexOf(slots), map[uint32][]string{}
	for range 20_000 {
		switch n := random.IntN(20); n {
		case 0:
			moves, moved := make(table.Moves, slots), map[uint32][]string{}
			for from, to := range random.Perm(slots - 1) {
				moves[from+1], moved[uint32(to+1)] = uint32(to+1), want[uint32(from+1)]
			}
			x.Rebuilt(moves, slots)
			want = moved
		case 1, 2:
			names := someNames()
			var matches []uint32
			maps.DeleteFunc(want, func(slot uint32, has []string) bool {
				match := slices.ContainsFunc(has, func(name string) bool { return slices.Contains(names, name) })
				if match {
					matches = append(matches, slot)
				}
				return match
			})
			require.ElementsMatch(t, matches, removeAll(x, names, func() {}))
		default:
			slot := 1 + random.Uint32N(slots-1)
			want[slot] = someNames()
			x.Set(slot, NewSet(want[slot]))
		}
		inUse := slices.Compact(slices.Sorted(slices.Values(slices.Concat(slices.Collect(maps.Values(want))...))))
		require.Equal(t, len(inUse), x.byName.Len(), "a tag that no entry has is forgotten")
	}
}

func TestWalkReachesTheOldEntriesAndEndsThoughWritersGoOn(t *testing.T) {
	x := indexOf(100)
	for slot := range uint32(3) {
		x.Set(1+slot, NewSet(a))
	}
	next := uint32(10)
	assert.Equal(t, []uint32{1, 2, 3}, removeAll(x, a, func() {
		x.Set(next, NewSet(a))
		next++
	}))
}

func TestWalkGoesOnWhenOthersHaveRemovedItsTag(t *testing.T) {
	x := indexOf(10)
	x.Set(1, NewSet(a))
	x.Set(2, NewSet(a))
	x.Set(3, NewSet(b))
	assert.Equal(t, []uint32{1, 3}, removeAll(x, []string{"a", "b"}, func() { x.Set(2, nil) }))
}

func TestIndexDoesNotKeepTheStringThatATagIsPartOf(t *testing.T) {
	x, page := indexOf(2), "a long page"
	x.Set(1, NewSet([]string{page[:1]}))
	assert.NotSame(t, unsafe.StringData(page), unsafe.StringData(x.byName.Get("a").name.Key))
}
