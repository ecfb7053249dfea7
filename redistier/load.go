package redistier

import (
	"context"
	"errors"
	"slices"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/flight"
)

// GetOrLoad returns the value of key. On a miss, one caller among all processes
// runs its loader, on another goroutine, and stores the result; the others wait
// for that, each under its own context. If the loader fails or hangs, or its
// process dies, a caller in another process takes over. A value that does not
// decode is replaced.
//
// As in [shardlru.Cache.GetOrLoad], the loader's context has the first caller's
// values and is cancelled once every caller in this process has left, unless
// Local.LoadContext or Local.FinishLoads says otherwise. A panic is returned as a
// [*shardlru.PanicError]. Errors are not cached, except that under
// Local.NotFoundTTL every process learns of [shardlru.ErrNotFound].
//
// A write or removal during the load wins, whoever makes it. Those in this
// process who were already waiting get the loaded value, which is not stored.
//
// If Redis fails, the load is shared within this process alone, its result is
// kept for at most a second, and the fault goes to OnError.
func (c *Cache[V]) GetOrLoad(ctx context.Context, key string, loader func(context.Context, string) (V, error)) (V, error) {
	if e, ok := c.local.Get(key); ok {
		return e.value, nil
	}
	return c.loadOne(ctx, key, loader)
}

func (c *Cache[V]) loadOne(ctx context.Context, key string, loader func(context.Context, string) (V, error)) (value V, err error) {
	m := &miss[V]{key: key}
	if err := c.resolve(ctx, []*miss[V]{m}, source[V]{one: loader}); err != nil {
		return value, err
	}
	return m.result.value, m.result.notFound
}

// GetOrLoadMany is [Cache.GetOrLoad] for several keys, in any Cluster slots. It
// calls loader for the distinct keys that are missing and that nobody is loading,
// and then waits for the others. It calls loader again for those whose load
// elsewhere fails, and for those that Redis fails on.
//
// A key that the loader leaves out counts as [shardlru.ErrNotFound], and is left
// out of the result. Keys that it was not asked for are ignored. With any other
// error come the values that were cached or did load, and the latter are stored.
func (c *Cache[V]) GetOrLoadMany(ctx context.Context, keys []string, loader func(context.Context, []string) (map[string]V, error)) (map[string]V, error) {
	values := make(map[string]V, len(keys))
	var misses []*miss[V]
	missed := map[string]bool{}
	for _, key := range keys {
		if _, hit := values[key]; hit || missed[key] {
			continue
		}
		if e, ok := c.local.Get(key); ok {
			values[key] = e.value
		} else {
			missed[key], misses = true, append(misses, &miss[V]{key: key})
		}
	}
	err := c.resolve(ctx, misses, source[V]{many: loader})
	for _, m := range misses {
		if m.result != nil && !m.result.absent() {
			values[m.key] = m.result.value
		}
	}
	if err != nil && len(values) == 0 {
		return nil, err
	}
	return values, err
}

// An outcome is a key's value, or its absence.
type outcome[V any] struct {
	value    V
	data     string // value, encoded, if it is to be stored
	notFound error  // nil if there is a value
}

func (o outcome[V]) absent() bool { return o.notFound != nil }

func absence[V any]() outcome[V] { return outcome[V]{notFound: shardlru.ErrNotFound} }

// A source is a caller's loader: for one key, or else for many.
type source[V any] struct {
	one  func(context.Context, string) (V, error)
	many func(context.Context, []string) (map[string]V, error)
}

// callLoader returns an outcome for each of keys, or else a failure and the values
// that came with it.
func (c *Cache[V]) callLoader(ctx context.Context, from source[V], keys []string) (_ map[string]outcome[V], err error) {
	failed, ended := true, c.beginLoad(ctx) // a panic is a failure
	defer func() { ended(failed) }()
	var values map[string]V
	if from.many != nil {
		values, err = from.many(ctx, slices.Clone(keys))
	} else if value, oneErr := from.one(ctx, keys[0]); oneErr != nil {
		err = oneErr
	} else {
		values = map[string]V{keys[0]: value}
	}

	notFound := shardlru.ErrNotFound
	if !isPanic(err) && flight.IsAbsence(err, from.many != nil) {
		notFound, err = err, nil
	}
	results := make(map[string]outcome[V], len(keys))
	for _, key := range keys {
		if value, ok := values[key]; ok {
			results[key] = outcome[V]{value: value}
		} else if err == nil {
			results[key] = outcome[V]{notFound: notFound}
		}
	}
	failed = err != nil && !isCancelled(ctx)
	return results, err
}

func newPanicError(value any, stack []byte) error {
	return &shardlru.PanicError{Value: value, Stack: stack}
}

func isPanic(err error) bool {
	_, ok := errors.AsType[*shardlru.PanicError](err)
	return ok
}
