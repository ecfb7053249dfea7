// Package flight runs a cache's loads. It shares each load between the callers that
// want it, keeps a hung one from blocking its key, and commits the results to a [Store].
// It sits above the cache's shards, has locks of its own, and only calls down.
//
// # Terms
//
//   - A group is the loads of one cache, as in singleflight.
//   - A call is one caller's wait for some keys. It has a request for each key.
//   - A load is one run of a loader. A call starts at most one. A refresh is a load that a
//     stale hit starts in the background.
//   - An attempt is one load's try at one key. A batch has several.
//   - A waiter is one call's wait for one attempt.
//   - A flight is all the attempts at one key since the last write to it. They share
//     one ticket; package ticket says why that keeps a late load from undoing a write.
//   - A rival is a second attempt at a key, started because the first seems hung.
//   - An absence is a loader's answer that a key does not exist.
//   - A stripe is a lock, which guards the flights of the keys that hash to it.
//
// # A miss
//
//  1. [Group.Load], in typed.go, makes a call.
//  2. call.join, in call.go, locks the key's stripe and asks the store for a value or the key's
//     ticket. It waits for an attempt of the ticket's flight, or starts one: see flight.go.
//  3. load.run, in load.go, calls the loader on a new goroutine.
//  4. load.finish, in finish.go, commits the result on that goroutine, delivers the events and
//     wakes the callers.
//
// The other files add to that: running.go has timeouts, refresh.go and limiter.go have refreshes,
// nesting.go keeps loaders that load from deadlock, and shutdown.go ends it all. stack.go and
// reuse.go are there only for speed.
//
// There are two clocks. A load's age, and so its timeout and its rivals, follows real
// time, as a back end hangs in real time. All that goes to the Store follows the cache's.
package flight

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/cpu/spin"
	"github.com/shardlru/shardlru/internal/engine/tags"
)

// Config is the settings of a [Group]. Most are fields of the root package's Config.
type Config struct {
	Clock      *clock.Clock
	TimesLoads bool            // the Store is told how long each value took to load
	Precision  clock.Precision // of the times at which loads start and end
	Stripes    int             // a power of two

	Timeout     time.Duration // 0: none
	FinishLoads bool
	LoadContext func(context.Context) context.Context
	RecordStats bool
	TagLog      *tags.Log // nil unless values have tags

	RefreshAfter time.Duration // 0 if each value has its own
	ErrorTTL     time.Duration
	MaxRefreshes int

	// PanicError returns the error for a user's function that panicked with value,
	// or called runtime.Goexit if that is nil. IsPanic recognises such errors.
	PanicError func(value any, stack []byte) error
	IsPanic    func(error) bool
}

// A group is the part of a [Group] that knows no key or value.
type group struct {
	cfg     Config
	stripes []stripe
	closed  atomic.Bool

	_         [64]byte // keeps the writes of refreshes off the lines that every miss reads
	refreshes limiter
}

// A stripe's lock guards the flights of the keys that hash to it, with their attempts and
// waiters. Only eachRunning locks more than one.
type stripe struct {
	mu      spin.Mutex
	running running // the loads whose first key hashes here
	stats   Stats
	_       [24]byte // fills two cache lines on 64-bit platforms
}

//go:noinline
func (g *group) init(cfg Config) {
	g.cfg, g.stripes = cfg, make([]stripe, cfg.Stripes)
	g.refreshes.clock, g.refreshes.limit = cfg.Clock, cfg.MaxRefreshes
}

// valuesFor returns the context whose values a load gets, if ctx starts it. No lock may be held.
func (g *group) valuesFor(ctx context.Context) context.Context {
	if g.cfg.LoadContext == nil {
		return ctx
	}
	if values := g.cfg.LoadContext(ctx); values != nil {
		return values
	}
	return context.Background()
}

func (g *group) stripeOf(hash uint64) *stripe {
	return &g.stripes[uint(hash>>32)&uint(len(g.stripes)-1)]
}

// times returns the real time and the cache's. No lock may be held.
func (g *group) times() (realTime, now int64) { return g.cfg.Clock.Both(g.cfg.Precision) }

// eachStripe calls f for one stripe after another, under its lock.
func (g *group) eachStripe(f func(*stripe)) {
	for i := range g.stripes {
		s := &g.stripes[i]
		s.mu.Lock()
		f(s)
		s.mu.Unlock()
	}
}
