package shardlru

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/engine"
)

// An Estimate is the hit ratio, from 0 to 1, forecast for a capacity.
type Estimate struct {
	Capacity int64
	HitRatio float64
}

// Forecast returns the hit ratios that the lookups so far would have had, under
// this cache's policy, at ¼, ½, 1, 2 and 4 times its capacity. It returns nil
// without Config.Forecast, and while the cache is unbounded.
//
// The figures come from a sample of the keys. They follow weights, removals,
// deadlines and Resize, and assume that a miss is followed by a store.
func (c *Cache[K, V]) Forecast() []Estimate {
	if c.forecast == nil || c.Capacity() == Unbounded {
		return nil
	}
	total := c.totals()
	return c.forecast.estimates(total.Hits + total.Misses)
}

// forecastRead shows the forecaster a lookup of a sampled key.
func (c *Cache[K, V]) forecastRead(key K, hash uint64, state presence) {
	seen := sighting{hash: hash, weight: 1, deadline: engine.Never}
	if c.cfg.Weigher != nil || c.sweeper.at.Load() != 0 {
		seen.now = c.clock()
		s, i := c.lock(key, hash)
		if i != 0 {
			seen.weight, seen.deadline = s.entries.WeightOf(i), s.entries.Deadline(i)
		}
		s.mu.Unlock()
	}
	c.forecast.read(seen, state != absent)
}

// forecastWrite shows the forecaster a store to a sampled key.
func (c *Cache[K, V]) forecastWrite(w *write[K, V], overwrite bool) {
	seen := sighting{hash: w.hash, weight: w.weight, deadline: engine.Never}
	if ttl := min(w.ttl, orForever(c.cfg.IdleTTL)); ttl != Forever {
		seen.deadline = after(c.clock(), ttl)
	}
	c.forecast.write(seen, overwrite)
}

// A sighting is a sampled key, and what the real cache holds for it.
type sighting struct {
	hash                  uint64
	weight, deadline, now int64
}

// A forecaster runs scaled-down copies of the cache on the keys whose hashes
// fall in a sample (Waldspurger and others, "Cache Modeling and Optimization
// using Miniature Simulations"). A copy sees a fraction of the keys, and has
// that fraction of the capacity that it stands for.
type forecaster struct {
	limit    atomic.Uint64 // a key is sampled if the low half of its hash is below it
	weighted bool
	_        [64]byte

	mu       sync.Mutex
	capacity int64
	minis    [5]mini
}

// A mini maps hashes to deadlines.
type mini struct {
	entries  engine.Engine[uint64, int64]
	capacity int64
	misses   float64 // scaled up to all keys
}

const (
	allKeys = 1 << 32

	// miniEntries is the size of the copy that stands for the real capacity.
	miniEntries = 1024
)

func newForecaster(policy engine.Spec, weighted bool) *forecaster {
	f := &forecaster{weighted: weighted}
	f.limit.Store(allKeys)
	for i := range f.minis {
		f.minis[i].entries.Init(engine.Options{Policy: policy, Weighted: weighted})
	}
	return f
}

// samples reports whether a key is in the sample. f may be nil.
func (f *forecaster) samples(hash uint64) bool {
	return f != nil && uint64(uint32(hash)) < f.limit.Load()
}

// scaled returns the capacity that copy i stands for.
func (f *forecaster) scaled(i int) int64 {
	if i < 2 {
		return max(f.capacity>>(2-i), 1)
	}
	return min(f.capacity, Unbounded>>(i-2)) << (i - 2)
}

func (f *forecaster) resize(capacity int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.capacity = capacity
	limit := f.limit.Load()
	if !f.weighted {
		limit = min(limit, max(allKeys*miniEntries/uint64(capacity), 1<<12))
	}
	f.narrow(limit)
}

// narrow sets the sample's limit, which never rises, and fits the copies to it.
func (f *forecaster) narrow(limit uint64) {
	f.limit.Store(limit)
	for i := range f.minis {
		m := &f.minis[i]
		for _, ref := range m.entries.Refs(nil) {
			if !f.samples(ref.Key) {
				m.entries.Remove(m.find(ref.Key))
			}
		}
		m.capacity = max(int64(min(math.Round(float64(f.scaled(i))*float64(limit)/allKeys), 1<<62)), 1)
		m.entries.SetRoom(m.capacity)
		m.shrink(m.capacity, 0)
	}
}

// read counts a lookup. A copy that misses a key which the real cache holds
// stores it, as the application would have.
func (f *forecaster) read(seen sighting, hit bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for i := range f.minis {
		m := &f.minis[i]
		at := m.find(seen.hash)
		if at != 0 && m.entries.Value(at) > seen.now {
			m.entries.Touch(at)
			if !hit || m.entries.Value(at) == seen.deadline {
				continue
			}
		} else {
			m.misses += allKeys / float64(f.limit.Load())
		}
		if hit {
			m.put(at, seen)
		}
	}
	f.bound()
}

// write applies a store. One that fills a miss is no use of the key in a copy
// that had hit.
func (f *forecaster) write(seen sighting, overwrite bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for i := range f.minis {
		m := &f.minis[i]
		at := m.find(seen.hash)
		if at != 0 && overwrite {
			m.entries.Touch(at)
		}
		m.put(at, seen)
	}
	f.bound()
}

// bound narrows the sample when the copies hold too many entries, which a
// capacity in weight does not tell in advance.
func (f *forecaster) bound() {
	for f.minis[4].entries.Len() > 5*miniEntries && f.limit.Load() > 1 {
		f.narrow(f.limit.Load() * 3 / 4)
	}
}

// remove applies a removal. f may be nil.
func (f *forecaster) remove(hash uint64) {
	if !f.samples(hash) {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for i := range f.minis {
		if at := f.minis[i].find(hash); at != 0 {
			f.minis[i].entries.Remove(at)
		}
	}
}

// clear empties the copies. f may be nil.
func (f *forecaster) clear() {
	if f == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for i := range f.minis {
		f.minis[i].entries.Clear()
	}
}

// estimates divides the scaled misses by all lookups, not the sampled misses by
// the sampled lookups. A hot key in or out of the sample changes the number of
// sampled lookups a lot, and that of misses hardly at all.
func (f *forecaster) estimates(lookups uint64) []Estimate {
	f.mu.Lock()
	defer f.mu.Unlock()
	estimates := make([]Estimate, len(f.minis))
	for i := range estimates {
		estimates[i].Capacity = f.scaled(i)
		if lookups > 0 {
			estimates[i].HitRatio = max(1-f.minis[i].misses/float64(lookups), 0)
		}
	}
	return estimates
}

// miniHash folds in the high half, as sampling leaves the low one small.
func miniHash(hash uint64) uint32 { return uint32(hash * prime1 >> 32) }

func (m *mini) find(hash uint64) uint32 { return m.entries.Find(hash, miniHash(hash)) }

func (m *mini) shrink(limit int64, keep uint32) {
	for m.entries.Weight()-m.entries.WeightOf(keep) > limit {
		m.entries.Remove(m.entries.Victim(keep))
	}
}

// put stores a sighting whose entry is at, or 0.
func (m *mini) put(at uint32, seen sighting) {
	if seen.weight > m.capacity {
		if at != 0 {
			m.entries.Remove(at)
		}
		return
	}
	m.shrink(m.capacity-seen.weight, at)
	if at == 0 {
		m.entries.Insert(seen.hash, miniHash(seen.hash), seen.deadline, seen.weight, nil)
	} else {
		m.entries.Update(at, seen.deadline, seen.weight, nil)
	}
}
