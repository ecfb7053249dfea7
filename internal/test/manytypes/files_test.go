package manytypes

import (
	"context"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestEachFileIsOpenWhileHeldAndClosedOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte("x"), 0o600))
	cachetest.BothReadPaths(t, func(t *testing.T, base cachetest.Config) {
		synctest.Test(t, func(t *testing.T) {
			var open atomic.Int64
			cfg := cachetest.Retyped[int, *os.File](base)
			cfg.Capacity, cfg.Shards, cfg.TTL, cfg.RefreshAfter = 8, 4, 6*time.Millisecond, 2*time.Millisecond
			cfg.OnEvict = func(_ int, f *os.File, _ shardlru.Reason) {
				assert.NoError(t, f.Close())
				open.Add(-1)
			}
			c := cachetest.Build(t, cfg)
			pause := func() time.Duration { return time.Duration(rand.IntN(3)) * time.Millisecond }
			load := func(context.Context, int) (*os.File, error) {
				time.Sleep(pause())
				open.Add(1)
				return os.Open(path)
			}
			cachetest.Together(64, func(int) {
				for range 60 {
					ctx, cancel := context.WithTimeout(t.Context(), 1+2*pause())
					key := rand.IntN(16)
					f, release, err := c.Acquire(ctx, key, load)
					switch n := rand.IntN(60); {
					case n == 0:
						c.Clear()
					case n == 1:
						assert.NoError(t, c.Resize(1+rand.Int64N(8)))
					case n < 5:
						c.Remove(key)
					case n < 8:
						_, _ = c.Refresh(ctx, key, load)
					case n < 11:
						other, _ := load(ctx, key)
						c.Add(key, other)
					}
					time.Sleep(pause())
					runtime.Gosched()
					if err == nil {
						_, err = f.ReadAt(make([]byte, 1), 0)
						assert.NoError(t, err)
					}
					release()
					cancel()
				}
			})
			cachetest.Elapse(time.Second)
			c.Clear()
			require.Zero(t, open.Load())
		})
	})
}
