package redistier

import (
	"context"
	"errors"
	"time"

	"github.com/shardlru/shardlru"
)

// spareTTL is how long a value is kept that was loaded while Redis failed.
const spareTTL = time.Second

// A turn names the work on one lease: loading under it, or waiting for it.
// Sharing by key alone would fail:
//
//  1. A takes the lease, and its loader reads the old row.
//  2. Another process updates the row and deletes the key, and so the lease.
//  3. B, in A's process, finds the key absent, joins A, and gets the old row.
//
// As it is, B joins A only if its own read found A's token.
type turn struct{ key, token string }

// An outcome is the end of a turn. The zero value means: read the key again.
type outcome[V any] struct {
	value  V
	loaded bool
	fault  error // Redis failed before the load
}

// GetOrLoad returns the value of key. On a miss, one caller among all processes
// runs its loader, on another goroutine, and stores the result; the others wait
// for that, each under its own context. If the loader fails or its process dies,
// a caller in another process takes over. A value that does not decode is
// replaced.
//
// As in [shardlru.Cache.GetOrLoad], the loader's context has the first caller's
// values and is cancelled once every caller in this process has left, errors
// are not cached, and a panic is returned as a [*shardlru.PanicError].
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
	return c.load(ctx, key, loader)
}

func (c *Cache[V]) load(ctx context.Context, key string, loader func(context.Context, string) (V, error)) (V, error) {
	for {
		value, gap, err := c.read(ctx, key)
		if gap == nil {
			if _, panicked := errors.AsType[*shardlru.PanicError](err); err == nil || panicked {
				return value, err
			}
			return c.loadAlone(ctx, key, loader, err)
		}
		out, err := c.turns.GetOrLoad(ctx, turn{key, gap.token}, func(ctx context.Context, _ turn) (outcome[V], error) {
			switch {
			case gap.found.kind == kindLease:
				c.await(ctx, key, gap.token)
			case !gap.used.Swap(true):
				return c.loadLeased(ctx, key, loader, gap)
			}
			return outcome[V]{}, nil
		})
		switch {
		case out.loaded || err != nil:
			return out.value, err
		case out.fault != nil:
			return c.loadAlone(ctx, key, loader, out.fault)
		}
	}
}

// await returns when the lease of token may have ended.
func (c *Cache[V]) await(ctx context.Context, key, token string) {
	changed := c.watches.add(key)
	defer c.watches.remove(key, changed)
	// The read that found the lease came before the watch.
	if _, gap, _ := c.read(ctx, key); gap != nil && gap.token == token {
		select {
		case <-changed:
		case <-ctx.Done():
		case <-time.After(min(gap.found.ttl+time.Millisecond, renewEvery)): // Redis may be late to expire it
		}
	}
}

// loadLeased fills gap, unless the key has changed since it was read.
func (c *Cache[V]) loadLeased(ctx context.Context, key string, loader func(context.Context, string) (V, error), gap *vacancy) (out outcome[V], err error) {
	ctx, cancel := c.untilClose(ctx)
	defer cancel()
	l, err := c.claim(ctx, key, gap)
	if l == nil {
		return outcome[V]{fault: err}, nil
	}
	defer l.end()
	if gap.err != nil {
		c.cfg.OnError(gap.err)
	}
	value, err := loader(ctx, key)
	if err != nil {
		return out, err
	}
	data, err := c.encode(key, value)
	if err != nil {
		return out, err
	}
	if err := l.fill(ctx, data, c.cfg.TTL); err != nil && ctx.Err() == nil {
		c.cfg.OnError(err)
	}
	return outcome[V]{value: value, loaded: true}, nil
}

// loadAlone loads key without Redis, which has just failed with fault.
func (c *Cache[V]) loadAlone(ctx context.Context, key string, loader func(context.Context, string) (V, error), fault error) (value V, err error) {
	if c.open.Err() != nil {
		return value, keyError("load", key, errClosed)
	}
	if ctx.Err() != nil {
		return value, ctx.Err()
	}
	return c.spare.GetOrLoad(ctx, key, func(ctx context.Context, key string) (V, error) {
		ctx, cancel := c.untilClose(ctx)
		defer cancel()
		c.cfg.OnError(fault)
		return loader(ctx, key)
	})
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
