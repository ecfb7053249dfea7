package counter

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEveryLookupIsCounted(t *testing.T) {
	l := NewLookups()
	var wg sync.WaitGroup
	for range 50 {
		wg.Go(func() {
			for i := range 300 {
				l.Count(i%3 != 0)
				if i%3 == 1 {
					l.CountStale()
				}
			}
		})
	}
	wg.Wait()
	hits, misses, stale := l.Totals()
	require.Equal(t, []uint64{10_000, 5_000, 5_000}, []uint64{hits, misses, stale})
}
