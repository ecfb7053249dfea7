package flight_test

import (
	"context"
	"runtime"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/cachetest"
)

func TestKeptLoaderContextKeepsNeitherValueNorCache(t *testing.T) {
	var kept context.Context
	c := cachetest.Build(t, shardlru.Config[int, *[64]byte]{Capacity: 10})
	value, err := c.GetOrLoad(t.Context(), 1, func(ctx context.Context, _ int) (*[64]byte, error) {
		kept = ctx
		return new([64]byte), nil
	})
	require.NoError(t, err)
	weakValue, weakCache := weak.Make(value), weak.Make(c)
	require.Eventually(t, func() bool { // the load's goroutine may not have ended yet
		runtime.GC()
		return weakValue.Value() == nil && weakCache.Value() == nil
	}, 30*time.Second, time.Millisecond)
	runtime.KeepAlive(kept)
}
