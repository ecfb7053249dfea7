package memory

import (
	"log"
	"runtime/debug"
	"sync/atomic"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/pacer"
)

// A member is a cache in a Budget. The Budget's lock guards its fields.
type member struct {
	account
	cache    Cache
	capacity int64 // what the Budget last gave it
	previous int64 // its capacity before that
	seen     int64 // its weight at the last collection

	// These are for the cache's writers, which do not take the lock.
	link    pacer.Cache  // nil if the cache is the program's own; it never changes
	wanted  atomic.Int64 // its capacity at the present scale
	sampled atomic.Int64 // the weight of one write in sampleRate, since the scaler's last update

	// resizing is not nil while a goroutine resizes the cache, and is closed when that
	// ends. Each cache has its own, so that an OnEvict which blocks holds up no other.
	resizing chan struct{}

	removed bool // once it is set, no field changes
}

// unlink frees the cache's writes of the Budget.
func (m *member) unlink() {
	if m.link != nil {
		m.link.SetPacer(nil)
		m.wanted.Store(shardlru.Unbounded)
	}
}

// report fills in the cache's account for an update of the scaler.
func (m *member) report(stale bool) *account {
	m.bound, m.weight = m.cache.Capacity(), float64(max(m.seen, 1))
	if stale {
		m.weight = max(m.weight, m.lastWeight) // what the heap still holds
	}
	m.written = sampleRate * float64(m.sampled.Swap(0))
	if m.link == nil {
		// A guess. With fewer writes a rise would seem to need a deeper cut than it does, and
		// with more the process would pass its limit.
		m.written = m.weight / 64
	}
	return &m.account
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
