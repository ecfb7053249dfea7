package flight_test

import (
	"context"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestMissReusesTheMemoryOfAnEarlierOne(t *testing.T) {
	cachetest.SkipUnderRace(t) // whose pools drop things at random
	c, key, loader := cachetest.Build(t, cachetest.Config{Capacity: 100}), 0, cachetest.Returning(7, nil)
	require.LessOrEqual(t, testing.AllocsPerRun(500, func() {
		key++
		_, _ = c.GetOrLoad(t.Context(), key, loader)
	}), 3.0)
}

// Calls join, repeat, nest, give up and time out, so that each reason for a pin comes up.
func TestCallThatIsStillInUseIsNotReused(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 2, LoadTimeout: 200 * time.Microsecond})
	var load func(context.Context, int) (int, error)
	load = func(ctx context.Context, key int) (int, error) {
		if key > 0 && rand.IntN(4) == 0 {
			_, _ = c.GetOrLoad(ctx, key-1, load)
		}
		runtime.Gosched()
		return -key, nil
	}
	cachetest.Together(8, func(id int) {
		r := rand.New(rand.NewPCG(1, uint64(id)))
		for range cachetest.Sized(3000, 300) {
			ctx, cancel := context.WithTimeout(t.Context(), pick(r, 10*time.Microsecond, time.Minute))
			key := r.IntN(8)
			if value, err := pick(r, c.GetOrLoad, c.GetOrLoad, c.Refresh)(ctx, key, load); err == nil {
				assert.Equal(t, -key, value)
			}
			cancel()
			if id == 0 {
				assert.NoError(t, c.Shutdown(t.Context()))
			}
		}
	})
	require.NoError(t, c.Shutdown(t.Context()))
}
