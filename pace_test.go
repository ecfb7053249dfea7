package shardlru_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/pacer"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// waysToWrite each store the value 3.
func waysToWrite(t *testing.T, c *cachetest.Cache) map[string]func(key int) {
	return map[string]func(int){
		"Add":        func(key int) { c.Add(key, 3) },
		"AddWithTTL": func(key int) { c.AddWithTTL(key, 3, time.Hour) },
		"Swap":       func(key int) { c.Swap(key, 3) },
		"Compute":    func(key int) { c.Compute(key, func(int, bool) (int, shardlru.Op) { return 3, shardlru.Store }) },
		"Refresh": func(key int) {
			_, err := c.Refresh(t.Context(), key, cachetest.Returning(3, nil))
			assert.NoError(t, err)
		},
	}
}

func TestEachWriteCallsThePacerOnce(t *testing.T) {
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity, cfg.Weigher = 6, cachetest.WeighByValue
		c := cachetest.Build(t, cfg)
		var paced int64
		pacer.Of(c).SetPacer(func(weight int64) { paced += weight })
		for name, write := range waysToWrite(t, c) {
			c.Clear()
			paced = 0
			for _, key := range []int{1, 1, 2, 3} { // into free room, over an entry, and with an eviction
				write(key)
			}
			assert.EqualValues(t, 4*3, paced, name)
		}
		pacer.Of(c).SetPacer(nil)
		c.Add(1, 3)
		assert.EqualValues(t, 4*3, paced)
	})
}

func TestPacedWritesEvictForAResizeThatIsHeldUp(t *testing.T) {
	const n = 3000
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		heldUp, release := make(chan struct{}), make(chan struct{})
		var evicted atomic.Int64
		cfg.Capacity, cfg.OnEvict = n, func(_, _ int, why shardlru.Reason) {
			if why == shardlru.Evicted && evicted.Add(1) == 1 {
				close(heldUp)
				<-release
			}
		}
		c := cachetest.Build(t, cfg)
		cachetest.AddRange(c, 0, n)
		pacer.Of(c).SetPacer(func(int64) {})
		var resizer sync.WaitGroup
		resizer.Go(func() { assert.NoError(t, c.Resize(10)) })
		defer resizer.Wait()
		defer close(release)
		<-heldUp
		for name, write := range waysToWrite(t, c) {
			c.Get(n - 1) // so that it is no victim: a Compute whose entry leaves writes again
			before, events := c.Len(), evicted.Load()
			write(n - 1)
			require.InDelta(t, 256+64, before-c.Len(), 65, name)
			assert.InDelta(t, before-c.Len(), evicted.Load()-events, 1, name)
		}
	})
}

func TestCallerCanLeaveWhileThePacerDelaysItsLoad(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 10})
	ctx, leave := context.WithCancel(t.Context())
	left := make(chan struct{})
	pacer.Of(c).SetPacer(func(int64) {
		leave()
		select {
		case <-left:
		case <-time.After(10 * time.Second):
			t.Error("the load was delayed under a lock that its caller needs")
		}
	})
	_, err := c.GetOrLoad(ctx, 1, cachetest.Returning(1, nil))
	close(left)
	assert.ErrorIs(t, err, context.Canceled)
	require.NoError(t, c.Shutdown(t.Context()))
}

func TestPacerLeavesTheSlowPathAsItWas(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 10, Tags: func(int, int) []string { return []string{"tag"} }})
	pacer.Of(c).SetPacer(func(int64) {})
	pacer.Of(c).SetPacer(nil)
	c.Add(1, 1)
	assert.Equal(t, 1, c.RemoveTags("tag"))
	assert.Nil(t, pacer.Of(struct{ *cachetest.Cache }{}))
}
