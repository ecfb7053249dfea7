// Package gdsf is Greedy-Dual-Size-Frequency (Cherkasova, "Improving WWW Proxies
// Performance with Greedy-Dual-Size-Frequency Caching Policy", 1998). It is the yardstick
// for Adaptive where sizes or costs differ. Only tests and the replay command use it.
//
// A key's priority is its uses times its cost, over its size to the power of 7/8,
// plus the priority of the last victim at the time of its last use. The least leaves. A power
// under 1 gives up a few hits for more bytes hit, as Adaptive does.
package gdsf

import (
	"container/heap"
	"math"
)

// A Cache holds keys, and no values. It is for one goroutine.
type Cache struct {
	capacity, size int64
	floor          float64 // the priority of the last victim
	uses           uint64  // of all keys
	entries        map[int]*entry
	queue          queue
}

type entry struct {
	key, position  int
	size           int64
	uses, priority float64
	gain           float64 // of each use
	lastUse        uint64  // breaks ties as LRU would
}

// New returns an empty cache whose keys' sizes add up to at most capacity.
func New(capacity int64) *Cache { return &Cache{capacity: capacity, entries: map[int]*entry{}} }

// Get reports whether key is there, and if so counts a use.
func (c *Cache) Get(key int) bool {
	e, found := c.entries[key]
	if found {
		e.uses++
		c.rank(e)
		heap.Fix(&c.queue, e.position)
	}
	return found
}

// Add stores key, and returns the keys that left for it. Like a shardlru cache, it refuses
// only a key that is larger than the capacity, which it then returns. A key that is there
// already keeps its uses.
func (c *Cache) Add(key int, size int64, cost float64) (evicted []int) {
	e := &entry{key: key, size: size, uses: 1, gain: cost / math.Pow(float64(size), 7.0/8)}
	if old, found := c.entries[key]; found {
		e.uses = old.uses
		c.Remove(key)
	}
	if size > c.capacity {
		return []int{key}
	}
	for size > c.capacity-c.size {
		victim := c.queue[0]
		c.floor, evicted = victim.priority, append(evicted, victim.key)
		c.Remove(victim.key)
	}
	c.rank(e)
	c.entries[key], c.size = e, c.size+size
	heap.Push(&c.queue, e)
	return evicted
}

// Remove deletes key, if it is there.
func (c *Cache) Remove(key int) {
	if e, found := c.entries[key]; found {
		heap.Remove(&c.queue, e.position)
		delete(c.entries, key)
		c.size -= e.size
	}
}

func (c *Cache) rank(e *entry) {
	c.uses++
	e.priority, e.lastUse = c.floor+e.uses*e.gain, c.uses
}

// A queue is a [heap.Interface] with the next victim first.
type queue []*entry

func (q *queue) Len() int { return len(*q) }

func (q *queue) Less(i, j int) bool {
	a, b := (*q)[i], (*q)[j]
	return a.priority < b.priority || a.priority == b.priority && a.lastUse < b.lastUse
}

func (q *queue) Swap(i, j int) {
	s := *q
	s[i], s[j] = s[j], s[i]
	s[i].position, s[j].position = i, j
}

func (q *queue) Push(x any) {
	e := x.(*entry)
	e.position, *q = len(*q), append(*q, e)
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	e := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	return e
}
