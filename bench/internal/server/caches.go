package server

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/Yiling-J/theine-go"
	"github.com/maypok86/otter/v2"
	"github.com/maypok86/otter/v2/stats"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/bench/internal/contender"
)

const (
	ttl      = time.Hour // too long to run out
	briefTTL = 50 * time.Millisecond

	// The production settings that both caches have.
	productionTTL, refreshAfter, loadTimeout = 6 * time.Hour, time.Minute, 3 * time.Second
)

func anyTTL() time.Duration { return 10*time.Millisecond + rand.N(200*time.Millisecond) }

// A cache is a contender's operations. Each costs one indirect call, whichever
// cache is behind it. Those that the workload does not use may be nil.
type cache[K comparable, V any] struct {
	get      func(K) (hit bool)
	add      func(K)
	remove   func(K)
	load     func(context.Context, K) (V, error)
	loadMany func(context.Context, []K) (map[K]V, error)
	compute  func(K) V
	misses   func() uint64 // by its own statistics, in the workloads that load
	settle   func()        // waits for buffered writes
	close    func()
}

func (w Workload) loads() bool { return w.call == load || w.call == loadMany }

// loader returns at once. In production it first looks at its context, as a driver does.
func (d data[K, V]) loader(w Workload) func(context.Context, K) (V, error) {
	if w.expiry != production {
		return func(_ context.Context, k K) (V, error) { return d.value(k), nil }
	}
	return func(ctx context.Context, k K) (none V, _ error) {
		if w.deep {
			descend(driverFrames)
		}
		select {
		case <-ctx.Done():
			return none, ctx.Err()
		default:
			return d.value(k), nil
		}
	}
}

// A query through database/sql and a driver takes about 5 kB of stack, in frames of a few
// hundred bytes. That matters to a cache which runs each loader on a new goroutine.
const driverFrames, driverFrameBytes = 20, 256

// descend calls itself until it is so many frames deep.
//
//go:noinline
func descend(frames int) byte {
	var locals [driverFrameBytes - 32]byte // the rest is the call's own
	if frames > 1 {
		locals[frames] = descend(frames - 1)
	}
	return locals[frames/2]
}

func (d data[K, V]) batchLoader() func(context.Context, []K) (map[K]V, error) {
	return func(_ context.Context, keys []K) (map[K]V, error) {
		values := make(map[K]V, len(keys))
		for _, k := range keys {
			values[k] = d.value(k)
		}
		return values, nil
	}
}

func (d data[K, V]) ourConfig(w Workload, spec contender.Spec) shardlru.Config[K, V] {
	config := shardlru.Config[K, V]{Capacity: spec.Capacity, Shards: spec.Shards, Policy: contender.Config[string](spec).Policy}
	config.RecordStats = w.stats
	switch w.expiry {
	case longTTL:
		config.TTL = ttl
	case shortTTL:
		config.TTL = briefTTL
	case randomTTL:
		config.TTLFunc = func(K, V) time.Duration { return anyTTL() }
	case idleTTL:
		config.IdleTTL = ttl
	case production:
		config.TTL, config.RefreshAfter, config.LoadTimeout, config.FinishLoads = productionTTL, refreshAfter, loadTimeout, true
		config.NotFoundTTL, config.ErrorTTL, config.MaxRefreshes = 10*time.Second, time.Second, 32
	}
	if w.weighted {
		config.Weigher = d.weight
	}
	return config
}

func (d data[K, V]) newOurs(w Workload, spec contender.Spec) (cache[K, V], error) {
	c, err := shardlru.New(d.ourConfig(w, spec))
	if err != nil {
		return cache[K, V]{}, err
	}
	loader, batchLoader := d.loader(w), d.batchLoader()
	update := func(old V, _ bool) (V, shardlru.Op) { return d.update(old), shardlru.Store }
	return cache[K, V]{
		get:      func(k K) bool { _, ok := c.Get(k); return ok },
		add:      func(k K) { c.Add(k, d.value(k)) },
		remove:   func(k K) { c.Remove(k) },
		load:     func(ctx context.Context, k K) (V, error) { return c.GetOrLoad(ctx, k, loader) },
		loadMany: func(ctx context.Context, keys []K) (map[K]V, error) { return c.GetOrLoadMany(ctx, keys, batchLoader) },
		compute:  func(k K) V { v, _ := c.Compute(k, update); return v },
		misses:   func() uint64 { return c.Stats().Misses },
		settle:   func() {},
		close:    c.Close,
	}, nil
}

