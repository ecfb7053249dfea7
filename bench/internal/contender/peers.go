package contender

import (
	"hash/maphash"
	"io"
	"math"

	"github.com/Yiling-J/theine-go"
	"github.com/dgraph-io/ristretto/v2"
	"github.com/elastic/go-freelru"
	"github.com/hashicorp/golang-lru/arc/v2"
	golanglru "github.com/hashicorp/golang-lru/v2"
	"github.com/maypok86/otter/v2"
	phuslu "github.com/phuslu/lru"
	"github.com/puzpuzpuz/xsync/v4"
	"github.com/scalalang2/golang-fifo/s3fifo"
)

// Get and Add are function literals throughout, here and for our own caches. A
// method value would give some contenders a different wrapper from the rest.

func newGolangLRU[K Key](s Spec) (Cache[K], error) {
	c, err := golanglru.New[K, uint64](int(s.Capacity))
	if err != nil {
		return Cache[K]{}, err
	}
	return Cache[K]{
		Get: func(k K) (uint64, bool) { return c.Get(k) },
		Add: func(k K, v uint64) { c.Add(k, v) },
		Len: c.Len,
	}, nil
}

// StartPhusluClock starts the goroutine that ticks for every TTLCache of phuslu/lru, and
// never ends. Call it before counting goroutines.
func StartPhusluClock() { phuslu.NewTTLCache[uint64, uint64](1) }

func newPhuslu[K Key](s Spec) (Cache[K], error) {
	if s.Feature == TTL {
		c := phuslu.NewTTLCache[K, uint64](int(s.Capacity))
		return Cache[K]{
			Get: func(k K) (uint64, bool) { return c.Get(k) },
			Add: func(k K, v uint64) { c.Set(k, v, longTTL) },
			Len: c.Len,
		}, nil
	}
	c := phuslu.NewLRUCache[K, uint64](int(s.Capacity))
	return Cache[K]{
		Get: func(k K) (uint64, bool) { return c.Get(k) },
		Add: func(k K, v uint64) { c.Set(k, v) },
		Len: c.Len,
	}, nil
}

func newFreeLRU[K Key](s Spec) (Cache[K], error) {
	// The runtime's hash is the fastest of those that freelru's README compares.
	seed := maphash.MakeSeed()
	hash := func(k K) uint32 { return uint32(maphash.Comparable(seed, k)) }
	c, err := freelru.NewSharded[K, uint64](uint32(s.Capacity), hash)
	if err != nil {
		return Cache[K]{}, err
	}
	return Cache[K]{
		Get: func(k K) (uint64, bool) { return c.Get(k) },
		Add: func(k K, v uint64) { c.Add(k, v) },
		Len: c.Len,
	}, nil
}

func newOtter[K Key](s Spec) (Cache[K], error) {
	var options otter.Options[K, uint64]
	if s.MeanWeight == 0 {
		options.MaximumSize = int(s.Capacity)
	} else {
		options.MaximumWeight = uint64(s.Capacity)
		options.Weigher = func(_ K, v uint64) uint32 { return uint32(min(v, math.MaxUint32)) }
	}
	if s.Feature == TTL {
		options.ExpiryCalculator = otter.ExpiryWriting[K, uint64](longTTL)
	}
	if s.Synchronous {
		options.Executor = func(task func()) { task() }
	}
	c, err := otter.New(&options)
	if err != nil {
		return Cache[K]{}, err
	}
	return Cache[K]{
		Get:     func(k K) (uint64, bool) { return c.GetIfPresent(k) },
		Add:     func(k K, v uint64) { c.Set(k, v) },
		Len:     c.EstimatedSize,
		Settle:  c.CleanUp,
		Close:   func() { c.CleanUp(); c.StopAllGoroutines() },
		Save:    func(w io.Writer) error { return otter.SaveCacheTo(c, w) },
		Restore: func(r io.Reader) error { return otter.LoadCacheFrom(c, r) },
	}, nil
}

func newTheine[K Key](s Spec) (Cache[K], error) {
	c, err := theine.NewBuilder[K, uint64](s.Capacity).Build()
	if err != nil {
		return Cache[K]{}, err
	}
	add := func(k K, v uint64) { c.Set(k, v, 1) }
	if s.MeanWeight != 0 {
		add = func(k K, v uint64) { c.Set(k, v, int64(v)) }
	} else if s.Feature == TTL {
		add = func(k K, v uint64) { c.SetWithTTL(k, v, 1, longTTL) }
	}
	return Cache[K]{
		Get:    func(k K) (uint64, bool) { return c.Get(k) },
		Add:    add,
		Len:    c.Len,
		Settle: c.Wait,
		Close:  c.Close,
	}, nil
}

func newRistretto[K Key](s Spec) (Cache[K], error) {
	meanWeight := max(s.MeanWeight, 1)
	c, err := ristretto.NewCache(&ristretto.Config[K, uint64]{
		NumCounters:        10 * max(s.Capacity/meanWeight, 1),
		MaxCost:            s.Capacity,
		BufferItems:        64,
		IgnoreInternalCost: true, // or it would hold far fewer entries than the rest
	})
	if err != nil {
		return Cache[K]{}, err
	}
	add := func(k K, v uint64) { c.Set(k, v, 1) }
	if s.MeanWeight != 0 {
		add = func(k K, v uint64) { c.Set(k, v, int64(v)) }
	}
	return Cache[K]{
		Get:    func(k K) (uint64, bool) { return c.Get(k) },
		Add:    add,
		Len:    func() int { return int((s.Capacity - c.RemainingCost()) / meanWeight) },
		Settle: c.Wait,
		Close:  c.Close,
	}, nil
}

func newS3FIFO[K Key](s Spec) (Cache[K], error) {
	c := s3fifo.New[K, uint64](int(s.Capacity), 0)
	return Cache[K]{
		Get:   func(k K) (uint64, bool) { return c.Get(k) },
		Add:   func(k K, v uint64) { c.Set(k, v) },
		Len:   c.Len,
		Close: c.Close,
	}, nil
}

func newARC[K Key](s Spec) (Cache[K], error) {
	c, err := arc.NewARC[K, uint64](int(s.Capacity))
	if err != nil {
		return Cache[K]{}, err
	}
	return Cache[K]{
		Get: func(k K) (uint64, bool) { return c.Get(k) },
		Add: func(k K, v uint64) { c.Add(k, v) },
		Len: c.Len,
	}, nil
}

func newXsync[K Key](Spec) (Cache[K], error) {
	m := xsync.NewMap[K, uint64]()
	return Cache[K]{
		Get: func(k K) (uint64, bool) { return m.Load(k) },
		Add: func(k K, v uint64) { m.Store(k, v) },
		Len: m.Size,
	}, nil
}
