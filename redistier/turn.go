package redistier

import (
	"cmp"
	"context"
	"time"

	"github.com/shardlru/shardlru/internal/flight"
	"github.com/shardlru/shardlru/redistier/internal/redisconn"
)

// A turn names the load of a key under one lease. Package flight shares it among
// the callers in this process. Sharing by key alone would fail:
//
//  1. A takes the lease, and its loader reads the old row.
//  2. Another process updates the row and deletes the key, and so the lease.
//  3. B, in A's process, finds the key absent, joins A, and gets the old row.
//
// As it is, B joins A only if its own read found A's token.
type turn[V any] struct {
	key, token string
	lease      *lease[V] // nil if the token is another cache's; the result is then not stored
}

// loadTurns runs or joins the load of each miss that has a token. A miss whose
// lease ended without a result is left for the next round.
func (c *Cache[V]) loadTurns(ctx context.Context, misses []*miss[V], from source[V]) error {
	var turns []turn[V]
	var leases []*lease[V]
	for _, m := range misses {
		if m.token != "" {
			turns = append(turns, turn[V]{m.key, m.token, m.lease})
			if m.lease != nil {
				leases = append(leases, m.lease)
			}
		}
	}
	if len(turns) == 0 {
		return nil
	}

	waiting, leave := c.untilRivalsWin(ctx, turns)
	defer leave()
	results, err := c.turns.DoMany(waiting, turns, func(ctx context.Context, turns []turn[V]) (map[turn[V]]outcome[V], error) {
		return c.runTurns(ctx, turns, from)
	})
	c.awaitEnd(ctx, leases)
	for _, m := range misses {
		if result, ok := results[turn[V]{m.key, m.token, m.lease}]; ok {
			m.result = &result
		}
	}
	if waiting.Err() != nil && ctx.Err() == nil {
		return nil // the next round reads what the rivals stored
	}
	return err
}

// runTurns is one load. It leaves out a turn whose lease ended without a result.
func (c *Cache[V]) runTurns(ctx context.Context, turns []turn[V], from source[V]) (map[turn[V]]outcome[V], error) {
	results := make(map[turn[V]]outcome[V], len(turns))
	var owned []*lease[V]
	var keys []string
	var loading []turn[V]
	for _, t := range turns {
		switch l := t.lease; {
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

	running, cancel := c.untilClose(ctx)
	defer cancel()
	ctx = running
	if c.cfg.Local.FinishLoads { // otherwise the callers leave, which cancels the load
		ctx, cancel = c.untilRivalsWin(running, loading)
		defer cancel()
	}
	giveUp := func() {
		for _, l := range owned {
			l.stop()
		}
	}
	defer giveUp()
	context.AfterFunc(ctx, giveUp) // as the loader may ignore ctx
	for _, l := range owned {
		if l.junk != nil {
			c.cfg.OnError(l.junk)
		}
	}
	if len(owned) > 1 {
		ctx = context.WithValue(ctx, inBatch{}, true)
	}

	loaded, err := c.callLoader(ctx, from, keys)
	if ctx.Err() != nil && running.Err() == nil {
		err = nil // a caller who is still waiting reads what the rivals stored
	}
	for _, t := range loading {
		result, ok := loaded[t.key]
		if !ok {
			continue
		}
		if unstorable := c.store(t.lease, result); unstorable != nil {
			err = cmp.Or(err, flight.BatchFailure(unstorable))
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

// untilRivalsWin returns a context that also ends once a lease of turns is overdue,
// and others have stored a result for every key. It ends the wait for a load that hangs.
func (c *Cache[V]) untilRivalsWin(ctx context.Context, turns []turn[V]) (context.Context, context.CancelFunc) {
	var age time.Duration
	for _, t := range turns {
		if t.lease != nil {
			age = max(age, time.Since(t.lease.began))
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	overdue := time.AfterFunc(c.overdueAfter-age, func() {
		defer cancel()
		for len(turns) > 0 {
			if r, err := c.read(ctx, (*store).peek, turns[0].key); err == nil && r.gap == nil {
				turns = turns[1:]
			} else if !redisconn.Sleep(ctx, renewEvery) {
				return
			}
		}
	})
	return ctx, func() {
		overdue.Stop()
		cancel()
	}
}
