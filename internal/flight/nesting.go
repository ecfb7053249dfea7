package flight

import (
	"slices"
	"sync"
	"sync/atomic"
)

// A loader may ask this cache or another for more keys. Its context then names its load,
// which shows two kinds of deadlock coming:
//
//   - It would join a load that is waiting for it. That takes no cycle among the keys:
//     the batch [1, 2] needs 3, and 3 needs 2. So it loads the key again.
//   - Every key of a load around it has been asked for again. Each of those keys is then
//     needed by one of them, which is a true cycle, and an error. Loading again and again
//     round a cycle always comes to this.

// A node is a load of any cache, in the graph of who waits for whom.
type node struct {
	outer    *node       // the load whose loader started this one, or nil
	depth    int32       // how many loads are around it
	size     int32       // how many keys it loads
	cascade  *cascade    // nil unless it is a refresh, or follows from one
	detached atomic.Bool // the call that started it has returned
	returned atomic.Bool // its loader has
	names    interface{ keyNames() []name }
	awaits   map[*node]int // what its loader waits for, and how many times over
	awaited  int           // how many such waits are for it
}

// A name stands for one key of one cache, where the keys of several caches meet.
type name struct {
	group uint64
	key   any
}

func (g *Group[K, V]) nameOf(key K) name { return name{g.id, key} }

// keyNames returns the names of the keys that l loads.
func (l *load[K, V]) keyNames() (names []name) {
	for r := range l.attempts {
		names = append(names, l.group.nameOf(r.Key.Key))
	}
	return names
}

// nestIn notes the load whose loader makes the call, which may be nil.
func (n *node) nestIn(outer *node) {
	if outer != nil {
		n.outer, n.depth, n.cascade = outer, outer.depth+1, outer.cascade
	}
}

// leftBehind reports whether the call that started n has returned, or the one that
// started a load around it. A loader's own call may never return, as its load goes on for
// as long as anyone wants the key, and a refresh for ever.
func (n *node) leftBehind() bool {
	for ; n != nil; n = n.outer {
		if n.detached.Load() {
			return true
		}
	}
	return false
}

// closesCycle reports whether c's keys, and those of the loads between, include all the
// keys of some load around c.
//
// That load has a flight for one of c's keys, or else an earlier call would have found the
// cycle. So the search goes no further out than those flights, and a chain of distinct
// keys takes linear time.
func (c *call[K, V]) closesCycle() bool {
	outermost := c.depth
	for i := range c.keys {
		s := c.group.stripeOf(c.keys[i].Hash)
		s.mu.Lock()
		if f := s.flights.Get(c.keys[i].Key.Key); f != nil {
			outermost = min(outermost, f.depth)
		}
		s.mu.Unlock()
	}
	if outermost == c.depth {
		return false
	}
	asked := map[name]bool{}
	for i := range c.keys {
		asked[c.group.nameOf(c.keys[i].Key.Key)] = true
	}
	var unlisted []*node // loads between whose keys are not in asked yet, as a batch may have many
	most := len(asked)
	for n := c.outer; n != nil && n.depth >= outermost && !n.returned.Load(); n = n.outer {
		if int(n.size) <= most {
			for _, between := range unlisted {
				for _, key := range between.names.keyNames() {
					asked[key] = true
				}
			}
			unlisted = unlisted[:0]
			if !slices.ContainsFunc(n.names.keyNames(), func(key name) bool { return !asked[key] }) {
				return true
			}
		}
		if n.detached.Load() { // the loads further out no longer wait for it
			break
		}
		unlisted, most = append(unlisted, n), most+int(n.size)
	}
	return false
}

// graph guards the waits of every node. Only calls made by loaders take it. It may be
// taken with a stripe locked.
var graph sync.Mutex

// beginWait notes that n waits for other, unless other is waiting for n.
func (n *node) beginWait(other *node) (ok bool) {
	graph.Lock()
	defer graph.Unlock()
	if other == n || n.awaited > 0 && len(other.awaits) > 0 && other.reaches(n, map[*node]bool{}) {
		return false
	}
	if n.awaits == nil {
		n.awaits = map[*node]int{}
	}
	n.awaits[other]++
	other.awaited++
	return true
}

func (n *node) endWait(other *node) {
	graph.Lock()
	defer graph.Unlock()
	n.awaits[other]--
	other.awaited--
	if n.awaits[other] == 0 {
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
