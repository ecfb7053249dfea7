package redistier

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
)

func gateOfOne(t *testing.T) *backend.Gate {
	g, err := backend.NewGate(backend.Config{MaxCalls: 1})
	require.NoError(t, err)
	return g
}

// queueBehind takes the place of g, starts a load of each key, and returns once all are waiting.
func queueBehind(t *testing.T, g *backend.Gate, c *Cache[string], load loader, keys ...string) (release func(), results []<-chan result) {
	held := newGate(t)
	go func() { _, _ = backend.Limit(g, held.before(constant("")))(t.Context(), "") }()
	receive(t, held.entered)
	for i, key := range keys {
		results = append(results, goLoad(t.Context(), c, key, load))
		eventually(t, "a load waits at the gate", func() bool { return g.Stats().Waiting == i+1 })
	}
	return held.open, results
}

func TestBatchOfAGateFillsRedis(t *testing.T) {
	s, g := start(t), gateOfOne(t)
	load := backend.Batch(g, 10, func(_ context.Context, keys []string) (map[string]string, error) {
		all := strings.Join(slices.Sorted(slices.Values(keys)), "")
		return map[string]string{"a": all, "b": all}, nil
	})
	release, results := queueBehind(t, g, s.tier(), load, "a", "b", "c")
	release()
	require.Equal(t, result{value: "abc"}, receive(t, results[0]))
	require.Equal(t, result{value: "abc"}, receive(t, results[1]))
	require.ErrorIs(t, receive(t, results[2]).err, shardlru.ErrNotFound)
	require.Equal(t, "abc", show(s.tier(), "b"))
}

func TestLoaderGivesUpItsPlaceToTheOwnerOfALease(t *testing.T) {
	s := start(t)
	for name, loadContext := range map[string]func(context.Context) context.Context{
		"all values": nil,
		"none":       func(context.Context) context.Context { return context.Background() },
	} {
		g, configure := gateOfOne(t), func(cfg *Config[string]) { cfg.Local.LoadContext = loadContext }
		here := s.tier(configure)
		for owner, c := range map[string]*Cache[string]{"here": here, "elsewhere": s.tier(configure)} {
			key, row, held := name+owner, backend.Limit(g, constant("row")), newGate(t)
			page := goLoad(t.Context(), here, "page of "+key, backend.Limit(g, held.before(func(ctx context.Context, _ string) (string, error) {
				return here.GetOrLoad(ctx, key, constant("loaded twice"))
			})))
			receive(t, held.entered)
			leased := goLoad(t.Context(), c, key, row)
			eventually(t, "the owner waits at the gate", func() bool { return g.Stats().Waiting == 1 })
			held.open()
			require.Equal(t, result{value: "row"}, receive(t, page))
			require.Equal(t, result{value: "row"}, receive(t, leased))
		}
	}
}

func TestGatheredBatchesOfTwoProcessesDoNotWaitForEachOther(t *testing.T) {
	t.Parallel()
	s, needs := start(t), map[string]string{"a": "b", "c": "d"}
	var releases []func()
	var results []<-chan result
	var started sync.WaitGroup
	started.Add(2)
	for _, keys := range [][]string{{"a", "d"}, {"b", "c"}} {
		g, c := gateOfOne(t), s.tier()
		release, waiting := queueBehind(t, g, c, backend.Batch(g, 2, func(ctx context.Context, keys []string) (map[string]string, error) {
			started.Done()
			started.Wait()
			values := map[string]string{}
			for _, key := range keys {
				if needed := needs[key]; needed != "" {
					if _, err := c.GetOrLoad(ctx, needed, constant("v")); err != nil {
						return nil, err
					}
				}
				values[key] = "v"
			}
			return values, nil
		}), keys...)
		releases, results = append(releases, release), append(results, waiting...)
	}
	for _, release := range releases {
		release()
	}
	for _, done := range results {
		require.Equal(t, result{value: "v"}, receive(t, done))
	}
}
