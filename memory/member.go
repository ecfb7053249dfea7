package memory

import (
	"log"
	"runtime/debug"

	"github.com/shardlru/shardlru"
)

// A member is a cache in a Budget. The Budget's lock guards its fields.
type member struct {
	cache    Cache
	ceiling  int64
	capacity int64 // what the Budget last gave it
	previous int64 // its capacity before that
	weight   int64 // at the last collection

	// resizing is not nil while a goroutine resizes the cache, and is closed when that
	// ends. Each cache has its own, so that an OnEvict which blocks holds up no other.
	resizing chan struct{}

	removed bool // once it is set, no field changes
}

// at returns the cache's capacity at a scale.
func (m *member) at(scale float64) int64 {
	if capacity := scale * float64(m.ceiling); capacity < float64(m.ceiling) {
		return max(int64(capacity), 1)
	}
	return m.ceiling
}

// adoptResize makes a capacity that the program has set the new ceiling, unless it is
// Unbounded. During a resize, the Budget's own capacity may not have taken effect yet.
func (m *member) adoptResize() {
	capacity := m.cache.Capacity()
	if capacity == m.capacity || m.resizing != nil && capacity == m.previous {
		return
	}
	if capacity != shardlru.Unbounded {
		m.ceiling = capacity
	}
	if m.resizing == nil {
		m.capacity = capacity
	}
}

// resize calls the cache's Resize. That has no caller to report to, so it logs an
// error, or a panic of OnEvict.
func (m *member) resize(capacity int64) {
	defer func() {
		if value := recover(); value != nil {
			log.Printf("shardlru/memory: panic in Resize(%d): %v\n%s", capacity, value, debug.Stack())
		}
	}()
	if err := m.cache.Resize(capacity); err != nil {
		log.Printf("shardlru/memory: Resize(%d): %v", capacity, err)
	}
}
