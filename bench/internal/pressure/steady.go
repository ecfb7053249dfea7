package pressure

import (
	"math/rand/v2"
	"runtime/debug"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/memory"
)

// SteadyValue is the size in bytes of the values of [Steady].
const SteadyValue = 2048

// Steady returns the hit ratio of a cache whose capacity a budget sets, and that of a
// fixed cache of the same mean size. One goroutine reads through each, with the same Zipf
// keys. Each serves so many requests to warm up, and as many again that count.
func Steady(limit int64, policy shardlru.Policy, requests int) (budgeted, fixed float64, err error) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(limit))
	ceiling := limit / SteadyValue
	serve := func(cache *shardlru.Cache[uint64, []byte]) (hitRatio float64, meanLen int64) {
		keys := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 10, 20*uint64(ceiling))
		var hits, lens int64
		for i := range 2 * requests {
			if i == requests {
				hits, lens = 0, 0
			}
			key := keys.Uint64()
			if _, ok := cache.Get(key); ok {
				hits++
			} else {
				cache.Add(key, filled(SteadyValue))
			}
			lens += cache.Weight()
		}
		return float64(hits) / float64(requests), max(lens/int64(requests), 1)
	}

	cache, closeBudget, err := newCache(ceiling, policy, true)
	if err != nil {
		return 0, 0, err
	}
	budgeted, meanLen := serve(cache)
	closeBudget()
	if cache, _, err = newCache(meanLen, policy, false); err != nil {
		return 0, 0, err
	}
	fixed, _ = serve(cache)
	return budgeted, fixed, nil
}

// newCache returns a cache, and a function that closes its budget if it has one.
func newCache(capacity int64, policy shardlru.Policy, budgeted bool) (*shardlru.Cache[uint64, []byte], func(), error) {
	cache, err := shardlru.New(shardlru.Config[uint64, []byte]{Capacity: capacity, Policy: policy})
	if err != nil || !budgeted {
		return cache, func() {}, err
	}
	budget, err := memory.NewBudget(Share)
	if err != nil {
		return nil, nil, err
	}
	if err := budget.Add(cache); err != nil {
		budget.Close()
		return nil, nil, err
	}
	return cache, budget.Close, nil
}
