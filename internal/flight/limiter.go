package flight

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/container/list"
)

// maxQueued bounds the keys whose refreshes wait for a place, as each keeps its caller's context.
const maxQueued = 1 << 14

// A limiter bounds the refreshes that run at once, and queues the others. One that is hung does
// not count.
//
// Without the queue, a place would go to the first hit that found it free. A program that reads
// its keys in order would then refresh the same few for ever.
type limiter struct {
	clock *clock.Clock
	limit int

	mu      sync.Mutex
	places  list.List[place] // oldest first
	taken   int
	queue   []queued    // empty unless every place is taken
	keys    int         // in the queue
	offered int         // the refreshes that have competed for the queue since it last had room
	timer   *time.Timer // for when the oldest place is hung; nil while the queue is empty
	closed  bool
}

// A place is one refresh's share of the limit.
type place struct {
	link   list.Link[place]
	hungAt int64 // in real time
}

// A queued is a refresh that waits for a place. The store has marked its entries, so that no
// hit asks for them meanwhile.
type queued interface {
	size() int
	start(p *place)
	// drop lets hits ask for its keys again from the given time on.
	drop(until int64)
}

// acquire returns a place, or nil if all are taken.
func (m *limiter) acquire() *place {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance()
	if m.taken == m.limit {
		return nil
	}
	return m.take()
}

func (m *limiter) take() *place {
	p := &place{hungAt: clock.After(m.clock.Real(), hungAfter)}
	m.places.Push(&p.link, p)
	m.taken++
	return p
}

// release gives back p, which may be nil.
func (m *limiter) release(p *place) {
	if p == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if p.link.Listed() {
		m.places.Remove(&p.link)
		m.taken--
		m.advance()
	}
}

// enqueue adds q to the queue, and returns the refreshes that the caller must drop to make room.
//
// A full queue keeps a random sample of all that it was offered, by reservoir sampling. To turn
// away the newest or the oldest would again starve the same keys each time.
func (m *limiter) enqueue(q queued) (dropped []queued) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return nil
	}
	if m.keys < maxQueued {
		m.queue, m.keys = append(m.queue, q), m.keys+q.size()
		m.offered = len(m.queue)
		m.advance() // a place may have become free since acquire
		return nil
	}
	m.offered++
	i := rand.IntN(m.offered)
	if i >= len(m.queue) {
		return []queued{q}
	}
	dropped = append(dropped, m.queue[i])
	m.queue[i], m.keys = q, m.keys+q.size()-m.queue[i].size()
	for last := len(m.queue) - 1; m.keys-m.queue[last].size() >= maxQueued; last-- { // q was a larger batch
		dropped = append(dropped, m.queue[last])
		m.keys -= m.queue[last].size()
		m.queue[last], m.queue = nil, m.queue[:last]
	}
	return dropped
}

// advance frees the places of hung refreshes, and gives the free ones to the queue. m is locked.
func (m *limiter) advance() {
	now := m.clock.Real()
	for old := m.places.First(); old != nil && old.hungAt <= now; old = m.places.First() {
		m.places.Remove(&old.link)
		m.taken--
	}
	for len(m.queue) > 0 && m.taken < m.limit {
		next := m.queue[0]
		m.queue[0] = nil
		m.queue, m.keys = m.queue[1:], m.keys-next.size()
		go next.start(m.take()) // it locks stripes, and may read a user's clock
	}
	if len(m.queue) == 0 {
		m.clearQueue()
		return
	}
	untilHung := time.Duration(m.places.First().hungAt - now)
	if m.timer != nil {
		m.timer.Reset(untilHung)
		return
	}
	m.timer = time.AfterFunc(untilHung, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.advance()
	})
}

func (m *limiter) clearQueue() {
	if m.timer != nil {
		m.timer.Stop()
	}
	m.queue, m.keys, m.timer = nil, 0, nil
}

// close empties the queue for good. Its entries stay marked, as a closed cache refreshes nothing.
func (m *limiter) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	m.clearQueue()
}
