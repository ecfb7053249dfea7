package redistier

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/redistier/internal/redisconn"
)

// This file runs loaders. Two caches of the root package share each run among
// the callers in this process, and see to contexts, panics and cycles.

// spareTTL is how long a value is kept that was loaded while Redis failed.
const spareTTL = time.Second

type batchLoader[V any] = func(context.Context, []string) (map[string]V, error)

// inBatch is a key in the context of a loader that holds several leases.
type inBatch struct{}

// An outcome is a key's value, or its absence.
type outcome[V any] struct {
	value    V
	data     string // value, encoded, if it is to be stored
	notFound error  // nil if there is a value
}

func (o outcome[V]) absent() bool { return o.notFound != nil }

func absence[V any]() outcome[V] { return outcome[V]{notFound: shardlru.ErrNotFound} }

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
		return c.loadTurns(ctx, turns, leaseOf, loader)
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
	return nil
}

// awaitRivals returns when others have stored a result for every turn, or ctx is
// done. It frees the callers of a load that hangs.
func (c *Cache[V]) awaitRivals(ctx context.Context, turns []turn) {
	for len(turns) > 0 {
		if r, err := c.read(ctx, (*store).peek, turns[0].key); err == nil && r.gap == nil {
			turns = turns[1:]
		} else if !redisconn.Sleep(ctx, renewEvery) {
			return
		}
	}
}

// loadTurns is one load. It leaves out a turn whose lease ended without a result.
// A turn with no lease is loaded but not stored.
func (c *Cache[V]) loadTurns(ctx context.Context, turns []turn, leaseOf map[turn]*lease[V], loader batchLoader[V]) (map[turn]outcome[V], error) {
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
		return results, nil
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

	loaded, err := c.run(ctx, keys, loader)
	for _, t := range loading {
		result, ok := loaded[t.key]
		if !ok {
			continue
		}
		if unstorable := c.store(leaseOf[t], result); unstorable != nil {
			err = cmp.Or(err, unstorable)
		} else {
			results[t] = result
		}
	}
	return results, err
}

// store hands result to l, which may be nil. It fails if the value does not encode.
func (c *Cache[V]) store(l *lease[V], result outcome[V]) (err error) {
	if l == nil {
		return nil
	}
	if !result.absent() {
		if result.data, err = c.encode(l.key, result.value); err != nil {
			return err
		}
	}
	l.settle(result)
	return nil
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
		return c.run(ctx, keys, loader)
	})
	if err != nil {
		return err
	}
	for _, m := range misses {
		if result, ok := results[m.key]; ok {
			m.result = &result
		}
	}
	return nil
}

// spareLife returns how long the outcome of a load without Redis is kept.
func (c *Cache[V]) spareLife(_ string, result outcome[V]) time.Duration {
	life := c.cfg.TTL
	if result.absent() {
		life = c.cfg.Local.NotFoundTTL
	}
	return min(life, c.cfg.Local.TTL, spareTTL)
}

// run calls loader and counts the call. It returns an outcome for each of keys,
// or else a failure and the values that came with it.
func (c *Cache[V]) run(ctx context.Context, keys []string, loader batchLoader[V]) (map[string]outcome[V], error) {
	failed, ended := true, c.counts.beginLoad(ctx)
	defer func() { ended(failed) }()
	values, err := loader(ctx, slices.Clone(keys))
	failed = err != nil && !onlyNotFound(err)
	results := make(map[string]outcome[V], len(keys))
	for _, key := range keys {
		if value, ok := values[key]; ok {
			results[key] = outcome[V]{value: value}
		} else if !failed {
			results[key] = outcome[V]{notFound: cmp.Or(err, shardlru.ErrNotFound)}
		}
	}
	if !failed {
		err = nil
	}
	return results, err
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
