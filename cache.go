// Package shardlru is an in-process cache for concurrent servers.
//
// A [Cache] is a set of mutex-guarded shards, picked by the hash of the key,
// that share one capacity. It is bounded by count or by weight, evicts by [LRU],
// [LRUK] or [Adaptive], and can expire entries, load missing ones, forecast its
// hit ratio at other sizes and save itself to a file.
//
// Start with [New], [Config] and [Cache.GetOrLoad]. To bound a cache by heap bytes
// or by GOMEMLIMIT, use package [github.com/shardlru/shardlru/memory].
//
// The manual is in the repository's docs directory. It states the [promises] that
// hold for every policy, shard count and combination of options.
//
// [promises]: https://github.com/shardlru/shardlru/blob/main/docs/design.md#promises
package shardlru

import (
	"context"
	"io"
	"iter"
	"time"

	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/cpu/words"
	"github.com/shardlru/shardlru/internal/pacer"
)

// This file is the API of a Cache and its documentation. The methods pass their calls on
// to a core, and core.go says why. To see what Add does, look for sharded.Add.
// Reads are in lookup.go.

// A Cache maps keys to values within a capacity. It is safe for concurrent use.
// Make one with [New]: the methods of a zero Cache panic.
type Cache[K comparable, V any] struct {
	core      core[K, V]
	lookup    lookupFunc[K, V] // the core's
	hasHasher bool             // a user function sees the keys of lookups, and may keep them
	tap
	budgetLink
}

// New returns an empty cache, or an error that names each bad field.
func New[K comparable, V any](cfg Config[K, V]) (*Cache[K, V], error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	c := newSharded(cfg)
	c.facade = Cache[K, V]{core: c, lookup: c.newLookup(), hasHasher: cfg.Hasher != nil, tap: c.newTap(), budgetLink: pacer.To(c)}
	return &c.facade, nil
}

// Must returns c, or panics with err if that is not nil. It wraps a call of [New]
// whose Config is fixed, as for a package's variable.
func Must[K comparable, V any](c *Cache[K, V], err error) *Cache[K, V] {
	if err != nil {
		panic(err)
	}
	return c
}

// Get returns the value of key, and counts as a use of it.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	value, state := c.read(key, use)
	return value, state != absent
}

// Peek is like Get, but is not a use: it changes no recency, idle time or
// statistics.
func (c *Cache[K, V]) Peek(key K) (V, bool) {
	value, state := c.read(key, peek)
	return value, state != absent
}

// Contains reports whether key is present. It is not a use.
func (c *Cache[K, V]) Contains(key K) bool {
	_, ok := c.Peek(key)
	return ok
}

// GetBytes is [Cache.Get] for a key that is in a slice, which it neither keeps nor
// changes. It allocates nothing, unless there is a Hasher: that gets a copy.
func GetBytes[V any](c *Cache[string, V], key []byte) (V, bool) {
	if c.hasHasher {
		return c.Get(string(key))
	}
	return c.Get(words.Borrow(key)) // a lookup only hashes and compares its key
}

// Add stores value under key, and reports whether that pushed another entry
// out. A value is [Rejected] if it is heavier than the whole capacity, or if its key
// is not equal to itself (NaN). The key's old value still leaves.
func (c *Cache[K, V]) Add(key K, value V) (evicted bool) {
	inline.Do(func() { evicted = c.made().Add(key, value) })
	return evicted
}

// Remove deletes key, and reports whether it was present.
func (c *Cache[K, V]) Remove(key K) (found bool) { return c.made().Remove(key) }

// GetOrAdd returns the value of key if it is present, as Get does; the offered
// value then raises no event. Otherwise it adds value, and returns it.
func (c *Cache[K, V]) GetOrAdd(key K, value V) (actual V, found bool) {
	return c.made().GetOrAdd(key, value)
}

// Swap is [Cache.Add], but returns the value that key had. That still leaves as
// [Replaced]. It is not a hit or a miss.
func (c *Cache[K, V]) Swap(key K, value V) (old V, found bool) { return c.made().Swap(key, value) }

