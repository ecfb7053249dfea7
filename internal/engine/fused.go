package engine

import (
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/words"
)

// These methods each do the work of several others, for the calls that a cache
// spends its time in. The compiler inlines too little to fuse them itself.

// Get is Find, Touch and Value.
func (e *Engine[K, V]) Get(key K, hash uint32) (value V, ok bool) {
	i, ctrl := e.guess(hash)
	if i == 0 || e.nodes[i].key.V != key {
		if i == 0 && e.final(ctrl) {
			return value, false
		}
		if i = e.Find(key, hash); i == 0 {
			return value, false
		}
	}
	value = e.nodes[i].value.V
	if !e.logUse(i) {
		e.Touch(i)
	}
	return value, true
}

// Swap is Find, Update and Touch, in an engine without weights or times. It
// returns what the entry held, or false if there is none.
func (e *Engine[K, V]) Swap(key K, hash uint32, value V) (oldKey K, old V, ok bool) {
	i, ctrl := e.guess(hash)
	if i == 0 || e.nodes[i].key.V != key {
		if i == 0 && e.final(ctrl) {
			return oldKey, old, false
		}
		if i = e.Find(key, hash); i == 0 {
			return oldKey, old, false
		}
	}
	n := &e.nodes[i]
	oldKey, old = n.key.V, n.value.V
	switch {
	case !e.shared:
		if n.value.V = value; !e.logUse(i) {
			e.Touch(i)
		}
		return oldKey, old, true
	case words.Single[V]():
		words.Store(&n.value, value, e.valueMask)
	default:
		e.updateShared(i, value, nil)
	}
	hit(&e.marks[i], e.marks[i].Load(), e.now.Load())
	return oldKey, old, true
}

// Renew is Update and Touch, in a Timed engine that has no weights and keeps only
// deadlines. The deadline must not be Never.
func (e *Engine[K, V]) Renew(i uint32, value V, deadline int64) {
	if !e.shared || !words.Single[V]() || deadline < e.deadlines[i] {
		e.Update(i, value, 1, &Life{Deadline: deadline})
		e.Touch(i)
		return
	}
	words.Store(&e.nodes[i].value, value, e.valueMask)
	atomic.StoreInt64(&e.deadlines[i], deadline)
	hit(&e.marks[i], e.marks[i].Load(), e.now.Load())
}

// Replace is Remove of entry i and then Insert, in an engine without weights.
// life must be nil if and only if the engine is not Timed.
func (e *Engine[K, V]) Replace(i uint32, key K, hash uint32, value V, life *Life) {
	e.withdraw(i)
	e.readmit(i, hash)
	if life != nil {
		e.renewLife(i, life)
	}
	e.publish(i, key, hash, value)
}
