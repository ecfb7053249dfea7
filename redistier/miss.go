package redistier

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru/internal/flight/gated"
	"github.com/shardlru/shardlru/redistier/internal/redisconn"
)

// This file decides what a call does about the keys that have no local copy. It
// may find them in Redis, load them under a lease (turn.go), load them without
// Redis (outage.go), or wait for another process.

const (
	// maxWaits is how many of others' leases a caller waits out. While a loader
	// keeps failing, it might otherwise never win the race for the next one.
	maxWaits = 2

	// nestedWait is how long a batch's loader waits for another process's lease.
	// That process may be waiting for one of the batch's: [a, d] needs b, while
	// [b, c] needs d.
	nestedWait = 2 * time.Second
)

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
func (c *Cache[V]) resolve(ctx context.Context, misses []*miss[V], from source[V]) error {
	if gated.InBatch(ctx) { // its loader holds several leases too
		ctx = context.WithValue(ctx, inBatch{}, true)
	}
	if c.cfg.Local.LoadContext != nil {
		borrowed := borrow(ctx)
		defer borrowed.giveBack()
		ctx = borrowed
	}
	began, nested := time.Now(), ctx.Value(inBatch{}) != nil
	misses = slices.Clone(misses)
	for len(misses) > 0 {
		if err := c.round(ctx, misses, from, nested && time.Since(began) >= nestedWait); err != nil {
			return err
		}
		misses = slices.DeleteFunc(misses, func(m *miss[V]) bool { return m.result != nil })
	}
	return nil
}

// round reads every key, claims those that are free, loads them, and only then
// waits for others' leases. No call waits for a lease while it holds one, so two
// batches cannot wait for each other.
func (c *Cache[V]) round(ctx context.Context, misses []*miss[V], from source[V], impatient bool) error {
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
		if isPanic(m.fault) {
			return m.fault // of the Codec or Weigher, and not of Redis
		}
	}
	if err := c.loadTurns(ctx, misses, from); err != nil {
		return err
	}
	if err := c.loadAlone(ctx, misses, from); err != nil {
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
		if r.absent() && !m.behind { // and not the result of a load that it waited for
			c.counts.remembered.Add(1)
		}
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
	if !slices.ContainsFunc(misses, func(m *miss[V]) bool { return m.result == nil }) {
		return nil
	}
	limit := renewEvery
	for _, m := range misses {
		if m.result == nil && m.changed == nil {
			return ctx.Err() // it has to read again first
		}
		if m.result == nil {
			limit = min(limit, m.ttl) // Redis may be late to expire the lease
		}
	}
	defer gated.Pause(ctx)() // the lease's owner may need the place of a loader that is waiting here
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
