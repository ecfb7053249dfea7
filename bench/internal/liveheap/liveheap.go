// Package liveheap measures the live heap.
package liveheap

import (
	"math"
	"runtime"
	"time"
)

// Measure returns the bytes in use, and how long a collection takes. It
// collects twice, as pools and cleanups keep their objects through one.
func Measure() (bytes float64, collection time.Duration) {
	collection = math.MaxInt64
	for range 2 {
		start := time.Now()
		runtime.GC()
		collection = min(collection, time.Since(start))
	}
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc), collection
}

// Bytes is Measure without the time.
func Bytes() int64 {
	bytes, _ := Measure()
	return int64(bytes)
}
