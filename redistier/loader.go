package redistier

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/shardlru/shardlru"
)

// This file runs loaders. Two caches of the root package share each run among
// the callers in this process, and see to contexts, panics and cycles.

// spareTTL is how long a value is kept that was loaded while Redis failed.
const spareTTL = time.Second

type batchLoader[V any] = func(context.Context, []string) (map[string]V, error)

// inBatch is a key in the context of a loader that holds several leases.
type inBatch struct{}

// An outcome is a key's value, or else an error.
type outcome[V any] struct {
	value  V
	data   string // value, encoded, if it is to be stored
	err    error
	absent bool // err only says that there is no value
}

func absence[V any]() outcome[V] { return outcome[V]{err: shardlru.ErrNotFound, absent: true} }

// A turn names the load of a key under one lease. Sharing by key alone would fail:
//
//  1. A takes the lease, and its loader reads the old row.
//  2. Another process updates the row and deletes the key, and so the lease.
//  3. B, in A's process, finds the key absent, joins A, and gets the old row.
//
// As it is, B joins A only if its own read found A's token.
type turn struct{ key, token string }

// loadShared runs or joins the load of each miss that has a token. A miss whose
// lease ended without a result is left for the next round.
func (c *Cache[V]) loadShared(ctx context.Context, misses []*miss[V], loader batchLoader[V]) error {
	var turns []turn
	var leases []*lease[V]
	leaseOf := map[turn]*lease[V]{}
	oldest := time.Now()
	for _, m := range misses {
		if m.token == "" {
			continue
		}
		t := turn{m.key, m.token}
		if turns = append(turns, t); m.lease != nil {
			leases, leaseOf[t] = append(leases, m.lease), m.lease
			if m.lease.began.Before(oldest) {
				oldest = m.lease.began
			}
		}
	}
	if len(turns) == 0 {
		return nil
	}

	waiting, leave := context.WithCancel(ctx)
	defer leave()
	overdue := time.AfterFunc(c.overdueAfter-time.Since(oldest), func() {
		c.awaitRivals(waiting, turns)
		leave()
	})
	defer overdue.Stop()
	results, err := c.turns.GetOrLoadMany(waiting, slices.Clone(turns), func(ctx context.Context, turns []turn) (map[turn]outcome[V], error) {
		return c.loadTurns(ctx, turns, leaseOf, loader), nil
	})
	c.awaitEnd(ctx, leases)
	if err != nil && (ctx.Err() != nil || waiting.Err() == nil) {
		return err
	}
	for _, m := range misses {
		if result, ok := results[turn{m.key, m.token}]; ok {
			m.result = &result
		}
	}
	return failure(misses)
}

// awaitRivals returns when others have stored a result for every turn, or ctx is
// done. It frees the callers of a load that hangs.
func (c *Cache[V]) awaitRivals(ctx context.Context, turns []turn) {
	for len(turns) > 0 {
		if r, err := c.read(ctx, peekScript, turns[0].key); err == nil && r.gap == nil {
			turns = turns[1:]
		} else if !sleep(ctx, renewEvery) {
			return
		}
	}
}

// loadTurns is one load. It leaves out a turn whose lease ended without a result.
// A turn with no lease is loaded but not stored.
func (c *Cache[V]) loadTurns(ctx context.Context, turns []turn, leaseOf map[turn]*lease[V], loader batchLoader[V]) map[turn]outcome[V] {
	ctx, cancel := c.untilClose(ctx)
	defer cancel()
	results := make(map[turn]outcome[V], len(turns))
	var owned []*lease[V]
	var keys []string
	var loading []turn
	for _, t := range turns {
		switch l := leaseOf[t]; {
		case l == nil:
		case l.take(ctx):
			owned = append(owned, l)
		case l.over():
			if result := l.result.Load(); result != nil {
				results[t] = *result
			}
			continue
		default: // its owner hangs, or is waiting for this load
		}
		keys, loading = append(keys, t.key), append(loading, t)
	}
	if len(keys) == 0 {
		return results
	}
	context.AfterFunc(ctx, func() {
		for _, l := range owned {
			l.stop()
		}
	})
	for _, l := range owned {
		if l.junk != nil {
			c.cfg.OnError(l.junk)
		}
	}
	if len(owned) > 1 {
		ctx = context.WithValue(ctx, inBatch{}, true)
	}

	loaded := c.run(ctx, keys, loader)
	for _, t := range loading {
		result := loaded[t.key]
		if l := leaseOf[t]; l != nil {
			result = c.store(ctx, l, result)
		}
		results[t] = result
	}
	return results
}

