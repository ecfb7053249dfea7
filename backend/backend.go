// Package backend keeps a database or service answering when more keys miss than it can load.
//
// A [Gate] stands before one back end, and bounds the calls that run there at once. [Limit]
// and [Batch] make loaders that go through it:
//
//	gate, err := backend.NewGate(backend.Config{MaxCalls: 16})
//	loadUser := backend.Batch(gate, 100, db.Users)
//	user, err := users.GetOrLoad(ctx, id, loadUser)
//
// A semaphore would bound them too. But it serves the oldest first, so under overload every
// query is for a caller who has left, and loaders that load other keys deadlock on it.
//
// Three words have one meaning each:
//
//   - A load is one run of a loader that Limit or Batch has made.
//   - A call is one run of the function that was given to Limit or Batch.
//   - A place is the right to run a call. A gate has MaxCalls of them.
package backend

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"sync"
	"time"

	"github.com/shardlru/shardlru/internal/flight/gated"
)

// ErrOverloaded is the error of the oldest waiting load, when more than MaxWaiting wait.
var ErrOverloaded = errors.New("backend: too many loads are waiting")

// Config holds the settings of a [Gate]. Only MaxCalls is required.
type Config struct {
	// MaxCalls bounds the calls of the back end that run at once. The size of its connection
	// pool is a good value.
	MaxCalls int

	// MaxWaiting bounds the loads that wait for a call; 0 is 10,000.
	MaxWaiting int
}

// A Gate decides which load may call a back end next. Make one for each back end, and share
// it between all the caches that load from there. It has no goroutine while it is idle, and
// needs no closing.
//
// Loads go in order while the queue is short. Once the oldest has waited a tenth of a second,
// or less if callers are quick to give up, the newest goes first. A load that
// somebody waits for goes before a refresh, except that refreshes get one call in 16. A
// load whose callers have all left goes last, and one whose context ends leaves the queue.
//
// A call that loads other keys, with the context that it was given, gives up its place while
// it waits for them. So loaders that load do not deadlock.
type Gate struct {
	maxCalls, maxWaiting int

	mu    sync.Mutex // guards the gate, and its places, waiters, batchers and queries
	stats Stats
	queue queue
}

// Stats are the figures of a [Gate].
type Stats struct {
	Running int // calls that have a place now
	Waiting int // loads that wait for a call now

	Calls   uint64 // calls that have started
	Keys    uint64 // the keys that those were asked for
	Refused uint64 // loads that got ErrOverloaded
}

// NewGate returns a gate, or an error that names each bad field of cfg.
func NewGate(cfg Config) (*Gate, error) {
	var errs []error
	if cfg.MaxCalls <= 0 {
		errs = append(errs, fmt.Errorf("backend: MaxCalls must be positive, got %d", cfg.MaxCalls))
	}
	if cfg.MaxWaiting < 0 {
		errs = append(errs, fmt.Errorf("backend: MaxWaiting must not be negative, got %d", cfg.MaxWaiting))
	}
	if errs != nil {
		return nil, errors.Join(errs...)
	}
	return &Gate{maxCalls: cfg.MaxCalls, maxWaiting: cmp.Or(cfg.MaxWaiting, 10_000)}, nil
}

// Stats returns the gate's figures, all from one moment.
func (g *Gate) Stats() Stats {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.stats
}

// Limit returns a loader that waits for a place at g, and then calls load on the same
// goroutine. If its context ends first, it returns that error. K may be a slice of keys, so
// Limit also wraps a loader for GetOrLoadMany.
//
// It panics if load is nil, or if g is not from [NewGate].
func Limit[K, V any](g *Gate, load func(context.Context, K) (V, error)) func(context.Context, K) (V, error) {
	checkArguments("Limit", g, load != nil)
	many := reflect.TypeFor[K]().Kind() == reflect.Slice
	return func(ctx context.Context, key K) (value V, err error) {
		keys := 1
		if many {
			keys = reflect.ValueOf(key).Len()
		}
		if refused := g.limit(ctx, keys, func(ctx context.Context) { value, err = load(ctx, key) }); refused != nil {
			return value, refused
		}
		return value, err
	}
}

// limit runs call in a place of its own, or else returns the reason why not.
func (g *Gate) limit(ctx context.Context, keys int, call func(context.Context)) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	w := g.newWaiter(ctx)
	w.place, w.keys = g.newPlace(w.loads), keys
	w.place.call.Batch = gated.InBatch(ctx)
	w.arrive()
	defer gated.Pause(ctx)()
	if err := w.await(ctx); err != nil {
		return err
	}
	defer w.place.end()
	call(w.place.within(ctx))
	if ctx.Err() != nil {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.queue.gaveUp(w, time.Now())
	}
	return nil
}

func checkArguments(function string, g *Gate, hasLoad bool) {
	if g == nil || g.maxCalls == 0 {
		panic("backend: " + function + " needs a Gate from NewGate")
	}
	if !hasLoad {
		panic("backend: " + function + " needs a load function, got nil")
	}
}
