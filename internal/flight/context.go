package flight

import (
	"context"
	"sync"
	"time"

	"github.com/shardlru/shardlru/internal/container/list"
	"github.com/shardlru/shardlru/internal/flight/gated"
)

// A loadContext is what a loader is given. It has the values of the call that started the
// load, and the load's own deadline and cancellation. Package context would take five
// allocations and a timer to build that.
//
// It is allocated apart from its load, so that a loader which keeps its context keeps
// neither the loaded values nor the cache.
type loadContext struct {
	values   context.Context
	deadline time.Time // zero: none

	mu       sync.Mutex
	load     *load // nil once the loader has returned
	err      error
	done     chan struct{} // nil until it is asked for
	children list.List[child]
}

// A child is a function that waits for a loadContext to end.
type child struct {
	link list.Link[child]
	run  func()
}

// running returns the load, or nil once its loader has returned.
func (c *loadContext) running() *load {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.load != nil {
		c.load.pin()
	}
	return c.load
}

func (c *loadContext) forgetLoad() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.load = nil
}

func (c *loadContext) Deadline() (time.Time, bool) { return c.deadline, !c.deadline.IsZero() }

func (c *loadContext) Done() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.done == nil {
		c.done = make(chan struct{})
		if c.err != nil {
			close(c.done)
		}
	}
	return c.done
}

func (c *loadContext) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}

func (c *loadContext) Value(key any) any {
	if key == (gated.Key{}) {
		return c
	}
	return context.WithoutCancel(c.values).Value(key) // which hides the caller's context.Cause
}

// AfterFunc lets package context derive from c with no goroutine to watch it.
func (c *loadContext) AfterFunc(f func()) (stop func() bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	waiting := &child{run: f}
	if c.err == nil {
		c.children.Push(&waiting.link, waiting)
	} else {
		go f()
	}
	return func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		stopped := waiting.link.Listed()
		if stopped {
			c.children.Remove(&waiting.link)
		}
		return stopped
	}
}

// String keeps a context that is logged from being read without its lock.
func (c *loadContext) String() string { return "shardlru.loadContext" }

// end ends c with err, and reports false if it had ended already. It may be called under
// any lock.
func (c *loadContext) end(err error) (first bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return false
	}
	c.err = err
	if c.done != nil {
		close(c.done)
	}
	for waiting := range c.children.All {
		c.children.Remove(&waiting.link)
		go waiting.run()
	}
	return true
}