// Take is [Cache.Remove], but returns the value, which only one caller gets. It
// still leaves as [Removed]. It is not a hit or a miss.
func (c *Cache[K, V]) Take(key K) (value V, found bool) { return c.made().Take(key) }

// Compute updates key atomically with the result of f, and returns what the key
// holds afterwards.
//
// f runs outside the lock, so it runs again if the key changed meanwhile, and
// must not itself store to key every time. A discarded result raises no event.
// Only a store counts as a use.
func (c *Cache[K, V]) Compute(key K, f func(old V, found bool) (V, Op)) (V, bool) {
	core := c.made()
	for {
		value, ok, done := tryCompute(core, key, f)
		if done {
			return value, ok
		}
	}
}

// GetOrLoad returns the value of key. On a miss it runs loader on another
// goroutine and stores the result, or joins the load that is under way.
//
// Each caller waits under its own context. The loader's context has the first
// caller's values, or those that Config.LoadContext gives, and the deadline of
// LoadTimeout. It is cancelled once every caller has left, unless FinishLoads is set. A
// load that is a minute old, and whose first caller has left, is taken for hung: the
// next miss starts another beside it.
//
// A loader may load other keys, of any cache, with that context. A cycle of keys
// that need each other is an error, except in a refresh, where the old value is a
// hit.
//
// A store, removal or Clear during the load wins: those already waiting get the
// loaded value, which leaves as [Rejected]. Errors are not cached, except under
// NotFoundTTL and ErrorTTL. Past its refresh time, a hit returns at once and starts
// one reload.
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, loader func(context.Context, K) (V, error)) (V, error) {
	value, state := c.read(key, use)
	if state == fresh {
		return value, nil
	}
	value, _, err := c.core.fetch(ctx, key, loader, value, state)
	return value, err
}

// Fetch is [Cache.GetOrLoad], and also says where the answer came from.
func (c *Cache[K, V]) Fetch(ctx context.Context, key K, loader func(context.Context, K) (V, error)) (V, Outcome, error) {
	value, state := c.read(key, use)
	if state == fresh {
		return value, Hit, nil
	}
	return c.core.fetch(ctx, key, loader, value, state)
}

// GetOrLoadMany is [Cache.GetOrLoad] for several keys. It calls loader once, for
// the distinct keys that are missing and that nobody is loading, and once in the
// background for those that need a refresh.
//
// The values that loader returns are stored, even if it also returns an error.
// Keys that it was not asked for are ignored. If its error is nil or
// [ErrNotFound], the keys that it leaves out do not exist, and are left out of the
// result. With any other error the result still has the values that were cached or
// loaded, and is nil if there are none.
func (c *Cache[K, V]) GetOrLoadMany(ctx context.Context, keys []K, loader func(context.Context, []K) (map[K]V, error)) (map[K]V, error) {
	return c.made().GetOrLoadMany(ctx, keys, loader)
}

// Refresh loads key now, whatever the cache holds or remembers, waits for the
// result, and stores it. It never joins a load that is under way, so the result is
// newer than the call. It is not a hit or a miss.
//
// Readers see the old value meanwhile, and it stays after a failure. [ErrNotFound]
// removes it. In all else the load is like one of [Cache.GetOrLoad].
func (c *Cache[K, V]) Refresh(ctx context.Context, key K, loader func(context.Context, K) (V, error)) (V, error) {
	return c.made().Refresh(ctx, key, loader)
}

// Acquire is [Cache.GetOrLoad] for values that OnEvict closes. It holds the value
// until release is called. If the value leaves the cache meanwhile, or is
// [Rejected], its event waits for its last holder, whose release delivers it.
//
// A held entry is not evicted while any other can be. If it has to leave it leaves
// at once, so the capacity stays a hard bound and nobody waits for a holder.
//
// release is never nil. It does nothing after an error, or a second time.
func (c *Cache[K, V]) Acquire(ctx context.Context, key K, loader func(context.Context, K) (V, error)) (value V, release func(), err error) {
	return c.made().Acquire(ctx, key, loader)
}

// AddWithTTL is like [Cache.Add], with ttl in place of the configured TTL or
// TTLFunc. It works on any cache. A ttl of 0 or less means already expired: the
// old value leaves as [Replaced], and the new one as [Expired].
func (c *Cache[K, V]) AddWithTTL(key K, value V, ttl time.Duration) (evicted bool) {
	return c.made().AddWithTTL(key, value, ttl)
}

