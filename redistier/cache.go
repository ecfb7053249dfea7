// Package redistier puts a shardlru cache in front of a Redis that many
// processes share. Redis's client tracking keeps their local copies coherent,
// and a lease makes one load serve them all.
//
// It needs Redis 7.0 or later: standalone, Sentinel or Cluster. docs/redis.md in
// the repository says how stale a read can be, and what is stored in Redis.
package redistier

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/flight"
	"github.com/shardlru/shardlru/internal/forecast"
	"github.com/shardlru/shardlru/internal/pacer"
	"github.com/shardlru/shardlru/redistier/internal/redisconn"
)

var errClosed = redisconn.ErrClosed

// A Cache is one process's view of the keys under a prefix in Redis. It is safe
// for concurrent use. Make one with [New], and close it when done.
//
// Callers share the values that it returns, and must not change them.
type Cache[V any] struct {
	budgetLink // that of local

	// These two hold the copies. They call no user function.
	local    *shardlru.Cache[string, entry[V]]
	absences *shardlru.Cache[string, time.Duration] // to deadlines, as in entry

	reads *flight.Shared[string, reading[V]]  // shares reads of Redis
	turns *flight.Shared[turn[V], outcome[V]] // shares loads
	spare *shardlru.Cache[string, outcome[V]] // shares and keeps loads while Redis fails

	cfg          Config[V] // with its defaults filled in
	overdueAfter time.Duration
	epoch        time.Time
	redis        *store
	fetches      watches // of reads in flight
	watches      watches // of those who wait for a lease
	events       eventQueue[V]
	counts       counts
	tap

	resizing  sync.Mutex // keeps the capacities of the inner caches in step
	closeOnce sync.Once
	incoming  appraisal // of the copy that is being added to local, under the lock of fetches

	open   context.Context // ended by Close, under mu
	shut   context.CancelFunc
	mu     sync.Mutex
	leases map[string]*lease[V] // those held or being claimed, by token
}

// An entry is a local copy.
type entry[V any] struct {
	value    V
	deadline time.Duration // since the cache's epoch
}

// An appraisal is what Local.Weigher and Local.Cost have said of a value.
type appraisal struct {
	weight int64
	cost   float64
}

// maxAbsences bounds the local copies of absences, which take no capacity.
const maxAbsences = 1 << 16

// This lets the compiler inline the steps of a local hit in a program that does not
// import shardlru itself.
var _ = shardlru.New[string, uint64]

// New connects to Redis and returns a cache. Its error names each bad field, or
// says what the server or the Redis user lacks.
func New[V any](cfg Config[V]) (*Cache[V], error) {
	c := &Cache[V]{cfg: cfg.withDefaults(), overdueAfter: overdueAfter, epoch: time.Now(), leases: map[string]*lease[V]{}}
	c.events.onEvict, c.events.onError = c.cfg.Local.OnEvict, c.cfg.OnError
	if err := errors.Join(cfg.check(), c.makeCaches()); err != nil {
		return nil, err
	}
	c.open, c.shut = context.WithCancel(context.Background())
	c.redis = newStore(redisconn.Config{
		Options: cfg.Redis, Prefix: cfg.Prefix, Timeout: c.cfg.Timeout,
		Invalidate: c.invalidate, InvalidateAll: c.invalidateAll, Report: c.report,
	})
	start := c.redis.Start
	if cfg.StartOffline {
		start = c.redis.StartOffline
	}
	if err := start(); err != nil {
		c.Close()
		return nil, fmt.Errorf("redistier: %w", err)
	}
	if cfg.Codec == nil {
		if err := checkJSON(reflect.TypeFor[V]()); err != nil {
			c.report(err)
		}
	}
	return c, nil
}

type budgetLink = pacer.Link

