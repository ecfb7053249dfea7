package memory

import (
	"runtime"
	"runtime/metrics"
	"time"
)

// heap is the runtime's account of its last collection.
type heap struct {
	cycles      uint64
	live, limit float64
}

func readHeap() heap {
	samples := []metrics.Sample{{Name: "/gc/cycles/total:gc-cycles"}, {Name: "/gc/heap/live:bytes"}, {Name: "/gc/gomemlimit:bytes"}}
	metrics.Read(samples)
	return heap{samples[0].Value.Uint64(), float64(samples[1].Value.Uint64()), float64(samples[2].Value.Uint64())}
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
// too late when the heap grows fast. So while collections are frequent, it also polls.
func watchCollections(cycles uint64, stop <-chan struct{}, f func(heap)) {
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
