// Package spin has a mutex for critical sections that last a fraction of a microsecond.
package spin

import (
	"sync"

	"github.com/shardlru/shardlru/internal/cpu/inline"
)

// A Mutex is a [sync.Mutex] that always spins for a moment before it blocks.
//
// A sync.Mutex spins only if its core has no other goroutine to run, and in a busy server
// it has. The waiter then goes to the back of a long queue, to save a wait that is shorter
// than the switch. With 64 goroutines on two cores, that cost Compute a fifth of its rate.
type Mutex struct{ sync.Mutex }

// Lock locks m.
func (m *Mutex) Lock() {
	inline.Do4(func() {
		if !m.TryLock() {
			m.wait()
		}
	})
}

// The pauses between tries, in turns of an empty loop. Together they last a few
// microseconds, about as long as a sync.Mutex spins. Shorter ones would pull the mutex's
// cache line away from its holder all the time.
const firstPause, lastPause = 64, 4096

func (m *Mutex) wait() {
	for pause := firstPause; pause <= lastPause; pause *= 2 {
		for range pause {
			continue
		}
		if m.TryLock() {
			return
		}
	}
	m.Mutex.Lock()
}
