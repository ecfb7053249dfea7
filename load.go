package shardlru

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// ErrNotFound is what a loader returns, wrapped or not, for a key that does not
// exist. It is the only error that the cache may remember: see
// Config.NotFoundTTL.
var ErrNotFound = errors.New("shardlru: not found")

var errOwnKey = errors.New("shardlru: a loader asked for a key that it is loading")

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

// GetOrLoad returns the value of key. On a miss it runs loader on another
// goroutine and stores the result, or joins the load that is under way.
//
// Each caller waits under its own context. The loader's context has the first
// caller's values, and is cancelled once every caller has left. A loader may
// load other keys with that context. Asking for its own is an error, except in
// a refresh, where the old value is a hit.
//
// A store, removal or Clear during the load wins: those already waiting get the
// loaded value, which leaves as [Rejected]. Errors are not cached, except
// [ErrNotFound] under NotFoundTTL. Past RefreshAfter, a hit returns at once and
// starts one reload.
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, loader func(context.Context, K) (V, error)) (V, error) {
	value, state := c.lookup(key, use)
	if state == fresh {
		return value, nil
	}
	return c.loadOne(ctx, key, value, state, loader)
}

func (c *Cache[K, V]) loadOne(ctx context.Context, key K, old V, state presence, loader func(context.Context, K) (V, error)) (value V, err error) {
	fetch := func(ctx context.Context, flights []*flight[K, V]) (err error) {
		flights[0].value, err = loader(ctx, key)
		return err
	}
	if state == stale {
		c.refresh(ctx, []K{key}, fetch)
		return old, nil
	}
	flights, err := c.await(ctx, []K{key}, fetch)
	if err == nil {
		err = flights[0].err
	}
	if err != nil {
		return value, err
	}
	return flights[0].value, nil
}

// GetOrLoadMany is [Cache.GetOrLoad] for several keys. It calls loader once, for
// the distinct keys that are missing and that nobody is loading, and once in the
// background for those that need a refresh.
//
// A key that the loader leaves out counts as [ErrNotFound], and is left out of
// the result. Keys that it was not asked for are ignored. After any other error
// the result is nil, though what did load is stored.
func (c *Cache[K, V]) GetOrLoadMany(ctx context.Context, keys []K, loader func(context.Context, []K) (map[K]V, error)) (map[K]V, error) {
	result := make(map[K]V, len(keys))
	var missing, old []K
	missed := map[K]bool{}
	for _, key := range keys {
		if _, dup := result[key]; dup || missed[key] {
			continue
		}
		switch value, state := c.lookup(key, use); state {
		case absent:
			missed[key], missing = true, append(missing, key)
		case stale:
			result[key], old = value, append(old, key)
		default:
			result[key] = value
		}
	}
	if len(missing)+len(old) == 0 {
		return result, nil
	}
	fetch := batchFetcher(loader)
	if len(old) > 0 {
		c.refresh(ctx, old, fetch)
	}
	flights, err := c.await(ctx, missing, fetch)
	if err != nil {
		return nil, err
	}
	for _, f := range flights {
		if f.err == nil {
			result[f.key] = f.value
		} else if !errors.Is(f.err, ErrNotFound) {
			return nil, f.err
		}
	}
	return result, nil
}

func batchFetcher[K comparable, V any](loader func(context.Context, []K) (map[K]V, error)) fetcher[K, V] {
	return func(ctx context.Context, flights []*flight[K, V]) error {
		keys := make([]K, len(flights))
		for i, f := range flights {
			keys[i] = f.key
		}
		values, err := loader(ctx, keys)
		if err != nil {
			return err
		}
		for _, f := range flights {
			var ok bool
			if f.value, ok = values[f.key]; !ok {
				f.err = ErrNotFound
			}
		}
		return nil
	}
}

// await returns a finished flight for each of keys, which are distinct and have
// just missed. It starts one load for those that it cannot join.
func (c *Cache[K, V]) await(ctx context.Context, keys []K, fetch fetcher[K, V]) ([]*flight[K, V], error) {
	var finished []*flight[K, V]
	for len(keys) > 0 {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		flights, err := c.boardAndWait(ctx, keys, fetch)
		if err != nil {
			return nil, err
		}
		keys = nil
		for _, f := range flights {
			if f.discarded {
				keys = append(keys, f.key) // Close took away the refresh that it joined
			} else {
				finished = append(finished, f)
			}
		}
	}
	return finished, nil
}

func (c *Cache[K, V]) boardAndWait(ctx context.Context, keys []K, fetch fetcher[K, V]) ([]*flight[K, V], error) {
	l := c.newLoad(ctx, false)
	if slices.ContainsFunc(keys, l.outer.covers) {
		l.cancel()
		return nil, errOwnKey
	}
	flights := c.newFlights(keys)
	joined := map[*load[K, V]]bool{l: true}
	c.loads.beginWait(l.outer, l)
	for i, f := range flights {
		flights[i] = c.board(f, l, joined)
	}
	c.launch(l, fetch)
	defer func() {
		for other := range joined {
			c.loads.endWait(l.outer, other)
			other.leave()
		}
	}()
	for other := range joined {
		// A loader does not wait for events: a callback may be waiting for it.
		ready := other.done
		if l.outer != nil {
			ready = other.landed
		}
		select {
		case <-ready:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		if l.outer == nil && other.panicked != nil {
			return nil, other.panicked
		}
	}
	return flights, nil
}

// board returns the flight that will answer for f's key: f itself, finished at
// once or added to l, or another, whose load it then adds to joined.
func (c *Cache[K, V]) board(f *flight[K, V], l *load[K, V], joined map[*load[K, V]]bool) *flight[K, V] {
	s, i, _ := c.lockToRead(f.key, f.hash)
	defer s.mu.Unlock()
	if i != 0 {
		f.value = s.entries.Value(i)
		return f // a load ended since the miss
	}
	if c.knownMissingLocked(s, f.key) {
		f.err = ErrNotFound
		return f
	}
	switch other := s.needLoads().flights[f.key]; {
	case other == nil:
	case joined[other.load]:
		return other
	case !c.loads.beginWait(l.outer, other.load):
		f.load, l.flights = l, append(l.flights, f) // unclaimed, so it will not be stored
		return f
	case other.load.join():
		joined[other.load] = true
		return other
	default:
		c.loads.endWait(l.outer, other.load)
	}
	c.claimLocked(s, f, l)
	return f
}
