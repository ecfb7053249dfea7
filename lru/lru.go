// Package lru is a bounded cache for one goroutine. It has the policies of
// package shardlru, with no lock and no clock.
package lru

import (
	"fmt"
	"iter"
	"math"

	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/engine/event"
	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/policy"
)

// Unbounded is the Capacity of a cache that never evicts.
const Unbounded int64 = math.MaxInt64

// resizeStep is the most weight, and so the most entries, that Resize cuts at once.
const resizeStep = 128

// Config holds the settings of a [Cache]. Only Capacity is required.
type Config[K comparable, V any] struct {
	// Capacity bounds the number of entries or, with a Weigher, their total
	// weight.
	Capacity int64

	// Weigher returns the weight of an entry, once for each Add. A result below
	// 1 counts as 1.
	Weigher func(K, V) int64

	// Policy picks the entry to evict. The zero value is LRU.
	Policy Policy

	// OnEvict is called once for each value that leaves or is rejected, before
	// the call that caused it returns. The cache is consistent by then, and
	// OnEvict may call it. If OnEvict panics, the call's other events are
	// delivered and the panic goes on.
	OnEvict func(K, V, Reason)
}

// A Cache maps keys to values within a capacity. It is not safe for concurrent
// use, and must not be copied after its first use. The zero Cache is an empty,
// unbounded LRU.
type Cache[K comparable, V any] struct {
	entries  engine.Engine[K, V]
	capacity int64 // 0: Unbounded
	weigher  func(K, V) int64
	sink     *event.Sink[K, V, Reason]
}

// This instance makes the compiler pass on the bodies of the engine's helpers, so
// that it can inline them in the packages that import this one.
var _ Cache[uint64, uint64]

// New returns an empty cache, or an error that names the bad field.
func New[K comparable, V any](cfg Config[K, V]) (*Cache[K, V], error) {
	spec := policy.Spec(cfg.Policy)
	if err := spec.Check(); err != nil {
		return nil, fmt.Errorf("lru: Policy: %w", err)
	}
	c := &Cache[K, V]{weigher: cfg.Weigher, sink: event.NewSink(cfg.OnEvict)}
	c.entries.Init(spec.NewFamily(), table.Options{Weighted: cfg.Weigher != nil})
	if err := c.Resize(cfg.Capacity); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Cache[K, V]) find(key K) uint32 {
	return c.entries.Find(key, uint32(table.Hash(key)))
}

// evictTo evicts entries other than keep until they weigh at most limit.
func (c *Cache[K, V]) evictTo(limit int64, keep uint32, events *event.Batch[K, V, Reason]) (evicted bool) {
	return c.entries.EvictTo(limit, keep, func(key K, value V) { events.Add(key, value, Evicted) })
}

// Add stores value under key, and reports whether that pushed another entry
// out. A value heavier than the whole capacity is [Rejected], and the key's old
// value still leaves. So is a value whose key is not equal to itself (NaN).
func (c *Cache[K, V]) Add(key K, value V) (evicted bool) {
	weight := int64(1)
	if c.weigher != nil {
		weight = max(c.weigher(key, value), 1)
	}
	events := event.Batch[K, V, Reason]{Sink: c.sink}
	hash, meta := uint32(table.Hash(key)), engine.Weighing(weight)
	switch i := c.entries.Find(key, hash); {
	case weight > c.Capacity() || table.IsNaN(key):
		if i != 0 {
			events.Add(c.entries.Key(i), c.entries.Value(i), Replaced)
			c.entries.Remove(i, false)
		}
		events.Add(key, value, Rejected)
	case i == 0:
		evicted = c.evictTo(c.Capacity()-weight, 0, &events)
		c.entries.Insert(key, hash, value, &meta)
	default:
		evicted = c.evictTo(c.Capacity()-weight, i, &events)
		events.Add(c.entries.Key(i), c.entries.Value(i), Replaced)
		c.entries.Update(i, value, &meta)
		c.entries.Wrote(i)
	}
	c.entries.Shrink()
	events.Deliver()
	return evicted
}

