package shardlru

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"runtime"
	"time"

	"github.com/shardlru/shardlru/internal/policy"
)

// Unbounded is the Capacity of a cache that never evicts.
const Unbounded int64 = math.MaxInt64

// Config holds the settings of a [Cache]. Only Capacity is required.
//
// Its functions run outside every lock, and on many goroutines at once. Each
// may block, panic or call the cache.
type Config[K comparable, V any] struct {
	// Capacity bounds the number of entries or, with a Weigher, their total
	// weight. Memory is taken as entries arrive, not in advance.
	Capacity int64

	// Weigher returns the weight of an entry, once for each store. A result
	// below 1 counts as 1.
	Weigher func(K, V) int64

	// Cost returns what a miss on an entry costs, in any unit, once for each store.
	// Adaptive then evicts the entry that is expected to save the least cost for its
	// room and time. With any other Policy, Cost is an error.
	//
	// loadTime is how long the value's loader took, a batch's time over its keys, or 0
	// if no loader brought the value. A result of 0 or less, or NaN, means unknown: the
	// key keeps the cost that it had, or else gets the cache's typical one.
	Cost func(key K, value V, loadTime time.Duration) float64

	// Policy picks the entry to evict. The zero value is LRU.
	Policy Policy

	// Shards is rounded up to a power of two, and may be at most 65,536. If it
	// is 0, New chooses from the Capacity and GOMAXPROCS: one shard for a
	// Capacity below 512, or below 64 under Adaptive. Resize does not change it.
	Shards int

	// Hasher picks a key's shard, and must give equal keys equal results. If it
	// is nil, strings, integers, and structs and arrays of those go through xxhash,
	// and other keys through hash/maphash. A Hasher that puts many keys in few shards
	// costs concurrency and makes those shards slower to grow. It costs no capacity.
	Hasher func(K) uint64

	// OnEvict is called once for each value that leaves or is rejected. Calls
	// from different goroutines have no order. If it panics, the call's other
	// events are delivered and the panic goes on: in the background sweep that
	// ends the program, and during a load it becomes a *PanicError.
	OnEvict func(K, V, Reason)

	// Tags returns what a value depends on, such as the rows that it was built from, once
	// for each store. [Cache.RemoveTags] then finds it by any of them. The cache does not
	// keep the slice, and tags do not count towards an entry's weight.
	Tags func(K, V) []string

	// TTL is an entry's life after each store. 0 is no limit.
	TTL time.Duration

	// TTLFunc gives each stored value its own TTL, and excludes the TTL field.
	// A result of 0 or less means already expired, and Forever no limit.
	TTLFunc func(K, V) time.Duration

	// IdleTTL is an entry's life after its last read or write. 0 is no limit.
	// The earlier of an entry's two deadlines wins.
	IdleTTL time.Duration

	// Now is the clock that entries' times, Cleanup and snapshots follow. If it is
	// nil, that is the monotonic clock. It may start at any date, and step back.
	// LoadTimeout and the background sweep's timer run in real time. That sweep
	// calls Now once a second while anything has a deadline, and drops its panics.
	// Any call with a key may call Now, even if nothing has a deadline.
	Now func() time.Time

	// RefreshAfter is the age past which GetOrLoad, Fetch, GetOrLoadMany and Acquire
	// reload an entry in the background, while they go on returning it. 0 is never.
	RefreshAfter time.Duration

	// RefreshFunc gives each stored value its own RefreshAfter, and excludes that
	// field. A result of 0 or less means stale at once, and Forever never. A random
	// result spreads refreshes out.
	RefreshFunc func(K, V) time.Duration

	// MaxRefreshes bounds the background refreshes that run at once; 0 is 1,024.
	// A batch is one, and one that is a minute old does not count. Further ones wait
	// for their turn, up to 16,384 keys. A later hit asks again for one that finds no room.
	MaxRefreshes int

	// OnRefreshError is told of each key whose refresh failed. A panic in it is
	// dropped, as no caller is there to receive it.
	OnRefreshError func(K, error)

	// NotFoundTTL is how long a loader's ErrNotFound is remembered. 0 is not at
	// all.
	NotFoundTTL time.Duration

	// ErrorTTL is how long a loader's other errors are remembered, except for
	// cancellations and panics. 0 is not at all. A failed refresh is tried again
	// no sooner than this.
	ErrorTTL time.Duration

	// LoadTimeout is the deadline of each loader's context. At that time its
	// waiters get context.DeadlineExceeded, even if the loader goes on. 0 is no
	// limit.
	LoadTimeout time.Duration

	// FinishLoads lets a load go on after its callers have left, so that later
	// callers can join it or hit its value. It then ends by itself, at LoadTimeout,
	// by the rules for hung loads, or at Close if nobody waits for it.
	FinishLoads bool

	// LoadContext returns the context whose values a loader gets, given that of the
	// call which asks for the load or refresh. It runs during that call, and the cache
	// does not read the caller's context afterwards. Use it to leave behind what ends
	// with the request, such as a transaction or a pooled context. If it is nil, a
	// loader gets all the caller's values.
	LoadContext func(context.Context) context.Context

	// Codec encodes the values in snapshots. If it is nil, encoding/gob does, and
	// a snapshot restores only into a type with the structure that it was saved from.
	Codec Codec[V]

	// RecordStats switches on Cache.Stats.
	RecordStats bool

	// Forecast switches on Cache.Forecast.
	Forecast bool
}

