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

// nesting is a load's place in the graph of who waits for whom, which spans all caches.
type nesting struct {
	outer    *load         // the load whose loader started this one, or nil
	depth    int32         // how many loads are around it
	cascade  *cascade      // nil unless it is a refresh, or follows from one
	detached atomic.Bool   // the call that started it has returned
	returned atomic.Bool   // its loader has
	awaits   map[*load]int // what its loader waits for, and how many times over
	awaited  int           // how many such waits are for it
}

// A name stands for one key of one cache, where the keys of several caches meet.
type name struct {
	group *group
	key   any
}

// keyNames returns the names of the keys that l loads.
func (l *load) keyNames() (names []name) {
	for r := range l.attempts {
		names = append(names, name{l.group, r.item.key()})
	}
	return names
}

// nestIn notes the load whose loader makes the call, which may be nil.
func (l *load) nestIn(outer *load) {
	if outer != nil {
		l.outer, l.depth, l.cascade = outer, outer.depth+1, outer.cascade
	}
}

// leftBehind reports whether the call that started l has returned, or the one that
// started a load around it. A loader's own call may never return, as its load goes on for
// as long as anyone wants the key, and a refresh for ever.
func (l *load) leftBehind() bool {
	for ; l != nil; l = l.outer {
		if l.detached.Load() {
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
func (c *call) closesCycle() bool {
	outermost := c.depth
	for _, r := range c.requests {
		s := c.group.stripeOf(r.hash)
		s.mu.Lock()
		if f := r.item.lastFlight(); f != nil {
			outermost = min(outermost, f.depth)
		}
		s.mu.Unlock()
	}
	if outermost == c.depth {
		return false
	}
	asked := map[name]bool{}
	for _, r := range c.requests {
		asked[name{c.group, r.item.key()}] = true
	}
	var unlisted []*load // loads between whose keys are not in asked yet, as a batch may have many
	most := len(asked)
	for l := c.outer; l != nil && l.depth >= outermost && !l.returned.Load(); l = l.outer {
		if int(l.size) <= most {
			for _, between := range unlisted {
				for _, key := range between.keyNames() {
					asked[key] = true
				}
			}
			unlisted = unlisted[:0]
			if !slices.ContainsFunc(l.keyNames(), func(key name) bool { return !asked[key] }) {
				return true
			}
		}
		if l.detached.Load() { // the loads further out no longer wait for it
			break
		}
		unlisted, most = append(unlisted, l), most+int(l.size)
	}
	return false
}

// graph guards the waits of every load. Only calls made by loaders take it. It may be
// taken with a stripe locked.
var graph sync.Mutex

// beginWait notes that l waits for other, unless other is waiting for l.
func (l *load) beginWait(other *load) (ok bool) {
	graph.Lock()
	defer graph.Unlock()
	if other == l || l.awaited > 0 && len(other.awaits) > 0 && other.reaches(l, map[*load]bool{}) {
		return false
	}
	if l.awaits == nil {
		l.awaits = map[*load]int{}
	}
	l.awaits[other]++
	other.awaited++
	return true
}

func (l *load) endWait(other *load) {
	graph.Lock()
	defer graph.Unlock()
	l.awaits[other]--
	other.awaited--
	if l.awaits[other] == 0 {
		delete(l.awaits, other)
	}
}

func (l *load) reaches(target *load, seen map[*load]bool) bool {
	seen[l] = true
	for next := range l.awaits {
		if next == target || !seen[next] && next.reaches(target, seen) {
			return true
		}
	}
	return false
}
