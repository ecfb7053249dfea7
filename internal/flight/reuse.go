package flight

import "sync"

// A call takes over 500 bytes, which is more than twice all else that a miss
// allocates. So a call that has had nothing to do with any other is used again,
// once its caller and its load's goroutine have both let go of it. Whatever gives
// anyone else a pointer into a call pins it, and leaves it to the collector:
//
//   - Another call finds its flight, or it finds another's.
//   - Its loader makes a call with its context.
//   - Its timer fires.

// pools hold a group's spare memory. They are allocated apart from the group, as
// the runtime keeps a used pool alive.
type pools struct {
	calls  sync.Pool // of empty *call
	tables sync.Pool // of empty *table
}

// maxReusedKeys keeps one huge batch from leaving its memory in the pool.
const maxReusedKeys = 64

// newCall returns a call for keys, which its caller must let go of.
func (g *Group[K, V]) newCall(keys []Key[K], mode Mode, loader Loader[K, V]) *call[K, V] {
	c, ok := g.pools.calls.Get().(*call[K, V])
	if !ok {
		c = new(call[K, V])
		c.keys, c.entry = c.one[:0], c.enter
	}
	if len(keys) > cap(c.keys) {
		c.keys = make([]request[K, V], len(keys))
	}
	c.group, c.mode, c.loader, c.keys = g, mode, loader, c.keys[:len(keys)]
	for i, key := range keys {
		c.keys[i].Key = key
	}
	return c
}

// letGo ends the use of c by its caller, or by its load's goroutine.
func (c *call[K, V]) letGo() {
	if c.others.Add(-1) >= 0 || c.pinned.Load() || len(c.keys) > maxReusedKeys {
		return
	}
	pool, keys, entry := &c.group.pools.calls, c.keys, c.entry
	if cap(keys) > len(c.one) {
		clear(keys)
	}
	*c = call[K, V]{}
	c.keys, c.entry = keys, entry
	pool.Put(c)
}

// enter is the function of the load's goroutine, and of its timer too, which saves
// an allocation. The first to come runs the loader.
func (c *call[K, V]) enter() {
	if c.group.opts.Timeout > 0 && c.begun.Swap(true) {
		c.timeOut()
		return
	}
	if !c.group.opts.FinishOnCaller || c.loader.Many != nil {
		growStack(0)
	}
	c.run()
	c.letGo()
}

// growStack makes a new goroutine grow its stack now. The cost of that follows the
// number of frames, so it is about half of what it would be deep in a store.
//
//go:noinline
func growStack(i int) byte {
	if i == 0 {
		return 0
	}
	var frame [4 << 10]byte
	frame[i] = 1
	return frame[i/2]
}