// store hands result to l, and returns what the load's callers are to get.
func (c *Cache[V]) store(ctx context.Context, l *lease[V], result outcome[V]) outcome[V] {
	if result.err == nil {
		data, err := c.encode(l.key, result.value)
		if result.data = data; err != nil {
			result = outcome[V]{err: err}
		}
	}
	// A caller who comes after a cancellation must not be given its error.
	if result.err == nil || ctx.Err() == nil {
		l.settle(result)
	}
	return result
}

// loadAlone loads without Redis the misses that it has just failed on.
func (c *Cache[V]) loadAlone(ctx context.Context, misses []*miss[V], loader batchLoader[V]) error {
	var keys []string
	faults := map[string]error{}
	for _, m := range misses {
		if m.fault != nil {
			keys, faults[m.key] = append(keys, m.key), m.fault
		}
	}
	switch {
	case len(keys) == 0:
		return nil
	case c.open.Err() != nil:
		return keyError("load", keys[0], errClosed)
	case ctx.Err() != nil:
		return ctx.Err()
	}
	results, err := c.spare.GetOrLoadMany(ctx, keys, func(ctx context.Context, keys []string) (map[string]outcome[V], error) {
		ctx, cancel := c.untilClose(ctx)
		defer cancel()
		c.cfg.OnError(faults[keys[0]])
		return c.run(ctx, keys, loader), nil
	})
	if err != nil {
		return err
	}
	for _, m := range misses {
		if result, ok := results[m.key]; ok {
			m.result = &result
		}
	}
	return failure(misses)
}

// spareLife returns how long the outcome of a load without Redis is kept.
func (c *Cache[V]) spareLife(_ string, result outcome[V]) time.Duration {
	switch life := min(c.cfg.Local.TTL, spareTTL); {
	case result.err == nil:
		return min(life, c.cfg.TTL)
	case result.absent:
		return min(life, c.cfg.Local.NotFoundTTL)
	}
	return 0
}

// run calls loader, counts the call, and returns an outcome for each of keys.
func (c *Cache[V]) run(ctx context.Context, keys []string, loader batchLoader[V]) map[string]outcome[V] {
	began, failed := time.Now(), true
	defer func() { c.counts.addLoad(time.Since(began), failed) }()
	values, err := loader(ctx, slices.Clone(keys))
	rest := absence[V]()
	if err != nil {
		rest = outcome[V]{err: err, absent: onlyNotFound(err)}
	}
	failed = !rest.absent
	results := make(map[string]outcome[V], len(keys))
	for _, key := range keys {
		if value, ok := values[key]; ok {
			results[key] = outcome[V]{value: value}
		} else {
			results[key] = rest
		}
	}
	return results
}

// onlyNotFound reports whether err is ErrNotFound, and joins no other error to
// it. An outage must not be taken for an absence.
func onlyNotFound(err error) bool {
	joined, ok := errors.AsType[interface {
		error
		Unwrap() []error
	}](err)
	if ok && slices.ContainsFunc(joined.Unwrap(), func(part error) bool { return !onlyNotFound(part) }) {
		return false
	}
	return errors.Is(err, shardlru.ErrNotFound)
}

// untilClose returns a context that Close cancels too.
func (c *Cache[V]) untilClose(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(c.open, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}
