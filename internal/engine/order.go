package engine

import (
	"math"
	"sync/atomic"
)

// Entries 0 and 1 are the sentinels of two circular queues, newest first. So 0
// also serves as "no entry".
const (
	mainQueue = iota
	entrance  // LRU-K's history, Adaptive's window
	firstEntry
)

// A link's prev is vacant if and only if its entry is on the free list.
type link struct{ prev, next uint32 }

const vacant = ^uint32(0)

// An order numbers the entries and decides which leaves next. It knows no key
// and no value.
type order struct {
	// LRU uses that are not yet applied to the queue, oldest first. Moving an
	// entry dirties four cache lines, which other cores then have to fetch one
	// after another; logging it dirties only the line of the shard's mutex. The
	// log is applied before the order is read, so the order stays exact.
	// It holds 16-bit numbers, which cover all but the largest shards.
	logged uint16
	log    [23]uint16

	count   uint32
	free    uint32 // head of the free list, chained by next; 0: none
	weight  int64  // of all entries
	entered int64  // of those in the entrance

	links   []link
	hashes  []uint32
	weights []int64  // nil: every entry weighs 1
	states  []uint32 // nil under LRU; 0 in the main queue, else up to the policy
	spec    Spec
	tuner   *tuner // Adaptive's; nil until the first entry
}

func (o *order) weightOf(i uint32) int64 {
	if o.weights == nil {
		return 1
	}
	return o.weights[i]
}

func (o *order) unlink(i uint32) {
	links := o.links
	l := links[i]
	links[l.prev].next = l.next
	links[l.next].prev = l.prev
}

func (o *order) pushFront(queue, i uint32) {
	links := o.links
	next := links[queue].next
	links[i].prev, links[i].next = queue, next
	links[next].prev = i
	links[queue].next = i
}

func (o *order) moveToFront(queue, i uint32) {
	o.unlink(i)
	o.pushFront(queue, i)
}

// oldest returns the back of a queue, passing over skip, or 0.
func (o *order) oldest(queue, skip uint32) uint32 {
	i := o.links[queue].prev
	if i == skip {
		i = o.links[i].prev
	}
	if i < firstEntry {
		return 0
	}
	return i
}

// promote moves an entry from the entrance to the main queue.
func (o *order) promote(i uint32) {
	o.entered -= o.weightOf(i)
	o.states[i] = 0
	o.moveToFront(mainQueue, i)
}

// logUse logs a use of entry i, if this is an LRU and the log can take it.
func (o *order) logUse(i uint32) bool {
	n := o.logged
	if o.states != nil || n >= uint16(len(o.log)) || i > math.MaxUint16 {
		return false
	}
	o.log[n], o.logged = uint16(i), n+1
	return true
}

func (o *order) applyLog() {
	links := o.links
	for _, short := range o.log[:o.logged] {
		i, l := uint32(short), &links[short]
		links[l.prev].next, links[l.next].prev = l.next, l.prev
		l.prev, l.next = mainQueue, links[mainQueue].next
		links[l.next].prev, links[mainQueue].next = i, i
	}
	o.logged = 0
}

// settle brings the queues up to date.
func (o *order) settle() {
	if o.logged != 0 {
		o.applyLog()
	}
}

// admit numbers and queues a new entry. The free list must not be empty.
func (o *order) admit(hash uint32, weight int64) uint32 {
	o.settle()
	i := o.free
	o.free = o.links[i].next
	o.hashes[i] = hash
	o.count++
	o.weight += weight
	if o.weights != nil {
		o.weights[i] = weight
	}
	if o.states == nil {
		o.pushFront(mainQueue, i)
		return i
	}
	o.pushFront(entrance, i)
	o.entered += weight
	o.states[i] = 1
	return i
}

// readmit is release and then admit, for weights of 1.
func (o *order) readmit(i, hash uint32) {
	o.settle()
	o.hashes[i] = hash
	queue := uint32(mainQueue)
	if o.states != nil {
		if o.states[i] == 0 {
			o.entered++
		}
		o.states[i], queue = 1, entrance
	}
	o.moveToFront(queue, i)
}

func (o *order) reweigh(i uint32, weight int64) {
	change := weight - o.weights[i]
	o.weights[i] = weight
	o.weight += change
	if o.states != nil && o.states[i] != 0 {
		o.entered += change
	}
}

// release takes an entry out of its queue and frees its number.
func (o *order) release(i uint32) {
	o.settle()
	weight := o.weightOf(i)
	o.count--
	o.weight -= weight
	if o.states != nil && o.states[i] != 0 {
		o.entered -= weight
	}
	o.unlink(i)
	o.links[i].prev, o.links[i].next = vacant, o.free
	o.free = i
}

// grow makes room for the entries below n.
func (o *order) grow(n int, weighted bool) {
	from := max(len(o.links), firstEntry)
	o.links, o.hashes = resized(o.links, n), resized(o.hashes, n)
	if o.count == 0 {
		o.links[entrance] = link{prev: entrance, next: entrance}
	}
	for i := n - 1; i >= from; i-- {
		o.links[i] = link{prev: vacant, next: o.free}
		o.free = uint32(i)
	}
	if weighted {
		o.weights = resized(o.weights, n)
	}
	if o.spec.kind != kindLRU {
		o.states = resized(o.states, n)
	}
}

// resized returns a copy of s with length n.
func resized[T any](s []T, n int) []T {
	grown := make([]T, n)
	copy(grown, s)
	return grown
}

// A mark is the word that an entry has under Adaptive. The high half is its
// version (see Read) and the low half its use (see tuner). They share a word so
// that a hit reads one and a write stores one.
type mark = atomic.Uint64
