package adaptive

import (
	"math/bits"

	"github.com/shardlru/shardlru/internal/engine/table"
)

// A search that took entries as they come would seldom meet the few that hold most of the
// weight, and would evict hundreds of light ones instead. So a shard indexes its heavy
// entries, and a search divides its attention by weight.

// heavies is that index. The zero heavies is not in use, and takes no memory.
type heavies struct {
	from  int64  // the least weight that is heavy; 0: not in use
	tiers []tier // one for each factor of four from there
}

// A tier is a set of slots, whose entries weigh about the same.
type tier struct {
	words   []uint64 // a bit for each slot
	summary []uint64 // a bit for each of the words that is not 0
	len     int
	weight  int64
}

// indexHeavies returns the index of the entries that weigh at least from.
func indexHeavies(c *table.Columns, from int64) heavies {
	h := heavies{from: from}
	for i := table.First; i < len(c.Weights); i++ {
		if table.Occupied(c.Marks[i].Load()) {
			h.add(uint32(i), c.Weights[i], len(c.Weights))
		}
	}
	return h
}

func (h *heavies) has(weight int64) bool { return uint64(weight) > uint64(h.from-1) }

func (h *heavies) tierOf(weight int64) int {
	return (bits.Len64(uint64(weight)) - bits.Len64(uint64(h.from))) / 2
}

// add takes in entry i of a table with so many slots, if it is heavy.
func (h *heavies) add(i uint32, weight int64, slots int) {
	if !h.has(weight) {
		return
	}
	n := h.tierOf(weight)
	for len(h.tiers) <= n {
		h.tiers = append(h.tiers, tier{})
	}
	t := &h.tiers[n]
	if t.words == nil {
		t.words, t.summary = make([]uint64, slots/64+1), make([]uint64, slots/64/64+1)
	}
	t.words[i/64] |= 1 << (i % 64)
	t.summary[i/64/64] |= 1 << (i / 64 % 64)
	t.len, t.weight = t.len+1, t.weight+weight
}

// remove undoes add.
func (h *heavies) remove(i uint32, weight int64) {
	if !h.has(weight) {
		return
	}
	t := &h.tiers[h.tierOf(weight)]
	if t.words[i/64] &^= 1 << (i % 64); t.words[i/64] == 0 {
		t.summary[i/64/64] &^= 1 << (i / 64 % 64)
	}
	t.len, t.weight = t.len-1, t.weight-weight
}

// sample fills the start of slots with heavy entries, and returns how many. Each tier gives
// at least one, and otherwise its share by weight of want, as far as it has so many. total
// is the weight of all entries.
func (h *heavies) sample(slots []uint32, want int, total int64, random uint32) (n int) {
	for k := len(h.tiers) - 1; k >= 0; k-- {
		if t := &h.tiers[k]; t.len != 0 {
			share := int(float32(max(want-n, 0)) * float32(t.weight) / float32(total))
			end := min(n+min(share+1, t.len), len(slots))
			t.fill(slots[n:end], random)
			n, total = end, total-t.weight
		}
	}
	return n
}

// fill fills slots with members that follow each other, from a random place on.
func (t *tier) fill(slots []uint32, random uint32) {
	start := uint32(uint64(random) * uint64(len(t.words)) >> 26)
	w := start / 64
	rest := t.words[w] &^ (1<<(start%64) - 1)
	for n := range slots {
		if rest == 0 {
			w = t.wordAfter(w)
			rest = t.words[w]
		}
		slots[n] = w*64 + uint32(bits.TrailingZeros64(rest))
		rest &= rest - 1
	}
}

// wordAfter returns the next word that is not 0, going round. There must be one.
func (t *tier) wordAfter(w uint32) uint32 {
	n := w / 64
	used := t.summary[n] & (^uint64(1) << (w % 64))
	for used == 0 {
		if n++; int(n) == len(t.summary) {
			n = 0
		}
		used = t.summary[n]
	}
	return n*64 + uint32(bits.TrailingZeros64(used))
}
