package redistier

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A pooledContext fails the test if it is read after its request has ended.
type pooledContext struct {
	context.Context
	t        *testing.T
	tenant   string
	recycled atomic.Bool
}

func (p *pooledContext) read() context.Context {
	assert.False(p.t, p.recycled.Load(), "the context was read after the call")
	return p.Context
}

func (p *pooledContext) Done() <-chan struct{} { return p.read().Done() }
func (p *pooledContext) Err() error            { return p.read().Err() }

func (p *pooledContext) Value(any) any {
	p.read()
	return nil
}

type tenantKey struct{}

func TestLoadContextFreesTheCallersContext(t *testing.T) {
	upAndDown(t, func(t *testing.T, s *server, ready func()) {
		var calls atomic.Int32
		c := s.tier(withFinishLoads, func(cfg *Config[string]) {
			cfg.Local.LoadContext = func(ctx context.Context) context.Context {
				calls.Add(1)
				return context.WithValue(context.Background(), tenantKey{}, ctx.(*pooledContext).tenant)
			}
		})
		ready()
		request := func(ctx context.Context, key string, load loader) (string, error) {
			pooled := &pooledContext{Context: ctx, t: t, tenant: "acme"}
			defer pooled.recycled.Store(true)
			return c.GetOrLoad(pooled, key, load)
		}
		tenant := func(ctx context.Context, _ string) (string, error) { return ctx.Value(tenantKey{}).(string), nil }

		ctx, leave := context.WithCancel(t.Context())
		g := newGate(t)
		_, err := request(ctx, "k", func(ctx context.Context, key string) (string, error) {
			leave()
			return g.before(tenant)(ctx, key)
		})
		require.ErrorIs(t, err, context.Canceled)
		assert.EqualValues(t, 1, calls.Load())
		g.open()
		for _, key := range append([]string{"k"}, numbered(0, 100)...) {
			value, err := request(t.Context(), key, tenant)
			assert.Equal(t, result{value: "acme"}, result{value, err})
		}
	})
}

func TestLoadContextDoesNotHideThatLoadsAreNested(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.tier(func(cfg *Config[string]) {
		cfg.Local.LoadContext = func(context.Context) context.Context { return nil }
	})
	via := func(key string) loader {
		return func(ctx context.Context, _ string) (string, error) { return c.GetOrLoad(ctx, key, constant("inner")) }
	}
	assert.ErrorContains(t, loads(t, c, "own", via("own")).err, "that it is loading")

	s.putLease("theirs", "token") // its holder may be waiting for the batch
	checkRows(t, c, func(ctx context.Context, keys []string) (map[string]string, error) {
		_, err := c.GetOrLoad(ctx, "middle", via("theirs"))
		return rowsOf(keys...), err
	}, "1", "2")
}
