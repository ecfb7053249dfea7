package memory

import (
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A linked is the least that a lookout takes for a cache.
type linked struct{ capacity atomic.Int64 }

func (l *linked) Capacity() int64    { return l.capacity.Load() }
func (*linked) SetPacer(func(int64)) {}

// writeAfterCollection makes so many writes that one is sure to look, and returns their time.
func writeAfterCollection(l *lookout, m *member) time.Duration {
	runtime.GC()
	time.Sleep(lookInterval)
	start := time.Now()
	for range 100 * sampleRate {
		l.pace(m, 10)
	}
	return time.Since(start)
}

func TestWritersMakeWayForACut(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(1 << 30))
	synctest.Test(t, func(t *testing.T) {
		l, cache := &lookout{share: 1, start: time.Now(), wake: make(chan struct{}, 1)}, new(linked)
		m := &member{link: cache}
		assert.Zero(t, writeAfterCollection(l, m), "the process is within its share")
		require.Len(t, l.wake, 1)
		<-l.wake
		assert.InEpsilon(t, 100*sampleRate*10, sampleRate*m.sampled.Load(), 0.6)

		l.share = 1e-6
		go func() {
			<-l.wake
			time.Sleep(10 * time.Millisecond)
			cache.capacity.Store(1) // above what is wanted
			l.handled.Store(readHeap().cycles)
			time.Sleep(10 * time.Millisecond)
			cache.capacity.Store(0)
		}()
		assert.InDelta(t, 20*time.Millisecond, writeAfterCollection(l, m), float64(napTime), "until the capacity is set")
		assert.InDelta(t, patience, writeAfterCollection(l, m), float64(napTime), "the Budget is held up")

		l.deadline.Store(l.now() + int64(patience))
		time.AfterFunc(patience/2, func() { l.deadline.Add(int64(patience)) })
		l.nextLook.Store(l.now() + int64(time.Hour))
		start := time.Now()
		l.pace(m, 10)
		assert.InDelta(t, patience, time.Since(start), float64(napTime), "a later alarm does not make it sleep longer")
	})
}
