// Package redistier puts a shardlru cache in front of a Redis that many
// processes share. Redis's client tracking keeps their local copies coherent,
// and a lease makes one load serve them all.
//
// It needs Redis 7.0 or later, standalone or Cluster. docs/redis.md in the
// repository says how stale a read can be, and what is stored in Redis.
package redistier

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/shardlru/shardlru"
)

var errClosed = errors.New("the cache is closed")

// A Cache is one process's view of the keys under a prefix in Redis. It is safe
// for concurrent use. Make one with [New], and close it when done.
//
// Callers share the values that it returns, and must not change them.
type Cache[V any] struct {
	// local is filled only by its own GetOrLoad, with a read that Redis tracks.
	// So removing a key also keeps a read in flight from being stored or joined.
	local *shardlru.Cache[string, entry[V]]
	turns *shardlru.Cache[turn, outcome[V]] // shares the work on a lease; stores nothing
	spare *shardlru.Cache[string, V]        // shares and keeps loads while Redis fails

	cfg     Config[V] // with its defaults filled in
	epoch   time.Time
	redis   *store
	watches watches

	closeOnce sync.Once
	mu        sync.Mutex      // orders leases.Add before the end of open
	open      context.Context // ended by Close
	shut      context.CancelFunc
	leases    sync.WaitGroup // those held or being claimed
}

// An entry is a local copy.
type entry[V any] struct {
	value    V
	deadline time.Duration // since the cache's epoch
}

// New connects to Redis and returns a cache. Its error names each bad field, or
// says what the server lacks.
func New[V any](cfg Config[V]) (*Cache[V], error) {
	c := &Cache[V]{cfg: cfg.withDefaults(), epoch: time.Now()}
	if err := errors.Join(cfg.check(), c.makeCaches()); err != nil {
		return nil, err
	}
	c.open, c.shut = context.WithCancel(context.Background())
	var err error
	if c.redis, err = connect(c.cfg.Redis, c.cfg.Prefix, c.cfg.Timeout, c); err != nil {
		c.shut()
		return nil, fmt.Errorf("redistier: %w", err)
	}
	return c, nil
}

func (c *Cache[V]) makeCaches() error {
	user := c.cfg.Local
	local := shardlru.Config[string, entry[V]]{
		Capacity: user.Capacity,
		Policy:   user.Policy,
		Shards:   user.Shards,
		IdleTTL:  user.IdleTTL,
		TTLFunc:  func(_ string, e entry[V]) time.Duration { return e.deadline - time.Since(c.epoch) },
	}
	if user.Weigher != nil {
		local.Weigher = func(key string, e entry[V]) int64 { return user.Weigher(key, e.value) }
	}
	if user.OnEvict != nil {
		events := &eventQueue[V]{onEvict: user.OnEvict, onError: c.cfg.OnError}
		local.OnEvict = func(key string, e entry[V], why shardlru.Reason) {
			if c.open.Err() == nil {
				events.push(event[V]{key, e.value, why})
			}
		}
	}
	var err, spareErr, turnsErr error
	if c.local, err = shardlru.New(local); err != nil {
		return fmt.Errorf("redistier: Local: %w", err)
	}
	c.spare, spareErr = shardlru.New(shardlru.Config[string, V]{
		Capacity: user.Capacity,
		Weigher:  user.Weigher,
		TTL:      min(user.TTL, c.cfg.TTL, spareTTL),
	})
	c.turns, turnsErr = shardlru.New(shardlru.Config[turn, outcome[V]]{
		Capacity: 1,
		TTLFunc:  func(turn, outcome[V]) time.Duration { return 0 },
	})
	return errors.Join(spareErr, turnsErr)
}

// Get returns the value of key, from the local cache or else from Redis, and
// whether there is one. It does not wait for a load: a key that is being loaded
// is absent. A value that does not decode is an error.
func (c *Cache[V]) Get(ctx context.Context, key string) (value V, found bool, err error) {
	if e, ok := c.local.Get(key); ok {
		return e.value, true, nil
	}
	value, gap, err := c.read(ctx, key)
	if gap != nil {
		return value, false, gap.err
	}
	return value, err == nil, err
}

// Add stores value under key in Redis, for the configured TTL. It wins over any
// load of key in progress. After an error the write may still take effect.
func (c *Cache[V]) Add(ctx context.Context, key string, value V) error {
	data, err := c.encode(key, value)
	if err != nil {
		return err
	}
	defer c.invalidate(key)
	return c.redis.set(ctx, key, data, c.cfg.TTL)
}

// Remove deletes key from Redis. It wins over any load of key in progress.
// After an error the removal may still take effect.
func (c *Cache[V]) Remove(ctx context.Context, key string) error {
	defer c.invalidate(key)
	return c.redis.del(ctx, key)
}

// Close cancels loads, gives up their leases, disconnects and drops the local
// copies, with no event. Later calls return an error. It does not wait for user
// functions that are running, and may be called twice or from one of them.
func (c *Cache[V]) Close() {
	c.closeOnce.Do(func() {
		c.mu.Lock()
		c.shut()
		c.mu.Unlock()
		c.leases.Wait()
		c.redis.close()
		c.invalidateAll()
		c.local.Close()
		c.spare.Close()
		c.spare.Clear()
	})
}

// invalidate drops what is known of key. It runs on the connection's reader, so
// it must not block or call a user function.
func (c *Cache[V]) invalidate(key string) {
	c.local.Remove(key)
	c.spare.Remove(key)
	c.watches.wake(key) // last, so that the woken cannot join an older read
}

// invalidateAll is invalidate for every key, except that it leaves spare, which
// exists for the times when this is called.
func (c *Cache[V]) invalidateAll() {
	c.local.Clear()
	c.watches.wakeAll()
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
