// Package event holds the departures that a call causes until the cache is
// consistent and unlocked, and then delivers them.
package event

import "sync"

type event[K, V any, R ~uint8] struct {
	key    K
	value  V
	reason R
}

// A Sink is a callback, and spare room for the batches that go to it.
type Sink[K, V any, R ~uint8] struct {
	Call  func(K, V, R)
	spare sync.Pool // of empty *[]event
}

// NewSink returns a sink for call, or nil if call is nil.
func NewSink[K, V any, R ~uint8](call func(K, V, R)) *Sink[K, V, R] {
	if call == nil {
		return nil
	}
	return &Sink[K, V, R]{Call: call}
}

// maxSpare keeps one huge batch from pinning its buffer.
const maxSpare = 1024

// A Batch is the events of one call. It is meant to live on the stack, where
// the first few events need no other memory.
type Batch[K, V any, R ~uint8] struct {
	Sink  *Sink[K, V, R] // nil: events are dropped
	n     int
	first [2]event[K, V, R]
	rest  *[]event[K, V, R]
}

// Add appends an event.
func (b *Batch[K, V, R]) Add(key K, value V, reason R) {
	if b.Sink != nil {
		b.add(event[K, V, R]{key, value, reason})
	}
}

func (b *Batch[K, V, R]) add(e event[K, V, R]) {
	if b.n < len(b.first) {
		b.first[b.n] = e
	} else {
		if b.rest == nil {
			b.rest, _ = b.Sink.spare.Get().(*[]event[K, V, R])
			if b.rest == nil {
				b.rest = new([]event[K, V, R])
			}
		}
		*b.rest = append(*b.rest, e)
	}
	b.n++
}

// Len returns the number of events.
func (b *Batch[K, V, R]) Len() int { return b.n }

// Deliver calls the sink with each event in order, as [Each] does, and empties
// the batch.
func (b *Batch[K, V, R]) Deliver() {
	if b.n > 0 {
		b.deliver()
	}
}

func (b *Batch[K, V, R]) deliver() {
	n, rest := b.n, b.rest
	b.n, b.rest = 0, nil
	if n == 1 {
		b.Sink.Call(b.first[0].key, b.first[0].value, b.first[0].reason)
		return
	}
	next := 0
	Each(func() bool {
		var e *event[K, V, R]
		if next < len(b.first) {
			e = &b.first[next]
		} else if next < n {
			e = &(*rest)[next-len(b.first)]
		} else {
			return false
		}
		next++
		b.Sink.Call(e.key, e.value, e.reason)
		return true
	})
	if rest != nil && cap(*rest) <= maxSpare {
		clear(*rest)
		*rest = (*rest)[:0]
		b.Sink.spare.Put(rest)
	}
}

// Each calls step until it returns false, even if some calls panic or exit the
// goroutine. The first panic then goes on, with its stack; later ones are
// dropped. A step must advance before it does anything that may panic.
func Each(step func() bool) { each(step, false) }

// EachOf calls f for each of items, as [Each] calls its step.
func EachOf[T any](items []T, f func(*T)) {
	next := 0
	Each(func() bool {
		if next == len(items) {
			return false
		}
		next++
		f(&items[next-1])
		return true
	})
}

// each takes a flag, and not a step wrapped in survive, because a closure passed
// to a recursive call escapes: every caller's Batch would move to the heap.
func each(step func() bool, failed bool) {
	done := false
	defer func() {
		if !done {
			each(step, true)
		}
	}()
	for !done {
		if failed {
			done = !survive(step)
		} else {
			done = !step()
		}
	}
}

func survive(step func() bool) (more bool) {
	more = true
	defer func() { _ = recover() }()
	return step()
}
