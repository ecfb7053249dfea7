package spin_test

import (
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/cpu/spin"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A holder that yields outlasts the spinning, so both ways to wait are taken.
func TestMutexHasOneHolderAtATime(t *testing.T) {
	const goroutines, turns = 8, 2000
	var mu spin.Mutex
	var wg sync.WaitGroup
	count := 0
	for range goroutines {
		wg.Go(func() {
			for turn := range turns {
				mu.Lock()
				seen := count
				if turn%16 == 0 {
					runtime.Gosched()
				}
				count = seen + 1
				mu.Unlock()
			}
		})
	}
	wg.Wait()
	require.Equal(t, goroutines*turns, count)
}
