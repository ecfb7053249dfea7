package flight

import (
	"context"
	"sync"
	"sync/atomic"
)

// A loader may ask this cache or another for more keys. Its context then names
// its load, which shows two kinds of deadlock coming:
//
//   - It would join a load that is waiting for it. That takes no cycle among the
//     keys: the batch [1, 2] needs 3, and 3 needs 2. So it loads the key again.
//   - Every key of a load around it has been asked for again. Each of those keys
//     is then needed by one of them, which is a true cycle, and an error. Loading
//     again and again round a cycle always comes to this.

// A node is a load of any cache, in the graph of who waits for whom.
type node struct {
	outer    *node       // the load whose loader started this one, or nil
	detached atomic.Bool // the call that started it has returned
	returned atomic.Bool // its loader has
	pinned   atomic.Bool // its call must not be used again; see reuse.go
	load     interface{ nodeOf() *node }
	awaits   map[*node]int // what its loader waits for, and how many times over
}

// graph guards the awaits of every node. Only calls made by loaders take it. It
// may be taken with a part of a cache locked.
var graph sync.Mutex

// runningNode returns the load whose loader was given ctx, or nil.
func runningNode(ctx context.Context) *node {
	c, ok := ctx.Value(contextKey{}).(*loadContext)
	if !ok {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.node != nil {
		c.node.pinned.Store(true)
	}
	return c.node
}

// leftBehind reports whether the call that started n has returned, or the one that
// started a load around it. A loader's own call may never return, as its load goes
// on for as long as anyone wants the key, and a refresh for ever.
func (n *node) leftBehind() bool {
	for ; n != nil; n = n.outer {
		if n.detached.Load() {
			return true
		}
	}
	return false
}

// beginWait notes that n waits for other, unless other is waiting for n.
func (n *node) beginWait(other *node) (ok bool) {
	graph.Lock()
	defer graph.Unlock()
	if other == n || len(other.awaits) > 0 && other.reaches(n, map[*node]bool{}) {
		return false
	}
	if n.awaits == nil {
		n.awaits = map[*node]int{}
	}
	n.awaits[other]++
	return true
}

func (n *node) endWait(other *node) {
	graph.Lock()
	defer graph.Unlock()
	if n.awaits[other]--; n.awaits[other] == 0 {
		delete(n.awaits, other)
	}
}

func (n *node) reaches(target *node, seen map[*node]bool) bool {
	seen[n] = true
	for next := range n.awaits {
		if next == target || !seen[next] && next.reaches(target, seen) {
			return true
		}
	}
	return false
}

func (l *Load[K, V]) nodeOf() *node { return &l.node }

// around yields the loads of c's cache that c was made for, from the inside out.
func (c *call[K, V]) around(yield func(*Load[K, V]) bool) {
	for n := c.outer; n != nil && !n.returned.Load(); n = n.outer {
		if l, ok := n.load.(*Load[K, V]); ok && l.group == c.group && !yield(l) {
			return
		}
		if n.detached.Load() {
			return
		}
	}
}

// closesCycle reports whether c's keys, and those of the loads between, include
// all the keys of some load around c.
func (c *call[K, V]) closesCycle() bool {
	var between []map[K]bool
	for l := range c.around {
		keys := l.keySet()
		again := map[K]bool{}
		for i := range c.keys {
			if key := c.keys[i].Key.Key; keys[key] {
				again[key] = true
			}
		}
		// With none of c's keys among them, an earlier call would have found it.
		if len(again) > 0 {
			for _, inner := range between {
				for key := range inner {
					if keys[key] {
						again[key] = true
					}
				}
			}
			if len(again) == len(keys) {
				return true
			}
		}
		between = append(between, keys)
	}
	return false
}

// keySet returns the keys that l is loading.
func (l *Load[K, V]) keySet() map[K]bool {
	if keys := l.keyCache.Load(); keys != nil {
		return *keys
	}
	keys := map[K]bool{}
	for a := range l.attempts {
		keys[a.Key.Key] = true
	}
	l.keyCache.Store(&keys)
	return keys
}
