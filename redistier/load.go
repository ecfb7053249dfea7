package redistier

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/redistier/internal/redisconn"
)

const (
	// maxWaits is how many of others' leases a caller waits out. While a loader
	// keeps failing, it might otherwise never win the race for the next one.
	maxWaits = 2

	// nestedWait is how long a batch's loader waits for another process's lease.
	// That process may be waiting for one of the batch's: [a, d] needs b, while
	// [b, c] needs d.
	nestedWait = 2 * time.Second
)

// GetOrLoad returns the value of key. On a miss, one caller among all processes
// runs its loader, on another goroutine, and stores the result; the others wait
// for that, each under its own context. If the loader fails or hangs, or its
// process dies, a caller in another process takes over. A value that does not
// decode is replaced.
//
// As in [shardlru.Cache.GetOrLoad], the loader's context has the first caller's
// values and is cancelled once every caller in this process has left, and a
// panic is returned as a [*shardlru.PanicError]. Errors are not cached, except
// that under Local.NotFoundTTL every process learns of [shardlru.ErrNotFound].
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
	err = c.resolve(ctx, []*miss[V]{m}, func(ctx context.Context, _ []string) (map[string]V, error) {
		value, err := loader(ctx, key)
		if err != nil {
			return nil, err
		}
		return map[string]V{key: value}, nil
	})
	if err != nil {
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
// out of the result. Keys that it was not asked for are ignored. After any other
// error the result is nil, though what did load is stored.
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
	if err := c.resolve(ctx, misses, loader); err != nil {
		return nil, err
	}
	for _, m := range misses {
		if !m.result.absent() {
			values[m.key] = m.result.value
		}
	}
	return values, nil
}

// A miss is one call's progress with one key.
type miss[V any] struct {
	key    string
	result *outcome[V] // nil until it is known

	waits   int    // how many of others' leases it has waited out
	behind  bool   // the last round met another's lease, or lost a claim to it
	awaited string // that lease's token, if it was read

	step[V]
}

// A step is what a miss does in the present round. With no fault and no token,
// it waits.
type step[V any] struct {
	changed chan struct{} // a watch from before the read; nil unless the miss is behind
	ttl     time.Duration // of another's lease that the read found

	fault error     // of Redis: load alone
	token string    // load under this token
	lease *lease[V] // the token's, if it is this cache's
	first bool      // this call claimed lease
}

// resolve gives each miss a value or an absence, or else returns an error.
func (c *Cache[V]) resolve(ctx context.Context, misses []*miss[V], loader batchLoader[V]) error {
	began, nested := time.Now(), ctx.Value(inBatch{}) != nil
	misses = slices.Clone(misses)
	for len(misses) > 0 {
		if err := c.round(ctx, misses, loader, nested && time.Since(began) >= nestedWait); err != nil {
			return err
		}
		misses = slices.DeleteFunc(misses, func(m *miss[V]) bool { return m.result != nil })
	}
	return nil
}

// round reads every key, claims those that are free, loads them, and only then
// waits for others' leases. No call waits for a lease while it holds one, so two
// batches cannot wait for each other.
func (c *Cache[V]) round(ctx context.Context, misses []*miss[V], loader batchLoader[V], impatient bool) error {
	defer func() {
		for _, m := range misses {
			if m.first {
				m.lease.abandon()
			}
			if m.changed != nil {
				c.watches.remove(m.key, m.changed)
			}
			m.step = step[V]{}
		}
	}()
	inParallel(misses, func(m *miss[V]) { c.plan(ctx, m, impatient) })
	for _, m := range misses {
		if _, panicked := errors.AsType[*shardlru.PanicError](m.fault); panicked {
			return m.fault // of the Codec or Weigher, and not of Redis
		}
	}
	if err := c.loadShared(ctx, misses, loader); err != nil {
		return err
	}
	if err := c.loadAlone(ctx, misses, loader); err != nil {
		return err
	}
	return c.await(ctx, misses)
}

// plan reads the key of m, claims it if it is free, and sets m's result or step.
func (c *Cache[V]) plan(ctx context.Context, m *miss[V], impatient bool) {
	if m.behind {
		m.changed = c.watches.add(m.key)
	}
	r, err := c.read(ctx, (*store).get, m.key)
	switch {
	case err != nil:
		m.fault = err
		return
	case r.gap == nil:
		m.result = &r.outcome
		return
	}

	var found string
	if r.gap.found.kind == kindLease {
		found, m.lease = r.gap.found.data, c.ownLease(r.gap.found.data)
	} else {
		m.lease, m.first = c.claim(m.key, r.gap)
	}
	// After a lost claim, the lease that is found is the one that it was lost to.
	if m.behind && (found == "" || m.awaited != "" && found != m.awaited) {
		m.waits++
	}
	m.behind, m.awaited = false, ""

	token := found
	if m.lease != nil {
		token = m.lease.token
		won, err := c.awaitClaim(ctx, m.lease)
		if m.fault = err; won {
			m.token = token
		}
		if won || err != nil {
			return
		}
	}
	if impatient || m.waits >= maxWaits {
		m.token, m.lease, m.first = token, nil, false // load without a lease
		return
	}
	m.behind, m.awaited = true, found
	if m.lease == nil {
		m.ttl = r.gap.found.ttl + time.Millisecond
	}
}

// await returns when each lease that a miss is watching may have ended.
func (c *Cache[V]) await(ctx context.Context, misses []*miss[V]) error {
	limit := renewEvery
	for _, m := range misses {
		if m.result == nil && m.changed == nil {
			return ctx.Err() // it has to read again first
		}
		if m.result == nil {
			limit = min(limit, m.ttl) // Redis may be late to expire the lease
		}
	}
	timeUp := time.After(limit)
	for _, m := range misses {
		if m.result == nil {
			select {
			case <-m.changed:
			case <-timeUp:
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
	return nil
}

// inParallel calls f for each item, on as many goroutines as there may be calls
// to Redis. rueidis pipelines those calls, and sends each to its own node.
func inParallel[T any](items []T, f func(T)) {
	var next atomic.Int64
	work := func() {
		for i := next.Add(1); i <= int64(len(items)); i = next.Add(1) {
			f(items[i-1])
		}
	}
	var others sync.WaitGroup
	for range min(len(items), redisconn.MaxNewCalls) - 1 {
		others.Go(work)
	}
	work()
	others.Wait()
}