// SetTTL gives key's entry ttl to live from now, and reports whether there was
// one. A ttl of 0 or less expires it at once. It restarts the idle time, but is
// not a use for the policy.
func (c *Cache[K, V]) SetTTL(key K, ttl time.Duration) bool { return c.made().SetTTL(key, ttl) }

// TTL returns how long key's entry has left if nothing touches it, or [Forever],
// and whether there is one. It is not a use.
func (c *Cache[K, V]) TTL(key K) (time.Duration, bool) { return c.made().TTL(key) }

// Cleanup removes the entries that have expired, now. The cache does so by
// itself about once a second, until it is closed.
func (c *Cache[K, V]) Cleanup() { c.made().Cleanup() }

// Len returns the number of entries. It may count some that have just expired.
func (c *Cache[K, V]) Len() int { return c.made().Len() }

// All yields the entries. It is not a use, and the loop's body may call the
// cache. It yields each key that is present throughout exactly once, with the
// value that it has just then, and no key twice. One LRU shard yields oldest
// first.
func (c *Cache[K, V]) All() iter.Seq2[K, V] { return c.made().All() }

// Keys yields the keys of [Cache.All].
func (c *Cache[K, V]) Keys() iter.Seq[K] {
	all := c.All()
	return func(yield func(K) bool) {
		all(func(key K, _ V) bool { return yield(key) })
	}
}

// Values yields the values of [Cache.All].
func (c *Cache[K, V]) Values() iter.Seq[V] {
	all := c.All()
	return func(yield func(V) bool) {
		all(func(_ K, value V) bool { return yield(value) })
	}
}

// RemoveFunc removes the entries for which f returns true, and returns how
// many. It visits them as [Cache.All] does. It removes only the value that f
// judged, never one written since, and cannot see unfinished loads: to
// invalidate keys, use [Cache.RemoveKeys].
func (c *Cache[K, V]) RemoveFunc(f func(K, V) bool) (removed int) { return c.made().RemoveFunc(f) }

// RemoveKeys calls [Cache.Remove] for each key for which f returns true, and
// returns how many entries that removed. f is asked once about each key that has an
// entry, a load under way, or a remembered absence or error. So nothing that was
// stored or being loaded before the call is cached after it.
//
// f may call the cache. A key that is first written during the call may stay.
func (c *Cache[K, V]) RemoveKeys(f func(K) bool) (removed int) { return c.made().RemoveKeys(f) }

// RemoveTags removes the entries to which Config.Tags gave any of tags, as [Removed], and
// returns how many. Its time follows the shards and the matches, not the size of the cache.
//
// A call that starts after it has returned sees no value with one of those tags that was stored,
// or whose loader had started, before it was called. Such a load's value goes only to those who
// were waiting already, and leaves as [Rejected]. Those who joined later get a new load.
// A load that starts while it runs stores no such value either, as it may have read an old entry.
func (c *Cache[K, V]) RemoveTags(tags ...string) (removed int) { return c.made().RemoveTags(tags) }

// Clear removes every entry, as [Removed], and releases the cache's memory. It
// empties one shard after another, so an entry written meanwhile may stay.
func (c *Cache[K, V]) Clear() { c.made().Clear() }

// Capacity returns the bound on [Cache.Weight].
func (c *Cache[K, V]) Capacity() int64 { return c.made().Capacity() }

// Weight returns the total weight of the entries, counting writes in progress.
// Without a Weigher it is the same as Len.
func (c *Cache[K, V]) Weight() int64 { return c.made().Weight() }

// Resize sets the capacity, which must be positive, and evicts what no longer
// fits before it returns. Writes that need room meanwhile help it.
func (c *Cache[K, V]) Resize(capacity int64) error { return c.made().Resize(capacity) }

// Stats returns the cache's totals, which are zero without Config.RecordStats.
func (c *Cache[K, V]) Stats() Stats { return c.made().Stats() }

