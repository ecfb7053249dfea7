package memory

import (
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/shardlru/shardlru"
)

// A Cache is what a [Budget] resizes: a *shardlru.Cache or a *redistier.Cache.
// Capacity and Weight must not block, even during a Resize.
type Cache interface {
	Capacity() int64
	Weight() int64
	Resize(int64) error
}

// ErrNoLimit is the error of [NewBudget] in a process that has no memory limit.
var ErrNoLimit = errors.New("shardlru/memory: the process has no memory limit: set GOMEMLIMIT, or call debug.SetMemoryLimit")

// A Budget keeps the live heap of the whole process within a share of GOMEMLIMIT,
// by scaling the capacities of its caches. It acts after each garbage collection,
// and never forces one. A process needs only one.
//
// It resizes each cache on a goroutine of its own, where that cache's OnEvict then
// runs. A panic there goes to the standard logger, and the Budget carries on.
//
// Its methods are safe for concurrent use, and OnEvict may call them.
type Budget struct {
	share         float64
	stop, stopped chan struct{}

	mu      sync.Mutex
	members []*member
	scaler  scaler
	closed  bool

	// settledAt is the first collection that is sure to have freed all that the Budget
	// has evicted. One that was under way at the time may still count it as live.
	settledAt uint64
}

// budgeted has the caches of all Budgets. Two Budgets with one cache would each take
// the other's cuts for a new ceiling.
var budgeted sync.Map

// NewBudget starts a Budget for the given share of GOMEMLIMIT, which must be above 0
// and at most 1. The rest is room for garbage, stacks and the runtime: 0.5 suits most
// servers. If the limit changes later, the Budget follows it.
func NewBudget(share float64) (*Budget, error) {
	if share <= 0 || share > 1 || math.IsNaN(share) {
		return nil, fmt.Errorf("shardlru/memory: the share must be above 0 and at most 1, got %v", share)
	}
	if debug.SetMemoryLimit(-1) == math.MaxInt64 {
		return nil, ErrNoLimit
	}
	b := &Budget{share: share, stop: make(chan struct{}), stopped: make(chan struct{}), scaler: scaler{scale: 1}}
	cycles := readHeap().cycles
	go func() {
		defer close(b.stopped)
		watchCollections(cycles, b.stop, b.collected)
	}()
	return b, nil
}

// Add puts a cache under the Budget. Its capacity now is its ceiling, and before Add
// returns it is resized to the present [Budget.Scale] of that. If the program calls
// its Resize later, that sets a new ceiling.
//
// Add refuses a cache that is Unbounded, or already in a Budget. The Budget keeps
// the cache alive until it is removed.
func (b *Budget) Add(cache Cache) error {
	switch v := reflect.ValueOf(cache); {
	case cache == nil || v.Kind() == reflect.Pointer && v.IsNil():
		return errors.New("shardlru/memory: the cache is nil")
	case !v.Comparable():
		return fmt.Errorf("shardlru/memory: a %T is not comparable; add a pointer to it", cache)
	}
	resizing, err := b.join(cache)
	if resizing != nil {
		<-resizing
	}
	return err
}

func (b *Budget) join(cache Cache) (resizing <-chan struct{}, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	capacity := cache.Capacity()
	switch {
	case b.stop == nil:
		return nil, errors.New("shardlru/memory: the Budget was not made by NewBudget")
	case b.closed:
		return nil, errors.New("shardlru/memory: the Budget is closed")
	case capacity == shardlru.Unbounded:
		return nil, errors.New("shardlru/memory: the cache is Unbounded; give it a Capacity to serve as its ceiling")
	}
	if _, dup := budgeted.LoadOrStore(cache, nil); dup {
		return nil, errors.New("shardlru/memory: the cache is already in a Budget")
	}
	m := &member{cache: cache, ceiling: capacity, capacity: capacity, weight: cache.Weight()}
	b.members = append(b.members, m)
	b.startResize(m)
	return m.resizing, nil
}

