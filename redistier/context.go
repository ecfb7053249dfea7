package redistier

import (
	"context"
	"sync"
	"time"
)

type (
	// inBatch is a key in the context of a loader that holds several leases.
	inBatch struct{}

	// lender is the key under which a borrowedContext gives the caller's own context.
	lender struct{}
)

// untilClose returns a context that Close cancels too.
func (c *Cache[V]) untilClose(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(c.open, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// loadContext adapts the user's LoadContext, which may be nil, to a context that is
// derived from a borrowedContext.
func loadContext(user func(context.Context) context.Context) func(context.Context) context.Context {
	if user == nil {
		return nil
	}
	return func(ctx context.Context) context.Context {
		values := user(ctx.Value(lender{}).(context.Context))
		if values == nil {
			values = context.Background()
		}
		return context.WithValue(values, inBatch{}, ctx.Value(inBatch{}))
	}
}

// A borrowedContext stands for a caller's context until the call returns. With
// LoadContext, the caller may then reuse its context. But a context that is derived
// from it can read it later, on another goroutine.
type borrowedContext struct {
	done <-chan struct{}

	mu     sync.RWMutex
	caller context.Context
}

func borrow(ctx context.Context) *borrowedContext {
	return &borrowedContext{done: ctx.Done(), caller: ctx}
}

func (b *borrowedContext) giveBack() {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.caller = ended
}

func (b *borrowedContext) Deadline() (time.Time, bool) { return time.Time{}, false }
func (b *borrowedContext) Done() <-chan struct{}       { return b.done }

func (b *borrowedContext) Err() error {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return b.caller.Err()
}

func (b *borrowedContext) Value(key any) any {
	b.mu.RLock()
	defer b.mu.RUnlock()
	if key == (lender{}) {
		return b.caller
	}
	return b.caller.Value(key)
}
