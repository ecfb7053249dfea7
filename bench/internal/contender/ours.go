package contender

import (
	"context"

	"github.com/shardlru/shardlru"
)

var policies = map[Name]struct {
	label  string
	policy shardlru.Policy
}{
	LRU:      {"LRU", shardlru.LRU()},
	LRUK:     {"LRU-3", shardlru.LRUK(3)}, // LRU-2 is 2Q
	TwoQueue: {"2Q", shardlru.TwoQueue()},
	Adaptive: {"Adaptive", shardlru.Adaptive()},
}

// Config returns the configuration of one of our caches, for measurements that
// need more than a [Cache] offers.
func Config[K Key](s Spec) shardlru.Config[K, uint64] {
	config := shardlru.Config[K, uint64]{
		Capacity:    s.Capacity,
		Policy:      policies[s.Name].policy,
		Shards:      s.Shards,
		RecordStats: s.Feature == RecordStats,
		Forecast:    s.Feature == Forecast,
	}
	if s.MeanWeight != 0 {
		config.Weigher = func(_ K, v uint64) int64 { return int64(v) }
	}
	if s.Feature == TTL {
		config.TTL = longTTL
	}
	if s.Feature == OnEvict {
		config.OnEvict = func(K, uint64, shardlru.Reason) {}
	}
	return config
}

func newOurs[K Key](s Spec) (Cache[K], error) {
	c, err := shardlru.New(Config[K](s))
	if err != nil {
		return Cache[K]{}, err
	}
	get := func(k K) (uint64, bool) { return c.Get(k) }
	if s.Feature == GetOrLoad {
		ctx := context.Background()
		load := func(context.Context, K) (uint64, error) { return 0, shardlru.ErrNotFound }
		get = func(k K) (uint64, bool) {
			v, err := c.GetOrLoad(ctx, k, load)
			return v, err == nil
		}
	}
	return Cache[K]{
		Get:     get,
		Add:     func(k K, v uint64) { c.Add(k, v) },
		Len:     c.Len,
		Close:   c.Close,
		Save:    c.Save,
		Restore: c.Restore,
	}, nil
}