func (c *Cache[V]) makeCaches() error {
	user := c.cfg.Local
	local := shardlru.Config[string, entry[V]]{
		Capacity:    user.Capacity,
		Policy:      user.Policy,
		Shards:      user.Shards,
		IdleTTL:     user.IdleTTL,
		LoadTimeout: user.LoadTimeout, // only to have it checked
		RecordStats: user.RecordStats,
		Forecast:    user.Forecast,
		TTLFunc:     func(_ string, e entry[V]) time.Duration { return e.deadline - time.Since(c.epoch) },
	}
	spare := shardlru.Config[string, outcome[V]]{
		Capacity: user.Capacity, TTLFunc: c.spareLife,
		LoadTimeout: user.LoadTimeout, FinishLoads: user.FinishLoads, LoadContext: loadContext(user.LoadContext),
	}
	if user.Weigher != nil {
		local.Weigher = func(string, entry[V]) int64 { return c.incoming.weight }
		spare.Weigher = func(key string, o outcome[V]) int64 {
			if o.absent() {
				return int64(len(key))
			}
			return user.Weigher(key, o.value)
		}
	}
	if user.Cost != nil {
		local.Cost = func(string, entry[V], time.Duration) float64 { return c.incoming.cost }
		spare.Policy = user.Policy
		spare.Cost = func(key string, o outcome[V], loadTime time.Duration) float64 {
			if o.absent() {
				return 0
			}
			return user.Cost(key, o.value, loadTime)
		}
	}
	if user.OnEvict != nil {
		local.OnEvict = c.notify
	}
	var errs [2]error
	if c.local, errs[0] = shardlru.New(local); errs[0] != nil {
		return fmt.Errorf("redistier: Local: %w", errs[0])
	}
	c.budgetLink = pacer.To(pacer.Of(c.local))
	c.tap = forecast.TapOf(c.local)
	c.spare, errs[0] = shardlru.New(spare)
	c.absences, errs[1] = shardlru.New(shardlru.Config[string, time.Duration]{
		Capacity: min(user.Capacity, maxAbsences),
		TTLFunc:  func(_ string, deadline time.Duration) time.Duration { return deadline - time.Since(c.epoch) },
	})
	timeout := user.LoadTimeout
	if timeout == shardlru.Forever {
		timeout = 0
	}
	c.turns = flight.NewShared[turn[V], outcome[V]](flight.Options[turn[V]]{
		Timeout: timeout, FinishLoads: spare.FinishLoads, LoadContext: spare.LoadContext,
		PanicError: newPanicError, IsPanic: isPanic,
	})
	c.reads = flight.NewShared[string, reading[V]](flight.Options[string]{
		LoadContext: func(context.Context) context.Context { return context.Background() }, // a read needs no values
		PanicError:  newPanicError, IsPanic: isPanic,
	})
	return errors.Join(errs[:]...)
}

// Get returns the value of key, from the local cache or else from Redis, and
// whether there is one. It does not wait for a load: a key that is being loaded
// is absent. A value that does not decode is an error.
func (c *Cache[V]) Get(ctx context.Context, key string) (value V, found bool, err error) {
	if e, ok := c.local.Get(key); ok {
		return e.value, true, nil
	}
	r, err := c.read(ctx, (*store).peek, key)
	if r.gap != nil {
		return value, false, r.gap.junk
	}
	if r.absent() {
		c.counts.remembered.Add(1)
	}
	return r.value, err == nil && !r.absent(), err
}

// Add stores value under key in Redis, for the configured TTL. It wins over any
// load of key in progress. After an error the write may still take effect.
func (c *Cache[V]) Add(ctx context.Context, key string, value V) error {
	return c.AddWithTTL(ctx, key, value, c.cfg.TTL)
}

// AddWithTTL is [Cache.Add] with a life of its own, in whole milliseconds. With
// less than one, the value has already expired, so the key is removed.
func (c *Cache[V]) AddWithTTL(ctx context.Context, key string, value V, ttl time.Duration) error {
	if ttl < time.Millisecond {
		return c.Remove(ctx, key)
	}
	data, err := c.encode(key, value)
	if err != nil {
		return err
	}
	defer c.invalidate(key)
	return c.redis.set(ctx, key, data, ttl)
}

// Remove deletes key from Redis. It wins over any load of key in progress.
// After an error the removal may still take effect.
func (c *Cache[V]) Remove(ctx context.Context, key string) error {
	defer c.invalidate(key)
	return c.redis.del(ctx, key)
}

// Resize sets the capacity of the local copies, which must be positive, and
// evicts those that no longer fit before it returns. Redis is not changed.
func (c *Cache[V]) Resize(capacity int64) error {
	c.resizing.Lock()
	defer c.resizing.Unlock()
	if err := c.local.Resize(capacity); err != nil {
		return fmt.Errorf("redistier: %w", err)
	}
	return errors.Join(c.spare.Resize(capacity), c.absences.Resize(min(capacity, maxAbsences)))
}

// Close cancels loads, gives up their leases, disconnects and drops the local
// copies, with no event. Later calls return an error. It does not wait for user
// functions that are running, and may be called twice or from one of them.
func (c *Cache[V]) Close() {
	c.closeOnce.Do(func() {
		c.mu.Lock()
		c.shut()
		leases := slices.Collect(maps.Values(c.leases))
		c.mu.Unlock()
		c.awaitEnd(context.Background(), leases)
		c.redis.Close()
		c.invalidateAll()
		c.spare.Clear()
		c.local.Close()
		c.absences.Close()
		c.spare.Close()
	})
}

// notify queues a call of OnEvict.
func (c *Cache[V]) notify(key string, e entry[V], why shardlru.Reason) {
	if c.cfg.Local.OnEvict != nil && c.open.Err() == nil {
		c.events.push(event[V]{key, e.value, why})
	}
}

// report calls OnError outside a load, where no caller could receive its panic.
func (c *Cache[V]) report(fault error) {
	defer func() { _ = recover() }()
	if c.open.Err() == nil {
		c.cfg.OnError(fault)
	}
}

func (c *Cache[V]) encode(key string, value V) (string, error) {
	data, err := c.cfg.Codec.Encode(value)
	if err != nil {
		return "", keyError("encode", key, err)
	}
	return string(data), nil
}

func keyError(verb, key string, err error) error {
	return fmt.Errorf("redistier: %s %q: %w", verb, key, err)
}
