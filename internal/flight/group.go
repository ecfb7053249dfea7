// Package flight runs a cache's loads. It shares each load between the callers that
// want it, keeps a hung one from blocking its key, and commits the results to a [Store].
// It sits above the cache's shards, has locks of its own, and only calls down.
//
// These words have one meaning each:
//
//   - A call is one caller's request for some keys. It has a waiter for each key.
//   - A load is one run of a loader. A call starts at most one.
//   - An attempt is one load's try at one key. A batch has several.
//   - A flight is all the attempts at one key since the last write to it. They share
//     one ticket; package ticket says why that keeps a late load from undoing a write.
//
// A miss runs through call.go, which joins or starts an attempt, load.go, which runs the
// loader, and finish.go, which commits the result and wakes the waiters.
//
// There are two clocks. A load's age, and so its timeout and its rivals, follows real
// time, as a back end hangs in real time. All that goes to the Store follows the cache's.
package flight

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/container/smallmap"
	"github.com/shardlru/shardlru/internal/cpu/spin"
)

// Options are the settings of a [Group]. Most are the root package's Config fields.
type Options[K comparable] struct {
	Clock     *clock.Clock
	Precision clock.Precision // of the times at which loads start and end
	Stripes   int             // a power of two

	Timeout     time.Duration // 0: none
	FinishLoads bool
	LoadContext func(context.Context) context.Context
	RecordStats bool

	RefreshAfter   time.Duration // 0 if each value has its own
	ErrorTTL       time.Duration
	MaxRefreshes   int
	OnRefreshError func(K, error)

	// PanicError returns the error for a user's function that panicked with value,
	// or called runtime.Goexit if that is nil. IsPanic recognises such errors.
	PanicError func(value any, stack []byte) error
	IsPanic    func(error) bool
}

// A Group is the loads of one cache.
type Group[K comparable, V any] struct {
	store   Store[K, V]
	opts    Options[K]
	id      uint64 // tells its keys from those of other groups
	stripes []stripe[K, V]
	closed  atomic.Bool

	_         [64]byte // keeps the writes of refreshes off the lines that every miss reads
	refreshes limiter
}

// A stripe is a lock and what it guards: the flights of the keys that hash to it, with
// their attempts and waiters. No goroutine locks two stripes.
type stripe[K comparable, V any] struct {
	mu      spin.Mutex
	flights smallmap.Map[K, flight[K, V]]
	running running[K, V] // the loads whose first key hashes here
	stats   Stats
	_       [56]byte // fills three cache lines on 64-bit platforms
}

var groups atomic.Uint64

// NewGroup returns a group that loads into store.
func NewGroup[K comparable, V any](store Store[K, V], opts Options[K]) *Group[K, V] {
	return &Group[K, V]{store: store, opts: opts, id: groups.Add(1), stripes: make([]stripe[K, V], opts.Stripes)}
}

func (g *Group[K, V]) stripeOf(hash uint64) *stripe[K, V] {
	return &g.stripes[uint(hash>>32)&uint(len(g.stripes)-1)]
}

// times returns the real time and the cache's. No lock may be held.
func (g *Group[K, V]) times() (realTime, now int64) { return g.opts.Clock.Both(g.opts.Precision) }

// eachStripe calls f for one stripe after another, under its lock.
func (g *Group[K, V]) eachStripe(f func(*stripe[K, V])) {
	for i := range g.stripes {
		s := &g.stripes[i]
		s.mu.Lock()
		f(s)
		s.mu.Unlock()
	}
}
