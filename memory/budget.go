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
	"github.com/shardlru/shardlru/internal/pacer"
)

// A Cache is what a [Budget] resizes: a *shardlru.Cache or a *redistier.Cache.
// Capacity and Weight must not block, even during a Resize.
type Cache interface {
	Capacity() int64
	Weight() int64
	Resize(int64) error
}

// ErrNoLimit is the error of [NewBudget] in a process that has no memory limit.
var ErrNoLimit = errors.New("shardlru/memory: the process has no memory limit: " +
	"set GOMEMLIMIT, call debug.SetMemoryLimit, or in a container import github.com/KimMachineGun/automemlimit")

// A Budget keeps the whole process within a share of GOMEMLIMIT, by scaling the
// capacities of its caches. The share covers the live heap, goroutine stacks and the
// runtime's own memory. A Budget acts after each garbage collection, and never forces
// one. A process needs only one.
//
// It resizes each cache on a goroutine of its own, where that cache's OnEvict then
// runs. A panic there goes to the standard logger, and the Budget carries on. Writes to
// the cache help with the evictions. When the process is well over its share, they first
// wait for the new capacity, for up to a quarter of a second.
//
// Its methods are safe for concurrent use, and OnEvict may call them.
type Budget struct {
	lookout       lookout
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
// and at most 1. The rest is room for garbage: 0.5 suits most servers. If the limit
// changes later, the Budget follows it.
//
// It returns an error within a bubble of package testing/synctest, which the collector
// cannot signal.
func NewBudget(share float64) (*Budget, error) {
	if share <= 0 || share > 1 || math.IsNaN(share) {
		return nil, fmt.Errorf("shardlru/memory: the share must be above 0 and at most 1, got %v", share)
	}
	if debug.SetMemoryLimit(-1) == math.MaxInt64 {
		return nil, ErrNoLimit
	}
	now := time.Now()
	if now == now.Round(0) { //nolint:staticcheck // only in a bubble does Now have no monotonic reading
		return nil, errors.New("shardlru/memory: a Budget cannot run in a synctest bubble, as the collector is outside it")
	}
	b := &Budget{
		lookout: lookout{share: share, start: now, wake: make(chan struct{}, 1)},
		stop:    make(chan struct{}), stopped: make(chan struct{}), scaler: scaler{scale: 1},
	}
	cycles := readHeap().cycles
	b.lookout.handled.Store(cycles)
	go func() {
		defer close(b.stopped)
		watchCollections(cycles, b.lookout.wake, b.stop, b.collected)
	}()
	return b, nil
}

// Add puts a cache under the Budget. Its capacity now is its ceiling, and before Add
// returns it is resized to the present [Budget.Scale] of that. If the program calls
// its Resize later, that sets a new ceiling.
//
// Add refuses a cache that is Unbounded, or already in a Budget. The Budget keeps
// the cache alive until it is removed.
func (b *Budget) Add(cache Cache) error { return b.AddWithFloor(cache, 0) }

// AddWithFloor is [Budget.Add] for a cache whose capacity must never fall below floor,
// such as a small one whose misses are costly. The other caches give way instead, and if
// they cannot, the process goes over its share.
//
// The floor is in the units of the capacity, and must be from 0 to the capacity. If the
// program later sets a ceiling below the floor, the cache stays at that ceiling.
func (b *Budget) AddWithFloor(cache Cache, floor int64) error {
	switch v := reflect.ValueOf(cache); {
	case cache == nil || v.Kind() == reflect.Pointer && v.IsNil():
		return errors.New("shardlru/memory: the cache is nil")
	case !v.Comparable():
		return fmt.Errorf("shardlru/memory: a %T is not comparable; add a pointer to it", cache)
	}
	resizing, err := b.join(cache, floor)
	if resizing != nil {
		<-resizing
	}
	return err
}

func (b *Budget) join(cache Cache, floor int64) (resizing <-chan struct{}, err error) {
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
	case floor < 0 || floor > capacity:
		return nil, fmt.Errorf("shardlru/memory: the floor must be from 0 to the cache's capacity of %d, got %d", capacity, floor)
	}
	if _, dup := budgeted.LoadOrStore(cache, nil); dup {
		return nil, errors.New("shardlru/memory: the cache is already in a Budget")
	}
	m := &member{account: account{ceiling: capacity, floor: floor}, cache: cache, capacity: capacity, seen: cache.Weight()}
	b.members = append(b.members, m)
	// A type that embeds a cache may count in other units, and is then like any of the program's own.
	if link := pacer.Of(cache); link != nil && link.Capacity() == capacity {
		m.wanted.Store(capacity)
		m.link = link
		link.SetPacer(func(weight int64) { b.lookout.pace(m, weight) })
	}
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
	b.lookout.handled.Store(math.MaxUint64) // no writer is to wait for it
	b.remove(func(*member) bool { return true })
}

// Scale returns the caches' capacities over their ceilings: 1 while there is room
// for them all, and nearly 0 if the rest of the program takes the whole share.
func (b *Budget) Scale() float64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.scaler.scale
}

// patience is how long anybody waits for a resize, as it runs the program's code.
const patience = 250 * time.Millisecond

func (b *Budget) remove(chosen func(*member) bool) {
	var leaving []*member
	b.mu.Lock()
	b.members = slices.DeleteFunc(b.members, func(m *member) bool {
		if m.removed = chosen(m); m.removed {
			m.adoptResize()
			m.unlink()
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
	ctx, cancel := context.WithTimeout(context.Background(), patience)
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
	defer b.lookout.handled.Store(h.cycles)
	if len(b.members) == 0 {
		return
	}
	stale := h.cycles < b.settledAt
	var able []*member // all but those whose cut is held up; their bytes are like the rest of the program's
	for _, m := range b.members {
		m.adoptResize()
		weight := m.cache.Weight()
		evicting := m.resizing != nil && weight < m.seen
		if evicting || m.resizing == nil || weight <= m.capacity {
			able = append(able, m)
		}
		stale, m.seen = stale || evicting, weight
	}
	// A stale reading includes bytes that have been evicted, and to act on it would
	// evict them twice. But if it has risen well above the last one, those are new bytes.
	r := reading{used: h.used, share: b.lookout.share * h.limit, limit: h.limit}
	if able != nil && (!stale || r.used > max(r.share, b.scaler.used)+r.limit/20) {
		accounts := make([]*account, len(able))
		for i, m := range able {
			accounts[i] = m.report(stale)
		}
		b.scaler.update(r, accounts)
	}
	for _, m := range b.members {
		b.startResize(m)
	}
}

// startResize brings m to the present scale, unless it is there or is being resized.
func (b *Budget) startResize(m *member) {
	capacity := m.capacityAt(b.scaler.scale)
	m.wanted.Store(capacity)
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
