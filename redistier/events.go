package redistier

import (
	"fmt"
	"runtime/debug"
	"sync"

	"github.com/shardlru/shardlru"
)

type event[V any] struct {
	key   string
	value V
	why   shardlru.Reason
}

// An eventQueue moves OnEvict off the goroutine that caused the event, which
// may be the connection's reader. It has a goroutine only while it has events.
type eventQueue[V any] struct {
	onEvict func(string, V, shardlru.Reason)
	onError func(error)

	mu      sync.Mutex
	events  []event[V]
	running bool
}

func (q *eventQueue[V]) push(e event[V]) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.events = append(q.events, e)
	if !q.running {
		q.running = true
		go q.run()
	}
}

func (q *eventQueue[V]) pop() (e event[V], ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.events) == 0 {
		q.events, q.running = nil, false
		return e, false
	}
	e, q.events[0], q.events = q.events[0], event[V]{}, q.events[1:]
	return e, true
}

func (q *eventQueue[V]) run() {
	e, more := q.pop()
	defer func() {
		if more { // onEvict panicked or called runtime.Goexit
			go q.run()
			q.onError(fmt.Errorf("redistier: OnEvict panicked for %q: %v\n%s", e.key, recover(), debug.Stack()))
		}
	}()
	for ; more; e, more = q.pop() {
		q.onEvict(e.key, e.value, e.why)
	}
}
