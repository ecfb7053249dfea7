package shardlru

import (
	"context"
	"fmt"

	"github.com/shardlru/shardlru/internal/flight"
)

// ErrNotFound is what a loader returns for a key that does not exist. The cache may
// remember it: see Config.NotFoundTTL.
//
// It may be wrapped, or joined with a driver's own error. An error that also holds a
// context's error, a timeout, a broken connection, io.ErrUnexpectedEOF or
// driver.ErrBadConn is a failure and not an absence. So is a batch's error that joins
// it with any other.
var ErrNotFound = flight.ErrNotFound

// A PanicError is returned to those who wait for a load, if its loader or a
// function of Config panics or calls runtime.Goexit during it.
type PanicError struct {
	Value any    // what was passed to panic; nil for Goexit
	Stack []byte // of the goroutine that panicked
}

func (e *PanicError) Error() string {
	if e.Value == nil {
		return "shardlru: load called runtime.Goexit"
	}
	return fmt.Sprintf("shardlru: load panicked: %v", e.Value)
}

// Unwrap returns the panic's value if that is an error, or else nil.
func (e *PanicError) Unwrap() error {
	err, _ := e.Value.(error)
	return err
}

// An Outcome says where the answer of [Cache.Fetch] came from. It is 0 if the call
// failed before it could start or join a load.
type Outcome uint8

// The outcomes.
const (
	Hit        Outcome = iota + 1 // a fresh value
	Stale                         // a value past its refresh time, also while a refresh runs or has failed
	Loaded                        // this call started the load
	Joined                        // it waited for another call's load
	Remembered                    // a remembered absence or error
)

// String returns the name of the constant.
func (o Outcome) String() string {
	if o < Hit || o > Remembered {
		return fmt.Sprintf("Outcome(%d)", uint8(o))
	}
	return [...]string{"Hit", "Stale", "Loaded", "Joined", "Remembered"}[o-Hit]
}

// fetch is the rest of GetOrLoad and Fetch, after a lookup that has found no fresh value.
func (c *sharded[K, V]) fetch(ctx context.Context, key K, loader func(context.Context, K) (V, error), old V, state presence) (V, Outcome, error) {
	value, answer := c.load(ctx, key, flight.Get, loader, old, state)
	return value, Outcome(answer.Outcome), answer.Err
}

// load goes on from a lookup that has found no fresh value.
func (c *sharded[K, V]) load(ctx context.Context, key K, mode flight.Mode, loader func(context.Context, K) (V, error), old V, state presence) (V, flight.Answer) {
	switch state {
	case absent:
		return c.loading().group.Load(ctx, c.keyOf(key), mode, loader)
	case refreshDue:
		c.loading().group.Refresh(ctx, []flight.Key[K]{c.keyOf(key)}, flight.Loader[K, V]{One: loader})
	}
	return old, flight.Answer{Outcome: flight.Stale}
}

func (c *sharded[K, V]) GetOrLoadMany(ctx context.Context, keys []K, loader func(context.Context, []K) (map[K]V, error)) (map[K]V, error) {
	values := make(map[K]V, len(keys))
	missing := make([]flight.Key[K], 0, 16) // on the stack
	var due []flight.Key[K]
	for _, key := range keys {
		if _, repeated := values[key]; repeated {
			continue
		}
		value, state := c.facade.lookup(key, use)
		switch state {
		case absent:
			missing = append(missing, c.keyOf(key))
		case refreshDue:
			due = append(due, c.keyOf(key))
		}
		if state != absent || !c.unfindable(key) {
			values[key] = value // LoadMany sets or deletes those that are missing
		}
	}
	if len(due) > 0 {
		c.loading().group.Refresh(ctx, due, flight.Loader[K, V]{Many: loader})
	}
	if len(missing) == 0 {
		return values, nil
	}
	err := c.loading().group.LoadMany(ctx, missing, loader, values)
	if err != nil && len(values) == 0 {
		return nil, err
	}
	return values, err
}

func (c *sharded[K, V]) Refresh(ctx context.Context, key K, loader func(context.Context, K) (V, error)) (V, error) {
	value, answer := c.loading().group.Load(ctx, c.keyOf(key), flight.Reload, loader)
	return value, answer.Err
}

func (c *sharded[K, V]) Acquire(ctx context.Context, key K, loader func(context.Context, K) (V, error)) (value V, release func(), err error) {
	l, returned := c.loading(), false
	defer func() {
		if !returned && release != nil { // a user function has panicked
			release()
		}
	}()
	value, state := c.lookupLocked(key, use, func(s *shard[K, V], hash uint32) { release = l.of(s).holds.Hold(key, hash) })
	if state != fresh {
		loaded, answer := c.load(ctx, key, flight.Hold, loader, value, state)
		if state == absent {
			value, release, err = loaded, answer.Release, answer.Err
		}
	}
	if err != nil {
		release = releaseNothing
	}
	returned = true
	return value, release, err
}

func releaseNothing() {}

//go:noinline
func (c *sharded[K, V]) keyOf(key K) flight.Key[K] { return flight.Key[K]{Key: key, Hash: c.hash(key)} }