// Get returns the value of key, and counts as a use of it.
func (c *Cache[K, V]) Get(key K) (value V, ok bool) {
	hash := uint32(table.Hash(key))
	i := c.entries.Find(key, hash)
	if i == 0 {
		c.entries.Miss(hash)
		return value, false
	}
	c.entries.Use(i)
	return c.entries.Value(i), true
}

// Peek is like Get, but is not a use.
func (c *Cache[K, V]) Peek(key K) (value V, ok bool) {
	i := c.find(key)
	if i == 0 {
		return value, false
	}
	return c.entries.Value(i), true
}

// Contains reports whether key is present. It is not a use.
func (c *Cache[K, V]) Contains(key K) bool { return c.find(key) != 0 }

// Remove deletes key, and reports whether it was present.
func (c *Cache[K, V]) Remove(key K) bool {
	_, _, ok := c.remove(c.find(key))
	return ok
}

// Oldest returns the entry that RemoveOldest would remove, and changes nothing. It
// returns false if the cache is empty.
func (c *Cache[K, V]) Oldest() (key K, value V, ok bool) {
	i := c.entries.PeekVictim()
	if i == 0 {
		return key, value, false
	}
	return c.entries.Key(i), c.entries.Value(i), true
}

// RemoveOldest removes the policy's next victim, as [Removed], and returns it.
// It returns false if the cache is empty.
func (c *Cache[K, V]) RemoveOldest() (K, V, bool) { return c.remove(c.entries.Victim(0)) }

func (c *Cache[K, V]) remove(i uint32) (key K, value V, ok bool) {
	if i == 0 {
		return key, value, false
	}
	key, value = c.entries.Key(i), c.entries.Value(i)
	c.entries.Remove(i, false)
	c.entries.Shrink()
	if c.sink != nil {
		c.sink.Call(key, value, Removed)
	}
	return key, value, true
}

// Clear removes every entry, as [Removed], and releases the cache's memory.
func (c *Cache[K, V]) Clear() {
	var slots []uint32
	if c.sink != nil {
		slots = c.entries.Order()
	}
	old := c.entries.Clear()
	event.Each(func() bool {
		if len(slots) == 0 {
			return false
		}
		i := slots[0]
		slots = slots[1:]
		c.sink.Call(old.Key(i), old.Value(i), Removed)
		return true
	})
}

// Len returns the number of entries.
func (c *Cache[K, V]) Len() int { return c.entries.Len }

// Weight returns the total weight of the entries. Without a Weigher it is Len.
func (c *Cache[K, V]) Weight() int64 { return c.entries.Weight }

// Capacity returns the bound on Weight.
func (c *Cache[K, V]) Capacity() int64 {
	if c.capacity == 0 {
		return Unbounded
	}
	return c.capacity
}

// Resize sets the capacity, which must be positive, and evicts what no longer
// fits.
func (c *Cache[K, V]) Resize(capacity int64) error {
	if capacity <= 0 {
		return fmt.Errorf("lru: Capacity must be positive, got %d", capacity)
	}
	c.entries.Expect(capacity, capacity)
	// A large cut is made in steps, so that its events need little memory. It ends
	// early if a callback resizes the cache.
	step := c.capacity
	event.Each(func() bool {
		if c.capacity != step || step == capacity {
			return false
		}
		step = max(c.Weight()-resizeStep, capacity)
		c.capacity = step
		events := event.Batch[K, V, Reason]{Sink: c.sink}
		c.evictTo(step, 0, &events)
		c.entries.Shrink()
		events.Deliver()
		return true
	})
	return nil
}

// All yields the entries, under LRU oldest first. It is not a use. The loop's
// body may call the cache: it sees each key that is present throughout exactly
// once, with its current value, and no key that is gone or new.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for _, key := range c.entries.Keys(nil) {
			if value, ok := c.Peek(key); ok && !yield(key, value) {
				return
			}
		}
	}
}

// Keys yields the keys of [Cache.All].
func (c *Cache[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		c.All()(func(key K, _ V) bool { return yield(key) })
	}
}

// Values yields the values of [Cache.All].
func (c *Cache[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		c.All()(func(_ K, value V) bool { return yield(value) })
	}
}