const maxShards = 1 << 16

func checkCapacity(capacity int64) error {
	if capacity <= 0 {
		return fmt.Errorf("shardlru: Capacity must be positive, got %d", capacity)
	}
	return nil
}

func (cfg *Config[K, V]) check() error {
	errs := problems{checkCapacity(cfg.Capacity)}
	if err := policy.Spec(cfg.Policy).Check(); err != nil {
		errs.add("Policy: %w", err)
	}
	if cfg.Cost != nil && cfg.Policy != Adaptive() {
		errs.add("Cost needs the Policy Adaptive(), as %v ignores costs", cfg.Policy)
	}
	if cfg.Shards < 0 || cfg.Shards > maxShards {
		errs.add("Shards must be from 0 to %d, got %d", maxShards, cfg.Shards)
	}
	if cfg.TTL != 0 && cfg.TTLFunc != nil {
		errs.add("TTL and TTLFunc are both set; use one")
	}
	if cfg.RefreshAfter != 0 && cfg.RefreshFunc != nil {
		errs.add("RefreshAfter and RefreshFunc are both set; use one")
	}
	errs.notNegative("TTL", cfg.TTL)
	errs.notNegative("IdleTTL", cfg.IdleTTL)
	errs.notNegative("RefreshAfter", cfg.RefreshAfter)
	errs.notNegative("NotFoundTTL", cfg.NotFoundTTL)
	errs.notNegative("ErrorTTL", cfg.ErrorTTL)
	errs.notNegative("LoadTimeout", cfg.LoadTimeout)
	if cfg.MaxRefreshes < 0 {
		errs.add("MaxRefreshes must not be negative, got %d", cfg.MaxRefreshes)
	}
	return errors.Join(errs...)
}

// problems are the errors of a Config.
type problems []error

// add is not inlined, as check is compiled for each pair of types.
//
//go:noinline
func (p *problems) add(format string, args ...any) {
	*p = append(*p, fmt.Errorf("shardlru: %w", fmt.Errorf(format, args...)))
}

//go:noinline
func (p *problems) notNegative(field string, d time.Duration) {
	if d < 0 {
		p.add("%s must not be negative, got %v", field, d)
	}
}

// limited reports whether a duration from Config sets a limit.
func limited(d time.Duration) bool { return orForever(d) != Forever }

func orForever(d time.Duration) time.Duration {
	if d == 0 {
		return Forever
	}
	return d
}

// refreshes reports whether entries can go stale.
func (cfg *Config[K, V]) refreshes() bool { return limited(cfg.RefreshAfter) || cfg.RefreshFunc != nil }

// shardCount returns the number of shards, a power of two.
func (cfg *Config[K, V]) shardCount() int {
	if cfg.Shards > 0 {
		return 1 << bits.Len(uint(cfg.Shards-1))
	}
	const (
		minShare = 256     // so that a small LRU is exact
		maxShare = 1 << 15 // a larger table takes milliseconds to grow
	)
	cores := int64(runtime.GOMAXPROCS(0))
	perCore := int64(32)
	if cfg.Policy == Adaptive() {
		perCore = 16 // its hits take no lock, and run faster over fewer tables
	}
	want := max(perCore*cores, cfg.Capacity/maxShare)
	if cfg.Weigher != nil {
		want = 4 * cores // even a large Capacity may be few entries
	}
	n := min(want, cfg.Capacity/minShare, 128)
	if cfg.Policy == Adaptive() && cfg.Weigher == nil {
		// Its shards learn together, so even a small cache can spread its writers.
		n = max(n, min(cfg.Capacity/32, 8))
	}
	return 1 << (bits.Len64(uint64(n|1)) - 1)
}