// Inspect returns the state of key. It is not a use, counts nothing, and starts no load or
// refresh. It works without Config.RecordStats.
func (c *Cache[K, V]) Inspect(key K) Info { return c.made().Inspect(key) }

// HotKeys samples lookups until ctx ends, and returns up to n of the keys that were asked for
// most, the hottest first. Like a CPU profile, it costs nothing until it is called. It
// keeps at most 8,192 keys, however many it sees, and calls may overlap.
//
// It sees the lookups that [Stats] counts, so also keys that always miss. Without
// Config.RecordStats it returns nil at once. With it, the result is never nil.
func (c *Cache[K, V]) HotKeys(ctx context.Context, n int) []HotKey[K] {
	return c.made().HotKeys(ctx, n)
}

// Forecast returns the hit ratios that the lookups so far would have had, under
// this cache's policy, at ¼, ½, 1, 2 and 4 times its capacity. It returns nil
// without Config.Forecast, and while the cache is unbounded. A new cache of over a
// thousand entries that Restore has filled returns nil too, until it has had about twice as
// many lookups as it has room for entries.
//
// Until a Resize, the figure for the capacity itself is the measured hit ratio. How
// far the others differ from it comes from a sample of the keys. They follow
// weights, removals, TTLs and Resize; after a Resize by more than four times they
// cover only the lookups since. They assume that a smaller cache would have been
// refilled after each further miss.
func (c *Cache[K, V]) Forecast() []Estimate { return c.made().Forecast() }

// Save writes the entries to w, with their deadlines and their order. It is not
// a use. It copies one shard after another and encodes outside the locks, so an
// entry that changes meanwhile may be saved as it was before or after.
//
// Values go through Config.Codec or else, like keys, through encoding/gob. One
// that would not come back equal, such as a struct with an unexported field and no
// marshaler, is an error that names its type and its key. After an error, what w
// received is not a snapshot. To learn at start-up whether the types can be saved,
// save the empty cache to [io.Discard].
func (c *Cache[K, V]) Save(w io.Writer) error { return c.made().Save(w) }

// SaveFile is like [Cache.Save], but replaces the file at path, atomically and
// durably: a crash or a full disk leaves the old file whole. The directory must
// exist. An existing file keeps its permissions, and a new one has 0600. It removes
// the temporary files that crashed saves left for the same path.
func (c *Cache[K, V]) SaveFile(path string) error { return c.made().SaveFile(path) }

// Restore reads a snapshot from r, to its end, and adds the hottest entries that
// fit in the free room. It evicts nothing, and leaves out a key that is present, is
// being loaded, or is remembered as absent. An entry that is left out raises no event.
// After an error, the cache is unchanged. The memory that it takes follows the free
// room, not the snapshot.
//
// The snapshot may come from a cache with any Config, but its type of key must have
// the same structure. So must its type of value, unless a [Codec] saved it.
// The time since Save counts, and even if the two clocks disagree, no entry has
// longer left than it had then. An entry that was saved without a TTL, an idle time
// or a refresh time gets this cache's, from now.
func (c *Cache[K, V]) Restore(r io.Reader) error { return c.made().Restore(r) }

// RestoreFile is like [Cache.Restore], from the file at path. If there is none,
// the error matches [os.ErrNotExist].
func (c *Cache[K, V]) RestoreFile(path string) error { return c.made().RestoreFile(path) }

// Close stops the cache's timer and cancels its refreshes. A value that one of them
// still brings leaves as [Rejected]. Other loads go on while somebody waits for them.
// Close does not wait for user functions that are running, and itself raises no event. It
// is optional, and may be called twice or from a callback.
//
// A closed cache still works, but refreshes nothing, and an expired entry,
// though never seen, stays until Cleanup or a write removes it.
func (c *Cache[K, V]) Close() { c.made().Close() }

// Shutdown is [Cache.Close], and then waits for the loads that are running, and for
// those that their loaders start in this cache. It waits until the loaders have returned,
// their events are delivered and OnRefreshError has returned. If ctx ends first, it returns
// the error of ctx. Called from any of those functions, it waits for itself until then.
func (c *Cache[K, V]) Shutdown(ctx context.Context) error { return c.made().Shutdown(ctx) }
