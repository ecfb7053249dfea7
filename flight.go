package shardlru

import (
	"context"
	"errors"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru/internal/event"
)

// This file is the one mechanism behind single loads, batches and refreshes. A
// load is one run of a loader, and has a flight for each of its keys. A flight
// may store its value only while its shard's claims still name it. That rules
// out the race that a plain single-flight has:
//
//  1. A misses, and reads the old row from the database.
//  2. B updates the row and calls Remove, which drops A's claim.
//  3. A's loader returns. Its claim is gone, so the old row is not cached.

// A flight is the loading of one key. Its results may be read once its load has
// landed.
type flight[K comparable, V any] struct {
	key  K
	hash uint64
	load *load[K, V]

	value     V
	err       error
	discarded bool // by Close
}

// A fetcher sets the value or err of each flight, or returns an error for all.
type fetcher[K comparable, V any] func(context.Context, []*flight[K, V]) error

type load[K comparable, V any] struct {
	ctx     context.Context
	cancel  context.CancelFunc
	flights []*flight[K, V] // fixed at launch
	refresh bool
	nesting[K, V]

	// waiters counts those who want the result; a refresh counts itself. Once it
	// is 0 it stays so, and the load is cancelled.
	waiters atomic.Int64

	landed   chan struct{} // closed when the flights have their results
	done     chan struct{} // closed when the events are delivered too
	panicked error         // in OnEvict; may be read once done
}

// loadState is what a cache knows of its loads.
type loadState[K comparable, V any] struct {
	id *byte // the cache's key in a loader's context, which must not point into it

	count, failed atomic.Uint64
	nanos         atomic.Int64

	closed    atomic.Bool // set under mu
	mu        sync.Mutex
	refreshes map[*load[K, V]]bool // those running
}

// newLoad returns a load with one waiter and no flights.
func (c *Cache[K, V]) newLoad(ctx context.Context, refresh bool) *load[K, V] {
	l := &load[K, V]{refresh: refresh, landed: make(chan struct{}), done: make(chan struct{})}
	l.ctx, l.cancel = context.WithCancel(c.nest(context.WithoutCancel(ctx), l))
	l.waiters.Store(1)
	return l
}

// newFlights hashes all the keys up front, so that a Hasher's panic cannot
// leave some of them claimed.
func (c *Cache[K, V]) newFlights(keys []K) []*flight[K, V] {
	flights := make([]*flight[K, V], len(keys))
	for i, key := range keys {
		flights[i] = &flight[K, V]{key: key, hash: c.hash(key)}
	}
	return flights
}

// join adds a waiter, unless l has been cancelled.
func (l *load[K, V]) join() bool {
	if l.ctx.Err() != nil {
		return false // Close cancels a refresh that still counts itself
	}
	for {
		if n := l.waiters.Load(); n == 0 || l.waiters.CompareAndSwap(n, n+1) {
			return n != 0
		}
	}
}

func (l *load[K, V]) leave() {
	if l.waiters.Add(-1) == 0 {
		l.cancel()
	}
}

// claimLocked adds f to l, and makes it the flight of its key.
func (c *Cache[K, V]) claimLocked(s *shard[K, V], f *flight[K, V], l *load[K, V]) {
	f.load, l.flights = l, append(l.flights, f)
	cl := s.needLoads()
	if cl.flights == nil {
		cl.flights = map[K]*flight[K, V]{}
	}
	if !c.unfindable(f.key) {
		cl.flights[f.key] = f
	}
}

func (c *Cache[K, V]) launch(l *load[K, V], fetch fetcher[K, V]) {
	if len(l.flights) == 0 {
		close(l.landed)
		close(l.done)
		return
	}
	go c.run(l, fetch)
}

// run takes a load through its steps. Each may run user functions, and the
// later ones are taken even if those panic or exit the goroutine.
func (c *Cache[K, V]) run(l *load[K, V], fetch fetcher[K, V]) {
	op, start := c.begin(), time.Now()
	fail := func(err error) {
		for _, f := range l.flights {
			f.err = err
		}
	}
	defer c.endRefresh(l)
	defer close(l.done)
	// Events wait until every claim is gone, as a callback may load these keys.
	defer guard(func() { op.events.Deliver() }, func(err error) { l.panicked = err })
	defer close(l.landed)
	defer l.tag.Store(nil)
	defer guardEach(l.flights, func(f *flight[K, V]) { c.land(&op, f) }, func(f *flight[K, V], err error) {
		f.err = err
		c.landError(&op, f, false)
	})
	guard(func() {
		err := fetch(l.ctx, l.flights)
		if err != nil {
			fail(err)
		}
		c.loads.record(start, err != nil && !errors.Is(err, ErrNotFound))
	}, func(err error) {
		fail(err)
		c.loads.record(start, true)
	})
}

// guard runs f, and calls failed with a *PanicError if f does not return.
func guard(f func(), failed func(error)) {
	returned := false
	defer func() {
		if !returned {
			failed(&PanicError{Value: recover(), Stack: debug.Stack()})
		}
	}()
	f()
	returned = true
}

// guardEach guards f for each item, and goes on even if f exits the goroutine.
func guardEach[T any](items []T, f func(T), failed func(T, error)) {
	event.Each(func() bool {
		if len(items) == 0 {
			return false
		}
		item := items[0]
		items = items[1:]
		guard(func() { f(item) }, func(err error) { failed(item, err) })
		return true
	})
}

// land applies the result of f to the cache, and ends its claim.
func (c *Cache[K, V]) land(op *call[K, V], f *flight[K, V]) {
	op.now = 0 // the user functions of earlier flights may have taken long
	if f.err != nil || c.discards(f) {
		c.landError(op, f, errors.Is(f.err, ErrNotFound))
		return
	}
	w := write[K, V]{key: f.key, hash: f.hash, value: f.value}
	c.prepare(op, &w)
	c.store(op, &w, func(s *shard[K, V], _ uint32) bool {
		claimed := s.loads.flights[f.key] == f
		switch {
		case c.discards(f) && claimed:
			delete(s.loads.flights, f.key)
		case !claimed && !f.discarded:
			s.report(op, f.key, f.value, Rejected)
		}
		return claimed && !f.discarded
	})
}

func (c *Cache[K, V]) landError(op *call[K, V], f *flight[K, V], notFound bool) {
	if notFound && f.load.refresh {
		c.forecast.Remove(f.hash)
	}
	s, i := c.lock(op, f.key, f.hash)
	defer s.unlock(op)
	discarded := c.discards(f)
	if s.loads.flights[f.key] != f {
		return
	}
	delete(s.loads.flights, f.key)
	switch {
	case discarded:
	case notFound:
		s.remove(op, f.key, i, Removed)
		c.rememberMissingLocked(s, f.key)
	case f.load.refresh && i != 0:
		c.postponeLocked(s, i, after(c.clock(), min(c.cfg.RefreshAfter, maxRetryPause)))
	}
}

func (ls *loadState[K, V]) record(start time.Time, failed bool) {
	ls.count.Add(1)
	ls.nanos.Add(int64(time.Since(start)))
	if failed {
		ls.failed.Add(1)
	}
}
