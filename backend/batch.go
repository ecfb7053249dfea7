package backend

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/container/list"
	"github.com/shardlru/shardlru/internal/flight"
	"github.com/shardlru/shardlru/internal/flight/gated"
)

// Batch returns a loader of one key that calls load, through g, for up to maxKeys at a time.
// Make it once: only the keys of the same loader go together.
//
// While a place is free, a key goes at once. Keys that have to wait go together, each once.
// A refresh waits for company for up to a second, and no more than a third of its LoadTimeout.
// A key never joins a call that has started, as that may have read an old row.
//
// The results of load mean what they do in [shardlru.Cache.GetOrLoadMany]. A key that it leaves
// out gets [shardlru.ErrNotFound], or else its error. Its panic is each key's
// [*shardlru.PanicError]. It runs on a goroutine of its own. Its context has no caller's
// values, and ends when the contexts of all its keys have.
//
// Batch panics if maxKeys is not positive, if load is nil, or if g is not from [NewGate].
func Batch[K comparable, V any](g *Gate, maxKeys int, load func(context.Context, []K) (map[K]V, error)) func(context.Context, K) (V, error) {
	checkArguments("Batch", g, load != nil)
	if maxKeys <= 0 {
		panic(fmt.Sprintf("backend: Batch needs a positive maxKeys, got %d", maxKeys))
	}
	b := &batcher{gate: g, maxKeys: maxKeys, byKey: map[any]*list.List[waiter]{}}
	b.load = func(ctx context.Context, keys []any) (any, error) {
		typed := make([]K, len(keys))
		for i, key := range keys {
			typed[i], _ = key.(K) // K may be an interface, and the key nil
		}
		return load(ctx, typed)
	}
	return func(ctx context.Context, key K) (V, error) {
		result, err := b.get(ctx, key)
		values, _ := result.(map[K]V)
		value, found := values[key]
		if found {
			return value, nil
		}
		return value, err
	}
}

// A batcher holds the waiters of one loader that Batch has made.
type batcher struct {
	gate    *Gate
	maxKeys int
	load    func(ctx context.Context, keys []any) (values any, err error)

	lines lines
	byKey map[any]*list.List[waiter]
}

// A member is the part of a waiter that only Batch uses.
type member struct {
	batcher          *batcher
	key              any
	id               any  // its key in byKey
	alone            bool // it neither joins others nor takes them along
	inBatcher, inKey list.Link[waiter]
	query            *query // nil until its call starts
}

// A query is one call of a batcher.
type query struct {
	keys     []any
	loads    []gated.Load
	deadline time.Time // the latest of its members'; zero if one has none
	cancel   context.CancelFunc

	members int // those whose contexts have not ended
	cached  int // those that are a cache's load, and have not returned

	finished chan struct{} // closed once these are set
	values   any
	err      error // of the keys that have no value
}

// get returns the values of the call that key goes in, and the error of a key that has none.
func (b *batcher) get(ctx context.Context, key any) (values any, err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	w := b.gate.newWaiter(ctx)
	w.batcher, w.key, w.id = b, key, key
	if key != w.id { // a map would never find a NaN again
		w.id = w
	}
	w.arrive()
	defer gated.Pause(ctx)()
	if err := w.await(ctx); err != nil {
		return nil, err
	}
	q := w.query
	select {
	case <-q.finished:
		return q.values, q.err
	case <-w.ended:
		if !q.leave(w) {
			return nil, ctx.Err()
		}
		<-q.finished
		return q.values, ctx.Err()
	}
}

// leave is told that the context of a member has ended. It reports whether that member has
// to stay until the call returns. The last of the caches' loads does, as a cache's Shutdown
// waits for its loads, and so for the call.
func (q *query) leave(w *waiter) (stay bool) {
	w.gate.mu.Lock()
	defer w.gate.mu.Unlock()
	w.gate.queue.gaveUp(w, time.Now())
	if q.members--; q.members == 0 {
		q.cancel()
	}
	if len(w.loads) == 0 {
		return false
	}
	q.cached--
	return q.cached == 0
}

// add notes a waiter's key. The gate is locked.
func (b *batcher) add(w *waiter) {
	if w.alone = w.demand.Repeat; w.alone {
		w.id = w
	}
	same := b.byKey[w.id]
	if same == nil {
		same = new(list.List[waiter])
		b.byKey[w.id] = same
	}
	same.Push(&w.inKey, w)
}

func (b *batcher) remove(w *waiter) {
	same := b.byKey[w.id]
	if same.Remove(&w.inKey); same.First() == nil {
		delete(b.byKey, w.id)
	}
}

// start takes a free place for the key of first, and for the others that should go next.
// The gate is locked.
func (b *batcher) start(first *waiter, now time.Time) {
	order := []rank{nested, wanted, refresh, gathering, abandoned}
	if first.rank == refresh { // or else a flood of misses would leave them one key of the call
		order = []rank{refresh, gathering, nested, wanted, abandoned}
	}
	q := &query{deadline: first.deadline, finished: make(chan struct{})}
	q.admit(first)
	for !first.alone && len(q.keys) < b.maxKeys {
		w := b.gate.queue.pick(&b.lines, now, order...)
		if w == nil {
			break
		}
		if !w.dropIfEnded(now) {
			q.admit(w)
		}
	}

	if len(q.loads) == 1 && len(q.keys) > 1 {
		// The other keys came from no cache. A call with one load is taken for that load's own,
		// and to need its key would then look like a cycle.
		q.loads = append(q.loads, q.loads[0])
	}
	p := b.gate.newPlace(q.loads)
	p.call.Batch = true
	p.take(len(q.keys), true)
	ctx := p.within(context.Background())
	if q.deadline.IsZero() {
		ctx, q.cancel = context.WithCancel(ctx)
	} else {
		ctx, q.cancel = context.WithDeadline(ctx, q.deadline)
	}
	go b.run(ctx, q, p)
}

// admit adds the key of first to q, with all who wait for it. The gate is locked.
func (q *query) admit(first *waiter) {
	q.keys = append(q.keys, first.key)
	for w := range first.batcher.byKey[first.id].All {
		if w.deadline.IsZero() || !q.deadline.IsZero() && w.deadline.After(q.deadline) {
			q.deadline = w.deadline
		}
		q.members++
		if len(w.loads) > 0 {
			q.cached++
			q.loads = append(q.loads, w.loads...)
		}
		w.query = q
		w.settle(nil)
	}
}

// run makes the call, and wakes the members however that ends.
func (b *batcher) run(ctx context.Context, q *query, p *place) {
	defer func() {
		if q.err == nil { // it has panicked, or called runtime.Goexit
			q.err = &shardlru.PanicError{Value: recover(), Stack: debug.Stack()}
		}
		q.cancel()
		p.end()
		close(q.finished)
	}()
	values, err := b.load(ctx, q.keys)
	q.values, q.err = values, errorOfMissing(err)
}

// errorOfMissing returns what a call's error means for a key that it left out.
func errorOfMissing(err error) error {
	var panicked *shardlru.PanicError // in a load that the call has waited for
	switch {
	case err == nil:
		return shardlru.ErrNotFound
	case !errors.As(err, &panicked) && flight.IsAbsence(err, true):
		return err
	}
	return flight.BatchFailure(err)
}
