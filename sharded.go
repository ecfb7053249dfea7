package shardlru

import (
	"iter"
	"time"

	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/event"
	"github.com/shardlru/shardlru/internal/forecast"
)

// A Cache maps keys to values within a capacity. It is safe for concurrent use.
// Make one with [New].
type Cache[K comparable, V any] struct {
	shards   []*shard[K, V]
	keys     keyKind
	lockFree bool          // lookups try without the lock first
	aging    bool          // every entry has an idle deadline or a time to refresh
	uniform  bool          // every Add has weight 1 and the same life, so put has a short cut
	ttl      time.Duration // cfg.TTL, with Forever for no limit
	sink     *event.Sink[K, V, Reason]
	tally    tally                // nil unless lookups without the lock are counted
	forecast *forecast.Forecaster // nil unless cfg.Forecast
	cfg      Config[K, V]
	epoch    time.Time

	sweeper sweeper
	room    room
	loads   loadState[K, V]
}

// New returns an empty cache, or an error that names each bad field.
func New[K comparable, V any](cfg Config[K, V]) (*Cache[K, V], error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	c := &Cache[K, V]{
		shards: make([]*shard[K, V], cfg.shardCount()),
		keys:   kindOf(cfg.Hasher),
		aging:  limited(cfg.IdleTTL) || limited(cfg.RefreshAfter),
		ttl:    orForever(cfg.TTL),
		sink:   event.NewSink(cfg.OnEvict),
		cfg:    cfg,
		epoch:  time.Now(),
		loads:  loadState[K, V]{id: new(byte)},
	}
	c.uniform = cfg.Weigher == nil && cfg.TTLFunc == nil && !c.aging
	for i := range c.shards {
		c.shards[i] = new(shard[K, V])
		c.shards[i].entries.Init(engine.Options{
			Policy:     engine.Spec(cfg.Policy),
			Weighted:   cfg.Weigher != nil,
			Concurrent: !limited(cfg.IdleTTL),
			Ceilings:   limited(cfg.IdleTTL),
			Stales:     limited(cfg.RefreshAfter),
		})
	}
	c.lockFree = c.shards[0].entries.Concurrent()
	if c.lockFree && (cfg.RecordStats || cfg.Forecast) {
		c.tally = newTally()
	}
	if cfg.Forecast {
		c.forecast = forecast.New(engine.Spec(cfg.Policy), cfg.Weigher != nil)
	}
	return c, c.Resize(cfg.Capacity)
}

// eachShard calls f for one shard after another, under its lock.
func (c *Cache[K, V]) eachShard(f func(*shard[K, V])) {
	for _, s := range c.shards {
		s.mu.Lock()
		f(s)
		s.mu.Unlock()
	}
}

// Add stores value under key, and reports whether that pushed another entry
// out. A value heavier than the whole capacity is [Rejected], and the key's old
// value still leaves. So is a value whose key is not equal to itself (NaN).
func (c *Cache[K, V]) Add(key K, value V) (evicted bool) {
	return c.put(key, value)
}

// Get returns the value of key, and counts as a use of it.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	value, state := c.lookup(key, engine.Use)
	return value, state != absent
}

// Peek is like Get, but is not a use: it changes no recency, idle time or
// statistics.
func (c *Cache[K, V]) Peek(key K) (V, bool) {
	value, state := c.lookup(key, engine.Peek)
	return value, state != absent
}

// Contains reports whether key is present. It is not a use.
func (c *Cache[K, V]) Contains(key K) bool {
	_, ok := c.Peek(key)
	return ok
}

// Remove deletes key, and reports whether it was present.
func (c *Cache[K, V]) Remove(key K) bool {
	op, hash := c.begin(), c.hash(key)
	s, i := c.lock(key, hash)
	removed := c.removeLocked(&op, s, key, i)
	s.mu.Unlock()
	c.forecast.Remove(hash)
	c.end(&op)
	return removed
}

// Clear removes every entry, as [Removed], and releases the cache's memory. It
// empties one shard after another, so an entry written meanwhile may stay.
func (c *Cache[K, V]) Clear() {
	c.sweeper.stop()
	now := c.clock()
	var drained []engine.Drained[K, V]
	c.eachShard(func(s *shard[K, V]) {
		s.claims.clear()
		if c.cfg.RecordStats {
			s.counts.expirations += s.entries.CountDue(now)
		}
		weight := s.entries.Weight()
		if d := s.entries.Clear(); weight > 0 && c.sink != nil {
			drained = append(drained, d)
		}
		c.room.give(weight) // only now: readers without the lock saw the entries
	})
	c.forecast.Clear()
	event.Each(func() bool {
		if len(drained) == 0 {
			return false
		}
		switch key, value, deadline, ok := drained[0].Next(); {
		case !ok:
			drained = drained[1:]
		case deadline <= now:
			c.sink.Call(key, value, Expired)
		default:
			c.sink.Call(key, value, Removed)
		}
		return true
	})
}

// All yields the entries. It is not a use, and the loop's body may call the
// cache. It yields each key that is present throughout exactly once, with the
// value that it has just then, and no key twice. One LRU shard yields oldest
// first.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for s, ref := range c.refs() {
			s.mu.Lock()
			value, ok := c.valueLocked(s, s.entries.Find(ref.Key, ref.Hash))
			s.mu.Unlock()
			if ok && !yield(ref.Key, value) {
				return
			}
		}
	}
}

// Keys yields the keys of [Cache.All].
func (c *Cache[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		c.All()(func(key K, _ V) bool { return yield(key) })
	}
}

// refs yields, unlocked, the keys that each shard had when its turn came.
func (c *Cache[K, V]) refs() iter.Seq2[*shard[K, V], engine.Ref[K]] {
	return func(yield func(*shard[K, V], engine.Ref[K]) bool) {
		var refs []engine.Ref[K]
		for _, s := range c.shards {
			s.mu.Lock()
			refs = s.entries.Refs(refs[:0])
			s.mu.Unlock()
			for _, ref := range refs {
				if !yield(s, ref) {
					return
				}
			}
		}
	}
}
