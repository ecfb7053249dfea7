package shardlru

import (
	"context"
	"sync"
	"sync/atomic"
)

// A loader may ask the cache for other keys. Its context then names its load,
// which lets the cache see two kinds of deadlock coming:
//
//   - It asks for a key that it, or a load outside it, is loading. That is an
//     error.
//   - It would join a load that is waiting for it. With batches that needs no
//     cycle among the keys: [a, d] needs b, while [b, c] needs d. It then loads
//     the key for itself, and the other load is the one that stores it.

type nesting[K comparable, V any] struct {
	outer *load[K, V] // the running load whose loader asked for this one, or nil

	// tag is what the loader's context holds. It is emptied when the load lands,
	// so that a context which is kept does not keep the values.
	tag *atomic.Pointer[load[K, V]]

	awaits map[*load[K, V]]int // what this one's loader waits for; under loadState.mu

	keysOnce sync.Once
	keys     map[K]bool
}

// nest places l inside the load that ctx names, and returns a context that names l.
func (c *Cache[K, V]) nest(ctx context.Context, l *load[K, V]) context.Context {
	if tag, ok := ctx.Value(c.loads.id).(*atomic.Pointer[load[K, V]]); ok && !l.refresh {
		l.outer = tag.Load()
	}
	l.tag = new(atomic.Pointer[load[K, V]])
	l.tag.Store(l)
	return context.WithValue(ctx, c.loads.id, l.tag)
}

// covers reports whether l or a load outside it is loading key. l may be nil.
func (l *load[K, V]) covers(key K) bool {
	for ; l != nil; l = l.outer {
		l.keysOnce.Do(func() {
			l.keys = make(map[K]bool, len(l.flights))
			for _, f := range l.flights {
				l.keys[f.key] = true
			}
		})
		if l.keys[key] && l.tag.Load() != nil {
			return true
		}
	}
	return false
}

// beginWait notes that the loader of outer waits for l, unless l is already
// waiting for outer. A nil outer is a caller that nothing waits for.
func (ls *loadState[K, V]) beginWait(outer, l *load[K, V]) (ok bool) {
	if outer == nil {
		return true
	}
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if l.reachesLocked(outer, map[*load[K, V]]bool{}) {
		return false
	}
	if outer.awaits == nil {
		outer.awaits = map[*load[K, V]]int{}
	}
	outer.awaits[l]++
	return true
}

func (ls *loadState[K, V]) endWait(outer, l *load[K, V]) {
	if outer == nil {
		return
	}
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if outer.awaits[l]--; outer.awaits[l] == 0 {
		delete(outer.awaits, l)
	}
}

func (l *load[K, V]) reachesLocked(target *load[K, V], seen map[*load[K, V]]bool) bool {
	seen[l] = true
	for next := range l.awaits {
		if !seen[next] && next.reachesLocked(target, seen) {
			return true
		}
	}
	return l == target
}
