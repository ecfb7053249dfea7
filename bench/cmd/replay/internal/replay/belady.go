package replay

import (
	"slices"

	"github.com/shardlru/shardlru/bench/cmd/replay/internal/trace"
)

// Belady returns the most hits that any cache of a capacity can have on a trace
// without sizes. When full, it drops the object whose next request is furthest
// off. That may be the newcomer, as some peers refuse entries too.
func Belady(t *trace.Trace, capacity int64) (hits int) {
	never := len(t.Requests)
	next, upcoming := make([]int, never), slices.Repeat([]int{never}, t.Objects)
	for now, object := range slices.Backward(t.Requests) {
		next[now], upcoming[object] = upcoming[object], now
	}

	// A cached object is known by the time of its next request. Times that have
	// passed stay in the heap, below all those to come.
	var times maxHeap
	var held int64
	cached := make([]bool, never)
	for now, then := range next {
		if cached[now] {
			hits++
			held--
		}
		if then == never {
			continue
		}
		cached[then] = true
		if held < capacity {
			held++
			times.push(then)
		} else {
			cached[times.pushPop(then)] = false
		}
	}
	return hits
}

// maxHeap is a binary heap. container/heap would allocate for every request.
type maxHeap []int

func (h *maxHeap) push(x int) {
	*h = append(*h, x)
	for s, i := *h, len(*h)-1; i > 0 && s[(i-1)/2] < x; i = (i - 1) / 2 {
		s[i], s[(i-1)/2] = s[(i-1)/2], x
	}
}

// pushPop adds x, then removes and returns the largest value.
func (h *maxHeap) pushPop(x int) int {
	s := *h
	if len(s) == 0 || x >= s[0] {
		return x
	}
	largest, i := s[0], 0
	for child := 1; child < len(s); child = 2*i + 1 {
		if child+1 < len(s) && s[child+1] > s[child] {
			child++
		}
		if s[child] <= x {
			break
		}
		s[i], i = s[child], child
	}
	s[i] = x
	return largest
}
