// Package flight runs a cache's loads: it shares them between callers, keeps a
// hung one from blocking its key, and decides which may store their results.
//
// A call has a waiter for each key that it misses. A waiter joins a load that is
// under way, or else adds its key to the one load that its call may start. A load
// is one run of a loader, and has an [Attempt] for each of its keys. The attempts
// and waiters of one key make up that key's flight.
//
// A write to a key beats its flight. That rules out the race that a plain
// single-flight has:
//
//  1. A misses, and reads the old row from the database.
//  2. B updates the row and calls Remove, which beats A's flight.
//  3. A's loader returns. It may not store, so the old row is not cached.
//
// Read call.go, flight.go, load.go and finish.go in that order.
//
// There are two clocks. The age of a load, and so its timeout, its rivals and its
// count among the refreshes, follows real time, as a back end hangs in real time.
// Marks and the time at which an entry is stale follow the cache's clock.
package flight

import (
	"sync/atomic"
	"time"
)

// A Cache is what loads need of the cache that they fill. It is made of parts,
// each with a lock and a [Slot], and a key's hash picks its part.
type Cache[K comparable, V any] interface {
	// Lock locks the part of hash, and returns its slot.
	Lock(hash uint64) *Slot[K, V]
	Unlock(hash uint64)

	// Peek returns the value of a key at the time now. Its part is locked.
	Peek(key Key[K], now int64) (V, State)

	// Hold holds the value that Peek has just found, until release is called.
	Hold(key Key[K]) (release func())

	// Postpone keeps the entry of a key, if it has one, from being stale before
	// the given time. Its part is locked.
	Postpone(key Key[K], until int64)

	// Finish calls [Load.Finish]. No part is locked.
	Finish(l *Load[K, V])

	// MaxMarks returns how many marks of each kind a part may keep.
	MaxMarks() int

	// SweepBy asks for a call of [Slot.Sweep] on the part of hash, soon after
	// deadline. That part is locked.
	SweepBy(hash uint64, deadline, now int64)
}

// A Key is a key with its hash. Hashing may run a user function, so it is done
// before a call begins.
type Key[K comparable] struct {
	Key  K
	Hash uint64
}

// A State is what a cache has for a key.
type State uint8

// The states.
const (
	Absent State = iota
	Fresh
	Stale // present, and due for a refresh
)

// Options are the settings of a [Group]. A duration of 0 switches its feature off.
type Options[K comparable] struct {
	// Now is the cache's clock, and a user function. If it is nil, that clock is
	// the real nanoseconds since Epoch, counted from 1.
	Now   func() int64
	Epoch time.Time

	Timeout               time.Duration
	NotFoundTTL, ErrorTTL time.Duration

	RefreshAfter   time.Duration
	MaxRefreshes   int
	OnRefreshError func(K, error)

	// FinishOnCaller says that Cache.Finish runs no user function, so that a
	// caller can run it and still keep its deadline. A new goroutine would have to
	// grow its stack to do so, which takes as long as all the rest of a miss.
	FinishOnCaller bool

	// PanicError returns the error for a user function that panicked with value,
	// or called runtime.Goexit if that is nil. IsPanic recognises such errors.
	PanicError func(value any, stack []byte) error
	IsPanic    func(error) bool

	RecordStats bool
}

// A Group is the loads of one cache.
type Group[K comparable, V any] struct {
	cache Cache[K, V]
	opts  Options[K]
	pools *pools

	refreshes refreshes

	_             [64]byte // every load writes the counts
	loads, failed atomic.Uint64
	loadTime      atomic.Int64
}

// NewGroup returns a group that loads into cache.
func NewGroup[K comparable, V any](cache Cache[K, V], opts Options[K]) *Group[K, V] {
	return &Group[K, V]{cache: cache, opts: opts, pools: new(pools)}
}

// Stats returns how many loads have ended or timed out, how many of them failed,
// and how long they took.
func (g *Group[K, V]) Stats() (loads, failed uint64, took time.Duration) {
	failed = g.failed.Load() // first, so that it is never more than loads
	return g.loads.Load(), failed, time.Duration(g.loadTime.Load())
}

func (g *Group[K, V]) record(took int64, failed bool) {
	if !g.opts.RecordStats {
		return
	}
	g.loads.Add(1)
	g.loadTime.Add(took)
	if failed {
		g.failed.Add(1)
	}
}

func (g *Group[K, V]) realTime() int64 { return int64(max(time.Since(g.opts.Epoch), 0)) + 1 }

// cacheTime returns the time on the cache's clock, given a fresh reading of the
// real one. No part may be locked.
func (g *Group[K, V]) cacheTime(realTime int64) int64 {
	if g.opts.Now == nil {
		return realTime
	}
	return g.opts.Now()
}

// Never is a time that does not come.
const Never int64 = 1<<63 - 1

// after returns the time d after now, without overflow.
func after(now int64, d time.Duration) int64 { return now + min(int64(d), Never-max(now, 0)) }
