package shardlru

import (
	"context"
	"io"
	"iter"
	"time"

	"github.com/shardlru/shardlru/internal/cpu/inline"
)

// A core does the work of a Cache, whose methods of the same names document it. The only
// core is sharded, and only New names that type.
//
// The interface is there for the users' build times. Go compiles every method of every
// generic type that a package can reach, again in each such package. If Cache held its shards,
// a handler that only calls a few caches would take seconds to compile at each edit. So keep the
// internal generic types out of these signatures, and out of the fields of Cache.
//
// What is passed to an interface's method escapes to the heap. That is why Compute's function
// is not passed: tryCompute calls it between the steps of an update.
type core[K comparable, V any] interface {
	Add(key K, value V) (evicted bool)
	Remove(key K) (found bool)
	GetOrAdd(key K, value V) (actual V, found bool)
	Swap(key K, value V) (old V, found bool)
	Take(key K) (value V, found bool)
	beginUpdate(key K) (old V, u update)
	finishUpdate(key K, u update, result V, op Op) (stored, done bool)
	abandonUpdate(u update)

	fetch(ctx context.Context, key K, loader func(context.Context, K) (V, error), old V, state presence) (V, Outcome, error)
	GetOrLoadMany(ctx context.Context, keys []K, loader func(context.Context, []K) (map[K]V, error)) (map[K]V, error)
	Refresh(ctx context.Context, key K, loader func(context.Context, K) (V, error)) (V, error)
	Acquire(ctx context.Context, key K, loader func(context.Context, K) (V, error)) (value V, release func(), err error)

	AddWithTTL(key K, value V, ttl time.Duration) (evicted bool)
	SetTTL(key K, ttl time.Duration) bool
	TTL(key K) (time.Duration, bool)
	Cleanup()

	Len() int
	All() iter.Seq2[K, V]
	RemoveFunc(f func(K, V) bool) (removed int)
	RemoveKeys(f func(K) bool) (removed int)
	RemoveTags(tags []string) (removed int)
	Clear()

	Capacity() int64
	Weight() int64
	Resize(capacity int64) error

	Stats() Stats
	Forecast() []Estimate
	Inspect(key K) Info
	HotKeys(ctx context.Context, n int) []HotKey[K]

	Save(w io.Writer) error
	SaveFile(path string) error
	Restore(r io.Reader) error
	RestoreFile(path string) error

	Close()
	Shutdown(ctx context.Context) error
}

// made returns the core, and panics for a zero Cache.
func (c *Cache[K, V]) made() core[K, V] {
	if c.core == nil {
		panic("shardlru: the zero Cache cannot be used; call New to make one")
	}
	return c.core
}

// read looks a key up. It calls a function and not a method of the core, as a generic type's
// method reaches an interface through a wrapper, which would cost a hit 20 more instructions.
func (c *Cache[K, V]) read(key K, how intent) (value V, state presence) {
	inline.Do(func() {
		c.made()
		value, state = c.lookup(key, how)
	})
	return value, state
}
