package redistier

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru/redistier/internal/redisconn"
)

const (
	leaseTTL   = 3 * time.Second // how long a dead holder delays the others
	renewEvery = leaseTTL / 3

	// A cache that is busy with very many keys takes longer leases, or else
	// their renewals would be late, and would crowd out the other calls.
	leaseTTLPerKey = 5 * time.Millisecond
	maxLeaseTTL    = 30 * time.Second

	// overdueAfter is the age at which a rival may take over a lease. It doubles
	// with each takeover, so that a load which is only slow has few rivals.
	overdueAfter = time.Minute
)

// A lease is the right to fill a key. A goroutine of its own claims, renews and
// ends it, so that happens on time whatever the loader and the callers do.
type lease[V any] struct {
	key, token string
	junk       error // what was wrong with the value that it replaced
	began      time.Time

	claimed chan struct{} // closed when won and fault may be read
	won     bool
	fault   error

	owner  atomic.Pointer[context.Context] // of the load that took it; set once
	result atomic.Pointer[outcome[V]]      // set once

	wanted context.Context // once it is done, the result is stored or the lease given up
	stop   context.CancelFunc
	ended  chan struct{} // closed when Redis knows of that
}

// claim returns the lease for gap, and whether this call began to claim it. If
// so, the caller must see that a load takes it, or else call abandon.
func (c *Cache[V]) claim(key string, gap *vacancy[V]) (l *lease[V], first bool) {
	gap.once.Do(func() {
		l := &lease[V]{
			key: key, token: tokenFor(gap.found), junk: gap.junk, began: time.Now(),
			claimed: make(chan struct{}), ended: make(chan struct{}),
		}
		l.wanted, l.stop = context.WithCancel(c.open)
		gap.lease, first = l, true

		c.mu.Lock()
		defer c.mu.Unlock()
		if c.open.Err() != nil {
			l.fault = errClosed
			close(l.claimed)
			close(l.ended)
			return
		}
		c.leases[l.token] = l
		go c.keep(l, gap.found)
	})
	return gap.lease, first
}

// ownLease returns the lease of token if this cache has it, and otherwise nil.
func (c *Cache[V]) ownLease(token string) *lease[V] {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.leases[token]
}

// leaseLife returns how long a lease that is claimed or renewed now should last.
func (c *Cache[V]) leaseLife() time.Duration {
	keys := c.fetches.len()
	c.mu.Lock()
	defer c.mu.Unlock()
	return min(max(time.Duration(keys+len(c.leases))*leaseTTLPerKey, leaseTTL), maxLeaseTTL)
}

// keep takes l through its whole life in Redis.
func (c *Cache[V]) keep(l *lease[V], found record) {
	life := c.leaseLife()
	won, err := c.redis.claim(l.wanted, l.key, l.token, life, found)
	if l.won = won; !errors.Is(err, context.Canceled) {
		l.fault = err
	}
	close(l.claimed)

	var stored bool
	var unstored error
	if l.won {
		c.renew(l, life)
		stored, unstored = c.storeResult(l)
	}
	l.stop()
	if !stored && (l.won || l.fault != nil) { // a claim that failed may still have been granted
		_ = c.redis.release(l.key, l.token) // at worst, the lease runs out
	}

	c.mu.Lock()
	delete(c.leases, l.token)
	c.mu.Unlock()
	close(l.ended)
	if unstored != nil {
		c.report(unstored)
	}
}

// renew returns when l is no longer wanted. It ignores faults: the worst that
// follows is a lease that runs out.
func (c *Cache[V]) renew(l *lease[V], life time.Duration) {
	patience := c.overdueAfter << min(takeovers(l.token), 16)
	for redisconn.Sleep(l.wanted, life/3) {
		life = c.leaseLife()
		_ = c.redis.renew(l.key, l.token, life, time.Since(l.began) >= patience)
	}
}

// storeResult puts the result of l in its place, if it is one that Redis keeps.
func (c *Cache[V]) storeResult(l *lease[V]) (stored bool, err error) {
	switch result := l.result.Load(); {
	case result == nil:
		return false, nil
	case !result.absent():
		err = c.redis.fill(l.key, l.token, result.data, c.cfg.TTL)
	case c.cfg.Local.NotFoundTTL > 0:
		err = c.redis.markAbsent(l.key, l.token, c.cfg.Local.NotFoundTTL)
	default:
		return false, nil
	}
	return err == nil, err
}

// take makes the load of ctx the owner of l, unless it has one.
func (l *lease[V]) take(ctx context.Context) bool { return l.owner.CompareAndSwap(nil, &ctx) }

// abandon gives up l, unless a load has taken it.
func (l *lease[V]) abandon() {
	if l.take(l.wanted) {
		l.stop()
	}
}

// over reports whether l is ending, or about to.
func (l *lease[V]) over() bool {
	owner := l.owner.Load()
	return l.wanted.Err() != nil || owner != nil && (*owner).Err() != nil
}

// settle ends l with result, unless it has one.
func (l *lease[V]) settle(result outcome[V]) {
	l.result.CompareAndSwap(nil, &result)
	l.stop()
}

// awaitEnd waits until Redis knows that the leases which are ending have ended,
// so that the caller's next call does not find them.
func (c *Cache[V]) awaitEnd(ctx context.Context, leases []*lease[V]) {
	ctx, cancel := c.redis.Bound(ctx)
	defer cancel()
	for _, l := range leases {
		if !l.over() {
			continue
		}
		select {
		case <-l.ended:
		case <-ctx.Done():
			return
		}
	}
}

// awaitClaim returns whether l was won, or else the fault, if there was one.
func (c *Cache[V]) awaitClaim(ctx context.Context, l *lease[V]) (won bool, fault error) {
	ctx, cancel := c.redis.Bound(ctx)
	defer cancel()
	select {
	case <-l.claimed:
		return l.won, l.fault
	case <-ctx.Done():
		return false, keyError("lease", l.key, context.Cause(ctx))
	}
}
