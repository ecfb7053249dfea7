package workload

import (
	"slices"
	"sync"

	"github.com/shardlru/shardlru/bench/internal/contender"
)

// Batch is the number of operations in a [Lane.Step]. It is enough to hide a
// clock reading between steps, and divides into groups of 10 and of 16 keys.
const Batch = 800

// Batches returns the length of the key sequence for a cache, in batches. It is
// over 30 times the capacity, so no cache profits from its repeating.
func Batches(capacity int) int { return 31*capacity/Batch + 1 }

// Traffic is a workload's keys, generated ahead for some goroutines.
type Traffic[K contender.Key] struct {
	workload Workload
	capacity int
	newCache contender.Maker[K]
	resident []K // every key, if they all fit

	// Each goroutine cycles over its own stretch. On a shared cycle one would
	// catch up with another, and then hit whatever that had just added.
	stretches [][]K
}

// A KeyType is the way to make keys of one type, and caches for them.
type KeyType[K contender.Key] struct {
	convert  func([]uint32) []K
	newCache contender.Maker[K]
}

// The types of key.
var (
	Uint64Keys = KeyType[uint64]{Uint64s, contender.NewUint64}
	StringKeys = KeyType[string]{Strings, contender.NewString}
)

// NewTraffic generates a workload's keys.
func NewTraffic[K contender.Key](w Workload, capacity, goroutines int, keyType KeyType[K]) *Traffic[K] {
	// A stretch is at least four times the capacity, or it would fit in the cache.
	length := max(Batches(capacity)/goroutines, 4*capacity/Batch+1) * Batch
	t := &Traffic[K]{workload: w, capacity: capacity, newCache: keyType.newCache}
	t.stretches = slices.Collect(slices.Chunk(keyType.convert(w.draw(length*goroutines, capacity)), length))
	if keys := w.keys(capacity); keys <= capacity {
		t.resident = keyType.convert(Every(keys))
	}
	return t
}

// Start builds a cache and brings it to its steady state. It returns a lane for
// each goroutine, and the cache, which the caller must close.
func (t *Traffic[K]) Start(spec contender.Spec) ([]*Lane[K], contender.Cache[K], error) {
	spec.Capacity = int64(t.capacity)
	c, err := t.newCache(spec)
	if err != nil {
		return nil, c, err
	}
	for batch := range slices.Chunk(t.resident, Batch) {
		for _, k := range batch {
			c.Add(k, 0)
		}
		c.Settle() // ristretto drops writes when its buffer is full
	}
	steps := t.workload.warmUp(t.capacity) / Batch / len(t.stretches)
	if spec.Name == contender.Xsync && t.resident == nil {
		steps = len(t.stretches[0]) / Batch // it grows until it has seen every key
	}
	lanes := make([]*Lane[K], len(t.stretches))
	var wg sync.WaitGroup
	for i, keys := range t.stretches {
		lanes[i] = &Lane[K]{workload: t.workload, get: c.Get, add: c.Add, keys: keys}
		wg.Go(func() {
			for range steps + 1 {
				lanes[i].Step()
			}
		})
	}
	wg.Wait()
	c.Settle()
	return lanes, c, nil
}

// A Lane is one goroutine's share of the traffic to one cache.
type Lane[K contender.Key] struct {
	workload Workload
	get      func(K) (uint64, bool)
	add      func(K, uint64)
	keys     []K // a whole number of batches
	next     int
}

// Step runs the next [Batch] operations, and returns how many Gets missed.
func (l *Lane[K]) Step() (misses int) {
	get, add, keys := l.get, l.add, l.keys[l.next:l.next+Batch]
	l.next = (l.next + Batch) % len(l.keys)
	switch l.workload {
	case Hits:
		for _, k := range keys {
			if _, ok := get(k); !ok {
				misses++
			}
		}
	case Mostly:
		for ; len(keys) >= 10; keys = keys[10:] {
			for _, k := range keys[:9] {
				if _, ok := get(k); !ok {
					misses++
				}
			}
			add(keys[9], uint64(len(keys)))
		}
	case Overwrites, Evictions:
		for i, k := range keys {
			add(k, uint64(i))
		}
	case GetOrAdd:
		for i, k := range keys {
			if _, ok := get(k); !ok {
				misses++
				add(k, uint64(i))
			}
		}
	}
	return misses
}
