package memory

import (
	"runtime"
	"runtime/metrics"
	"sync"
	"time"
)

// heap is the runtime's account of its last collection.
type heap struct {
	cycles uint64

	// used is the live heap, and what else GOMEMLIMIT counts that no collection frees: goroutine
	// stacks and the runtime's own tables. The gaps between objects are left out. They grow
	// when a cache is cut, and the next objects fill them.
	used, limit float64
}

// samples is kept, as a write that reads the heap must not allocate.
var samples = struct {
	sync.Mutex
	all []metrics.Sample
}{all: []metrics.Sample{
	{Name: "/gc/cycles/total:gc-cycles"},
	{Name: "/gc/gomemlimit:bytes"},
	// The rest add up to heap.used.
	{Name: "/gc/heap/live:bytes"},
	{Name: "/memory/classes/heap/stacks:bytes"},
	{Name: "/memory/classes/os-stacks:bytes"},
	{Name: "/memory/classes/metadata/mcache/free:bytes"},
	{Name: "/memory/classes/metadata/mcache/inuse:bytes"},
	{Name: "/memory/classes/metadata/mspan/free:bytes"},
	{Name: "/memory/classes/metadata/mspan/inuse:bytes"},
	{Name: "/memory/classes/metadata/other:bytes"},
	{Name: "/memory/classes/other:bytes"},
	{Name: "/memory/classes/profiling/buckets:bytes"},
}}

func readHeap() heap {
	samples.Lock()
	defer samples.Unlock()
	metrics.Read(samples.all)
	h := heap{cycles: samples.all[0].Value.Uint64(), limit: float64(samples.all[1].Value.Uint64())}
	for _, s := range samples.all[2:] {
		h.used += float64(s.Value.Uint64())
	}
	return h
}

const (
	pollInterval = 2 * time.Millisecond
	pollFor      = 250 * time.Millisecond // after the last collection
)

// watchCollections calls f after each collection that follows the given one, until
// stop is closed.
//
// The cleanup of an unreachable object signals a collection, but only once the
// object has been swept, which on a busy machine is just before the next one. That is
// too late when the heap grows fast. So while collections are frequent, it also polls,
// and it looks whenever it is told to wake.
func watchCollections(cycles uint64, wake, stop <-chan struct{}, f func(heap)) {
	swept := make(chan struct{}, 1)
	arm := func() runtime.Cleanup {
		// An object with a pointer shares its block with no other.
		return runtime.AddCleanup(new(*byte), func(swept chan struct{}) { swept <- struct{}{} }, swept)
	}
	cleanup, poll, last := arm(), time.NewTimer(0), time.Now()
	defer poll.Stop()
	for {
		select {
		case <-stop:
			cleanup.Stop()
			return
		case <-swept:
			cleanup = arm()
		case <-poll.C:
		case <-wake:
		}
		if h := readHeap(); h.cycles != cycles {
			cycles, last = h.cycles, time.Now()
			f(h)
		}
		if time.Since(last) < pollFor {
			poll.Reset(pollInterval)
		}
	}
}
