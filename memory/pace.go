package memory

import (
	"math/rand/v2"
	"sync/atomic"
	"time"
)

// A lookout lets the writers of a Budget's caches see a collection, and make way for the cut.
//
// With many busy goroutines, the Budget's own would get a core only after several more
// collections. So a few writes look for a new one. If it shows the process well over its share,
// all writes sleep until their cache has its new capacity, and then evict what is over that.
//
// A writer could call Resize itself, but may hold a lock that a program's own [Cache] needs.
type lookout struct {
	share float64
	start time.Time     // the times below count from it
	wake  chan struct{} // tells the Budget's goroutine to read the heap

	nextLook atomic.Int64
	deadline atomic.Int64 // of the writers' sleep

	// These are numbers of collections: the last that a writer has seen, the last that it found
	// alarming, and the last that the Budget has acted on.
	seen, alarming, handled atomic.Uint64
}

const (
	sampleRate   = 16 // one write in so many is counted, and may look
	lookInterval = 500 * time.Microsecond
	alarmLevel   = 1.2 // times the share; a steady process stays below, and its writes never sleep
	napTime      = 200 * time.Microsecond
)

// pace is the pacer of m's cache.
func (l *lookout) pace(m *member, weight int64) {
	if rand.Uint32()%sampleRate == 0 {
		m.sampled.Add(min(weight, maxSampledWeight))
		l.look()
	}
	// The deadline is read once, as each further alarm puts it off.
	for deadline := l.deadline.Load(); l.isBehind(m) && l.now() < deadline; {
		time.Sleep(napTime)
	}
}

// maxSampledWeight keeps the sum of absurd weights from overflowing.
const maxSampledWeight = 1 << 40

func (l *lookout) now() int64 { return int64(time.Since(l.start)) }

func (l *lookout) isBehind(m *member) bool {
	return l.handled.Load() < l.alarming.Load() || m.link.Capacity() > m.wanted.Load()
}

func (l *lookout) look() {
	now, next := l.now(), l.nextLook.Load()
	if now < next || !l.nextLook.CompareAndSwap(next, now+int64(lookInterval)) {
		return
	}
	h, seen := readHeap(), l.seen.Load()
	if h.cycles <= seen || !l.seen.CompareAndSwap(seen, h.cycles) {
		return
	}
	if h.used > alarmLevel*l.share*h.limit {
		l.deadline.Store(l.now() + int64(patience))
		l.alarming.Store(h.cycles)
	}
	select {
	case l.wake <- struct{}{}:
	default:
	}
}
