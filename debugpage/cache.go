package debugpage

import (
	"context"
	"crypto/rand"
	"sync/atomic"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/forecast"
)

// A cache is one that is on the page, with its keys as text.
type cache struct {
	source
	name string

	// id differs for each Add and each process, so that the browser starts a new history
	// whenever the totals start again.
	id string

	recordsStats bool
	sampling     atomic.Bool

	hotKeys func(ctx context.Context, n int) []shardlru.HotKey[string]
	inspect func(key string) (shardlru.Info, error) // nil without a parseKey
}

// A source is the methods of a Cache that name no key.
type source interface {
	Stats() shardlru.Stats
	Len() int
	Weight() int64
	Capacity() int64
	Forecast() []shardlru.Estimate
}

func newCache[K comparable, V any](name string, c *shardlru.Cache[K, V], parseKey func(string) (K, error)) *cache {
	added := &cache{source: c, name: name, id: rand.Text(), recordsStats: c.HotKeys(context.Background(), 0) != nil}
	added.hotKeys = func(ctx context.Context, n int) (hot []shardlru.HotKey[string]) {
		for _, h := range c.HotKeys(ctx, n) {
			hot = append(hot, shardlru.HotKey[string]{Key: keyText(h.Key), Hits: h.Hits, Misses: h.Misses})
		}
		return hot
	}
	if parseKey != nil {
		added.inspect = func(text string) (shardlru.Info, error) {
			key, err := parseKey(text)
			if err != nil {
				return shardlru.Info{}, err
			}
			return c.Inspect(key), nil
		}
	}
	return added
}

// figures are what the page polls of one cache.
type figures struct {
	ID, Name string
	Len      int
	Weight   int64
	Capacity int64 // 0 if it is unbounded

	Stats      *shardlru.Stats // nil without RecordStats
	Forecast   *forecast.Tally // nil if there is none
	NoForecast string          // why not
	FindsKeys  bool
}

func (c *cache) read() figures {
	f := figures{ID: c.id, Name: c.name, Len: c.Len(), Weight: c.Weight(), Capacity: c.Capacity(), FindsKeys: c.inspect != nil}
	if f.Capacity == shardlru.Unbounded {
		f.Capacity = 0
	}
	if c.recordsStats {
		stats := c.Stats()
		f.Stats = &stats
	}
	switch tally, on := forecast.TallyOf(c.source); {
	case !on:
		f.NoForecast = "Forecast is off. Set it in the cache's Config to see whether more room would help."
	case f.Capacity == 0:
		f.NoForecast = "The cache is unbounded, so it has no forecast."
	case c.Forecast() == nil:
		f.NoForecast = "There is no forecast yet, as the cache has had few lookups since it was restored."
	default:
		f.Forecast = &tally
	}
	return f
}
