package flight

import (
	"context"
	"errors"
	"sync"
	"time"
)

// A loadContext is what a loader is given. It has the values of the caller that
// started the load, and the load's own deadline and cancellation.
//
// Building that from package context takes five allocations, so it is put off
// until the loader calls Done. From then on a standard context stands behind this
// one, and those derived from it need no goroutine to follow it.
type loadContext struct {
	values   context.Context
	deadline time.Time // zero: none

	mu sync.Mutex

	// node is nil once the loader has returned, so that a context which is kept
	// keeps neither the loaded values nor the cache.
	node *node

	err       error
	std       context.Context
	cancelStd context.CancelFunc
}

// contextKey is the key under which a loadContext finds itself.
type contextKey struct{}

func (c *loadContext) Deadline() (time.Time, bool) { return c.deadline, !c.deadline.IsZero() }

func (c *loadContext) Done() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.std == nil {
		cancelled := errors.Is(c.err, context.Canceled)
		if values := context.WithoutCancel(c.values); cancelled || c.deadline.IsZero() {
			c.std, c.cancelStd = context.WithCancel(values)
		} else {
			c.std, c.cancelStd = context.WithDeadline(values, c.deadline)
		}
		if cancelled {
			c.cancelStd()
		}
	}
	return c.std.Done()
}

func (c *loadContext) Err() error {
	c.mu.Lock()
	std, err := c.std, c.err
	c.mu.Unlock()
	if std == nil {
		return err
	}
	if err != nil {
		<-std.Done() // its timer may fire a moment after the load's
	}
	return std.Err()
}

func (c *loadContext) Value(key any) any {
	if key == (contextKey{}) {
		return c
	}
	c.mu.Lock()
	std := c.std
	c.mu.Unlock()
	if std == nil {
		return context.WithoutCancel(c.values).Value(key)
	}
	return std.Value(key)
}

// String keeps a context that is logged from being read without its lock.
func (c *loadContext) String() string { return "shardlru.loadContext" }

// end ends the context with context.Canceled, or with context.DeadlineExceeded
// if its deadline has passed. Only the first call counts. It runs no user function.
func (c *loadContext) end(err error) {
	c.mu.Lock()
	if c.err == nil {
		if c.err = err; c.std != nil && errors.Is(err, context.Canceled) {
			c.cancelStd()
		}
	}
	c.mu.Unlock()
}
