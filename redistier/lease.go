package redistier

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	leaseTTL   = 3 * time.Second // how long a dead holder delays the others
	renewEvery = leaseTTL / 3
)

// A lease is the right to fill a key. A goroutine that runs no user function
// keeps it, so it is given up on time even if the loader ignores its context.
type lease struct {
	redis      *store
	key, token string
	filled     atomic.Bool
	stop       context.CancelFunc
	ended      chan struct{}
}

// claim returns a lease that lasts until ctx is done or end is called. It
// returns nil if Redis fails or the key no longer holds what gap found.
func (c *Cache[V]) claim(ctx context.Context, key string, gap *vacancy) (*lease, error) {
	c.mu.Lock()
	if c.open.Err() != nil {
		c.mu.Unlock()
		return nil, errClosed
	}
	c.leases.Add(1)
	c.mu.Unlock()

	// Leaving before the reply would abandon a lease that Redis may have granted.
	won, err := c.redis.claim(context.WithoutCancel(ctx), key, gap.token, gap.found)
	if !won {
		c.leases.Done()
		return nil, err
	}
	l := &lease{redis: c.redis, key: key, token: gap.token, ended: make(chan struct{})}
	ctx, l.stop = context.WithCancel(ctx)
	go func() {
		defer c.leases.Done()
		l.keep(ctx)
	}()
	return l, nil
}

// keep ignores faults: the worst that follows is a lease that runs out.
func (l *lease) keep(ctx context.Context) {
	defer close(l.ended)
	tick := time.NewTicker(renewEvery)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			_ = l.redis.renew(ctx, l.key, l.token)
		case <-ctx.Done():
			if !l.filled.Load() {
				_ = l.redis.release(context.WithoutCancel(ctx), l.key, l.token)
			}
			return
		}
	}
}

// fill stores data in place of the lease, unless a write has come first.
func (l *lease) fill(ctx context.Context, data string, ttl time.Duration) error {
	err := l.redis.fill(ctx, l.key, l.token, data, ttl)
	l.filled.Store(err == nil)
	return err
}

// end gives up the lease, and waits until Redis knows.
func (l *lease) end() {
	l.stop()
	<-l.ended
}