// Remove takes a cache out of the Budget, and gives it back the capacity of its
// ceiling. It does nothing if the cache is not in the Budget.
//
// It waits for a resize that is under way, but only for a quarter of a second, as
// OnEvict may be blocked or may be the caller.
func (b *Budget) Remove(cache Cache) {
	b.remove(func(m *member) bool { return m.cache == cache })
}

// Close stops the Budget and removes all its caches, as [Budget.Remove] does. Nothing
// is running afterwards, except for an OnEvict that has not returned.
func (b *Budget) Close() {
	if b.stop == nil {
		return
	}
	b.mu.Lock()
	if !b.closed {
		b.closed = true
		close(b.stop)
	}
	b.mu.Unlock()
	<-b.stopped
	b.remove(func(*member) bool { return true })
}

// Scale returns the caches' capacities over their ceilings: 1 while there is room
// for them all, and nearly 0 if the rest of the program takes the whole share.
func (b *Budget) Scale() float64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.scaler.scale
}

const removeTimeout = 250 * time.Millisecond

func (b *Budget) remove(chosen func(*member) bool) {
	var leaving []*member
	b.mu.Lock()
	b.members = slices.DeleteFunc(b.members, func(m *member) bool {
		if m.removed = chosen(m); m.removed {
			m.adoptResize()
			leaving = append(leaving, m)
		}
		return m.removed
	})
	if len(b.members) == 0 {
		b.scaler = scaler{scale: 1}
	}
	b.mu.Unlock()

	// The members are removed, so their fields no longer change. To restore a capacity
	// before waiting ends the evictions of a resize that is under way.
	for _, m := range leaving {
		m.resize(m.ceiling)
	}
	ctx, cancel := context.WithTimeout(context.Background(), removeTimeout)
	defer cancel()
	for _, m := range leaving {
		if m.resizing != nil {
			select {
			case <-m.resizing:
			case <-ctx.Done():
			}
		}
		budgeted.Delete(m.cache)
	}
}

// collected acts on a collection.
func (b *Budget) collected(h heap) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.members) == 0 {
		return
	}
	r := reading{live: h.live, share: b.share * h.limit, limit: h.limit}
	stale, least := h.cycles < b.settledAt, 1.0
	for _, m := range b.members {
		weight := m.cache.Weight()
		m.adoptResize()
		if m.resizing != nil && weight < m.weight {
			stale = true // it is still evicting, and is not blocked
		}
		r.fill = max(r.fill, float64(weight)/float64(m.ceiling))
		r.growth = max(r.growth, float64(weight)/float64(max(m.weight, 1)))
		least = min(least, 1/float64(m.ceiling))
		m.weight = weight
	}
	// A stale reading includes bytes that have been evicted, and to act on it would
	// evict them twice. But if it has risen well above the last one, those are new bytes.
	if !stale || r.live > max(r.share, b.scaler.live)+r.limit/20 {
		b.scaler.update(r, least)
	}
	for _, m := range b.members {
		b.startResize(m)
	}
}

// startResize brings m to the present scale, unless it is there or is being resized.
func (b *Budget) startResize(m *member) {
	capacity := m.at(b.scaler.scale)
	if m.resizing != nil || capacity == m.capacity {
		return
	}
	m.previous, m.capacity, m.resizing = m.capacity, capacity, make(chan struct{})
	go func() {
		defer b.finishResize(m) // even if OnEvict calls runtime.Goexit
		m.resize(capacity)
	}()
}

func (b *Budget) finishResize(m *member) {
	b.mu.Lock()
	defer close(m.resizing)
	if m.capacity < m.previous {
		b.settledAt = readHeap().cycles + 2
	}
	if m.removed {
		b.mu.Unlock()
		if m.capacity != m.ceiling && m.cache.Capacity() == m.capacity {
			m.resize(m.ceiling) // this resize came after the one in remove, and undid it
		}
		return
	}
	defer b.mu.Unlock()
	m.resizing = nil
	if m.cache.Capacity() == m.previous {
		m.capacity = m.previous // Resize failed, and the next collection tries again
		return
	}
	m.adoptResize()
	b.startResize(m) // the scale may have moved meanwhile
}
