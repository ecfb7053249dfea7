package snapshot

import (
	"math"
)

// Merge puts lists that are each coldest first into one order, and yields the
// number of a list and an index in it. No list may be empty.
//
// Keys fall on shards at random, so entries of the same relative rank are about as
// hot. Each round takes the same fraction of every list. There are at most 512, so
// that long lists are read in runs, which is faster.
//
//go:noinline
func Merge(lengths []int, yield func(list, i int) bool) {
	var total int64
	for _, n := range lengths {
		total += int64(n)
	}
	rounds, taken := min(total/int64(max(len(lengths), 1)), 512), make([]int, len(lengths))
	for round := range rounds {
		for list, n := range lengths {
			for end := int(int64(n) * (round + 1) / rounds); taken[list] < end; taken[list]++ {
				if !yield(list, taken[list]) {
					return
				}
			}
		}
	}
}

// Hottest picks, from items that come coldest first, those that a walk from the
// hot end would take if it took each one that still fits. It holds about 1⅛
// times as much weight as there is room, and up to 1⅝ if items are very heavy.
type Hottest[T any] struct {
	room     int64
	due      int64 // the weight that may still be added before the next trim
	weighted bool  // some weight was not 1

	// The items are numbers start to end-1 across the chunks. One slice would be
	// copied as it grows, and need twice the memory meanwhile.
	chunks     []*[chunkItems]weighed[T]
	start, end int
}

type weighed[T any] struct {
	item   T
	weight int64
}

const (
	chunkItems = 128
	minSlack   = 256 // keeps the choice exact in a tiny room, where every item is heavy
)

// NewHottest returns a Hottest for a total weight of room.
func NewHottest[T any](room int64) *Hottest[T] { return &Hottest[T]{room: room, due: room} }

func (h *Hottest[T]) at(i int) *weighed[T] { return &h.chunks[uint(i)/chunkItems][uint(i)%chunkItems] }

// Len returns about how many items fit.
func (h *Hottest[T]) Len() int { return int(min(int64(h.end-h.start), h.room)) }

// Add offers an item that is hotter than all before it. weight must be positive.
func (h *Hottest[T]) Add(item T, weight int64) {
	if weight > h.room {
		return
	}
	if h.end == len(h.chunks)*chunkItems {
		h.chunks = append(h.chunks, new([chunkItems]weighed[T]))
	}
	*h.at(h.end) = weighed[T]{item, weight}
	h.end, h.weighted = h.end+1, h.weighted || weight != 1
	h.due -= weight
	if h.due < 0 {
		h.trim(h.room+min(max(h.room/2, minSlack), math.MaxInt64-h.room), false)
		h.due = h.room / 8
	}
}

// trim walks from the hot end, keeps up to limit of the items that may fit, and
// returns their weight.
//
// Until the last item has come, the walk may start with any room up to h.room. So
// it follows the most that could be left: after an item of weight w, that is w less
// if the item fits, and w-1 if it just does not. This drops no item that the last
// walk would take, unless limit is reached, which takes very heavy items.
func (h *Hottest[T]) trim(limit int64, last bool) (total int64) {
	left, kept := min(h.room, limit), h.end
	if !h.weighted { // the walk's result is known, which saves a sixth of a restore into a small cache
		total = max(min(left, int64(h.end-h.start)), 0)
		left, kept = 0, h.end-int(total)
	}
	for i := h.end - 1; i >= h.start && left > 0; i-- {
		w := h.at(i).weight
		if w > left || w > limit-total {
			continue
		}
		left -= w
		if !last {
			left = max(left, w-1)
		}
		total += w
		kept--
		if kept != i {
			*h.at(kept) = *h.at(i)
		}
	}
	for ; h.start < kept; h.start++ {
		*h.at(h.start) = weighed[T]{}
	}
	for ; h.start >= chunkItems; h.start, h.end = h.start-chunkItems, h.end-chunkItems {
		h.chunks = append(h.chunks[1:], h.chunks[0]) // an empty chunk is used again
	}
	return total
}

// Drain gives take the items that fit, coldest first, and lets go of them as it does. free
// returns the room that there is now: if others take some meanwhile, the coldest items
// give way.
func (h *Hottest[T]) Drain(free func() int64, take func(*T)) {
	pending := h.trim(free(), true)
	h.chunks = append(h.chunks[:0:0], h.chunks...) // the old array has a second pointer to each reused chunk
	for i := h.start; i < h.end; i++ {
		next := h.at(i)
		if pending <= free() {
			take(&next.item)
		}
		pending -= next.weight
		if (i+1)%chunkItems == 0 {
			h.chunks[i/chunkItems] = nil
		}
	}
}
