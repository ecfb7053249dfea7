package engine

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/policy"
)

var specs = []policy.Spec{{}, policy.LRUK(2), policy.Adaptive()}

// A holder is a full engine, some of whose keys are held.
type holder struct {
	Engine[int, int]
	held   map[int]bool
	asked  int // how often the engine has asked whether an entry is held
	newest int
}

// newHolder holds the first keys of n, each of which has had a second use.
func newHolder(spec policy.Spec, n, held int) *holder {
	h := &holder{held: map[int]bool{}}
	h.Init(spec.NewFamily(), table.Options{})
	h.Expect(int64(n), int64(n))
	for range n {
		h.add()
		if h.newest <= held {
			h.hold(h.newest)
		}
	}
	return h
}

func (h *holder) find(key int) uint32 { return h.Find(key, hashOf(key)) }

func (h *holder) add() {
	h.newest++
	h.Insert(h.newest, hashOf(h.newest), 0, &unit)
}

func (h *holder) hold(key int) {
	h.Use(h.find(key))
	h.held[key] = true
}

func (h *holder) release(key int) {
	delete(h.held, key)
	h.Released(key, hashOf(key))
}

func (h *holder) victim(skip uint32) uint32 {
	return h.VictimExcept(skip, len(h.held), func(i uint32) bool {
		h.asked++
		return h.held[h.Key(i)]
	})
}

func TestPassingOverHeldEntriesTakesConstantTime(t *testing.T) {
	const n, adds = 4000, 2000
	for _, spec := range specs {
		for _, held := range []int{n / 2, n * 4 / 5, n - 1} {
			t.Run(fmt.Sprint(spec, "/", held), func(t *testing.T) {
				h := newHolder(spec, n, held)
				for range adds {
					i := h.victim(0)
					require.False(t, h.held[h.Key(i)])
					h.Remove(i, true)
					h.add()
				}
				require.Less(t, h.asked, held+50*adds)
			})
		}
	}
}

func TestFindingTheOneReleasedEntryTakesConstantTime(t *testing.T) {
	const n, adds = 4000, 2000
	for _, spec := range specs {
		h := newHolder(spec, n, n)
		for _, key := range rand.New(rand.NewPCG(1, 2)).Perm(n)[:adds] {
			h.release(key + 1)
			i := h.victim(0)
			require.Equal(t, key+1, h.Key(i))
			h.Remove(i, true)
			h.add()
			h.hold(h.newest)
		}
		require.Less(t, h.asked, n+50*adds, spec)
	}
}

func TestLRUEvictsTheOldestUnheldEntryOfACrowd(t *testing.T) {
	h := newHolder(policy.Spec{}, 200, 197)
	for _, want := range []int{198, 200, 199} {
		i := h.victim(0)
		require.Equal(t, want, h.Key(i))
		h.Remove(i, true)
		if used := h.find(199); used != 0 {
			h.Use(used)
		}
	}
}

func TestCrowdGoesOnceEntriesAreReleased(t *testing.T) {
	h := newHolder(policy.Spec{}, 100, 99)
	h.victim(0)
	require.IsType(t, new(policy.Crowd), h.policy)
	for range 100 {
		h.Remove(h.Victim(0), true)
		h.add()
	}
	require.NotNil(t, h.batcher, "the policy is LRU itself again")
}

func TestVictimIsUnheldWheneverAnEntryIs(t *testing.T) {
	for _, spec := range specs {
		t.Run(spec.String(), func(t *testing.T) {
			rapid.Check(t, func(t *rapid.T) {
				h := newHolder(spec, 60, rapid.IntRange(30, 60).Draw(t, "held"))
				some := func(t *rapid.T) int {
					if h.Len == 0 {
						t.Skip()
					}
					return rapid.SampledFrom(h.Keys(nil)).Draw(t, "key")
				}
				remove := func(key int) {
					delete(h.held, key)
					h.Remove(h.find(key), false)
					h.Shrink()
				}
				t.Repeat(map[string]func(*rapid.T){
					"add":     func(*rapid.T) { h.add() },
					"hold":    func(t *rapid.T) { h.hold(some(t)) },
					"release": func(t *rapid.T) { h.release(some(t)) },
					"remove half": func(*rapid.T) {
						for _, key := range slices.Sorted(maps.Keys(h.held))[:len(h.held)/2] {
							remove(key)
						}
					},
					"evict": func(t *rapid.T) {
						keep := some(t)
						i := h.victim(h.find(keep))
						allowed := slices.DeleteFunc(h.Keys(nil), func(key int) bool { return key == keep || h.held[key] })
						require.Equal(t, len(allowed) > 0, i != 0)
						if i != 0 {
							require.Contains(t, allowed, h.Key(i))
							remove(h.Key(i))
						}
					},
				})
			})
		})
	}
}