func (d data[K, V]) otterOptions(w Workload, spec contender.Spec) *otter.Options[K, V] {
	var options otter.Options[K, V]
	if w.stats {
		options.StatsRecorder = stats.NewCounter()
	}
	switch w.expiry {
	case longTTL:
		options.ExpiryCalculator = otter.ExpiryWriting[K, V](ttl)
	case shortTTL:
		options.ExpiryCalculator = otter.ExpiryWriting[K, V](briefTTL)
	case randomTTL:
		options.ExpiryCalculator = otter.ExpiryWritingFunc(func(otter.Entry[K, V]) time.Duration { return anyTTL() })
	case idleTTL:
		options.ExpiryCalculator = otter.ExpiryAccessing[K, V](ttl)
	case production:
		options.ExpiryCalculator, options.RefreshCalculator = otter.ExpiryWriting[K, V](productionTTL), otter.RefreshWriting[K, V](refreshAfter)
	}
	if w.weighted {
		options.MaximumWeight = uint64(spec.Capacity)
		options.Weigher = func(k K, v V) uint32 { return uint32(d.weight(k, v)) }
	} else {
		options.MaximumSize = int(spec.Capacity)
	}
	return &options
}

func (d data[K, V]) newOtter(w Workload, spec contender.Spec) (cache[K, V], error) {
	c, err := otter.New(d.otterOptions(w, spec))
	if err != nil {
		return cache[K, V]{}, err
	}
	query := d.loader(w)
	var loader otter.Loader[K, V] = otter.LoaderFunc[K, V](query)
	if w.expiry == production { // otter has no timeout for loads
		loader = otter.LoaderFunc[K, V](func(ctx context.Context, k K) (V, error) {
			ctx, cancel := context.WithTimeout(ctx, loadTimeout)
			defer cancel()
			return query(ctx, k)
		})
	}
	var batchLoader otter.BulkLoader[K, V] = otter.BulkLoaderFunc[K, V](d.batchLoader())
	update := func(old V, _ bool) (V, otter.ComputeOp) { return d.update(old), otter.WriteOp }
	return cache[K, V]{
		get:      func(k K) bool { _, ok := c.GetIfPresent(k); return ok },
		add:      func(k K) { c.Set(k, d.value(k)) },
		remove:   func(k K) { c.Invalidate(k) },
		load:     func(ctx context.Context, k K) (V, error) { return c.Get(ctx, k, loader) },
		loadMany: func(ctx context.Context, keys []K) (map[K]V, error) { return c.BulkGet(ctx, keys, batchLoader) },
		compute:  func(k K) V { v, _ := c.Compute(k, update); return v },
		misses:   func() uint64 { return c.Stats().Misses },
		settle:   c.CleanUp,
		close:    func() { c.CleanUp(); c.StopAllGoroutines() },
	}, nil
}

func (d data[K, V]) newTheine(w Workload, spec contender.Spec) (cache[K, V], error) {
	builder := theine.NewBuilder[K, V](spec.Capacity)
	if w.loads() {
		c, err := builder.BuildWithLoader(func(_ context.Context, k K) (theine.Loaded[V], error) {
			return theine.Loaded[V]{Value: d.value(k), Cost: 1, TTL: ttl}, nil
		})
		if err != nil {
			return cache[K, V]{}, err
		}
		return cache[K, V]{
			load:   func(ctx context.Context, k K) (V, error) { return c.Get(ctx, k) },
			misses: func() uint64 { return c.Stats().Misses() },
			settle: c.Wait,
			close:  c.Close,
		}, nil
	}
	c, err := builder.Build()
	if err != nil {
		return cache[K, V]{}, err
	}
	add := func(k K) { c.Set(k, d.value(k), 1) }
	switch {
	case w.weighted:
		add = func(k K) { v := d.value(k); c.Set(k, v, d.weight(k, v)) }
	case w.expiry == longTTL:
		add = func(k K) { c.SetWithTTL(k, d.value(k), 1, ttl) }
	case w.expiry == shortTTL:
		add = func(k K) { c.SetWithTTL(k, d.value(k), 1, briefTTL) }
	case w.expiry == randomTTL:
		add = func(k K) { c.SetWithTTL(k, d.value(k), 1, anyTTL()) }
	}
	return cache[K, V]{
		get:    func(k K) bool { _, ok := c.Get(k); return ok },
		add:    add,
		remove: func(k K) { c.Delete(k) },
		settle: c.Wait,
		close:  c.Close,
	}, nil
}
