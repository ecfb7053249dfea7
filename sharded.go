package shardlru

import (
	"sync"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/counter"
	"github.com/shardlru/shardlru/internal/event"
	"github.com/shardlru/shardlru/internal/flight"
	"github.com/shardlru/shardlru/internal/forecast"
	"github.com/shardlru/shardlru/internal/inline"
	"github.com/shardlru/shardlru/internal/policy"
	"github.com/shardlru/shardlru/internal/quota"
	"github.com/shardlru/shardlru/internal/sweeper"
	"github.com/shardlru/shardlru/internal/table"
	"github.com/shardlru/shardlru/internal/words"
)

// A call takes five steps: it hashes its key, locks that key's shard, changes the
// shard, unlocks it, and delivers the events of the values that left. This file
// takes those steps, hash.go does the hashing, and shard.go the changing. User
// functions run before the lock or after it.

// A Cache maps keys to values within a capacity. It is safe for concurrent use.
// Make one with [New]: the methods of a zero Cache panic.
type Cache[K comparable, V any] struct {
	shards   []*shard[K, V]
	readers  []table.Reader[K, V] // one for each shard, used if lockFree
	keys     keyKind
	lockFree bool                      // lookups try without the lock first
	timed    bool                      // the Config gives entries times
	plain    bool                      // it gives them neither times nor weights
	sink     *event.Sink[K, V, Reason] // cfg.OnEvict, or nil
	lookups  counter.Lookups           // nil unless lookups without the lock are counted
	forecast *forecast.Forecaster      // nil unless cfg.Forecast
	keyParts []words.Part
	cfg      Config[K, V]
	clock    clock.Clock

	sweeper  sweeper.Sweeper // when each shard next has an entry to expire
	sweeps   atomic.Int32    // those running in the background
	quota    quota.Quota     // the capacity, which all shards draw on
	resizing sync.Mutex      // held while the capacity changes

	loads atomic.Pointer[loading[K, V]] // nil until it is needed
}

// Generic code is compiled in the package that instantiates it, and there the
// compiler can inline only functions whose bodies a direct import has passed on.
// A package passes on those that it has inlined itself. Without this instance,
// the small helpers of the internal packages are calls in users' programs, and a
// hit costs about a quarter more.
var _ Cache[uint64, uint64]

// New returns an empty cache, or an error that names each bad field.
func New[K comparable, V any](cfg Config[K, V]) (*Cache[K, V], error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	c := &Cache[K, V]{
		shards: make([]*shard[K, V], cfg.shardCount()),
		timed:  limited(cfg.TTL) || cfg.TTLFunc != nil || limited(cfg.IdleTTL) || cfg.refreshes(),
		sink:   event.NewSink(cfg.OnEvict),
		cfg:    cfg,
	}
	c.clock.Init(cfg.Now)
	c.keys, c.keyParts = kindOf(cfg.Hasher)
	c.readers = make([]table.Reader[K, V], len(c.shards))
	c.plain = !c.timed && cfg.Weigher == nil
	c.sweeper.Init(len(c.shards), c.backgroundSweep())
	if cfg.Now != nil {
		c.sweeper.Poll()
	}
	group := policy.Spec(cfg.Policy).NewGroup()
	c.quota.Init(len(c.shards), group)
	for i := range c.shards {
		c.shards[i] = &shard[K, V]{id: int32(i), due: clock.Never, quota: &c.quota, sweeper: &c.sweeper}
		c.shards[i].entries.Init(group, table.Options{
			Weighted: cfg.Weigher != nil,
			Idles:    limited(cfg.IdleTTL),
			Stales:   cfg.refreshes(),
		})
		c.lockFree = c.shards[i].entries.Share(&c.readers[i])
	}
	if c.lockFree && (cfg.RecordStats || cfg.Forecast) {
		c.lookups = counter.NewLookups()
	}
	if cfg.Forecast {
		c.forecast = forecast.New(policy.Spec(cfg.Policy), cfg.Weigher != nil)
	}
	c.setCapacity(cfg.Capacity)
	return c, nil
}

// Must returns c, or panics with err if that is not nil. It wraps a call of [New]
// whose Config is fixed, as for a package's variable.
func Must[K comparable, V any](c *Cache[K, V], err error) *Cache[K, V] {
	if err != nil {
		panic(err)
	}
	return c
}

const notMade = "shardlru: the zero Cache cannot be used; call New to make one"

// checkMade panics for a zero Cache. Methods with a key leave that to shardOf.
func (c *Cache[K, V]) checkMade() {
	if c.shards == nil {
		panic(notMade)
	}
}

// Get returns the value of key, and counts as a use of it.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	value, state := c.lookup(key, use)
	return value, state != absent
}

// GetBytes is [Cache.Get] for a key that is in a slice, which it neither keeps nor
// changes. It allocates nothing, unless there is a Hasher: that gets a copy.
func GetBytes[V any](c *Cache[string, V], key []byte) (V, bool) {
	if c.cfg.Hasher != nil {
		return c.Get(string(key))
	}
	return c.Get(words.Borrow(key)) // a lookup only hashes and compares its key
}

// Peek is like Get, but is not a use: it changes no recency, idle time or
// statistics.
func (c *Cache[K, V]) Peek(key K) (V, bool) {
	value, state := c.lookup(key, peek)
	return value, state != absent
}

// Contains reports whether key is present. It is not a use.
func (c *Cache[K, V]) Contains(key K) bool {
	_, ok := c.Peek(key)
	return ok
}

// lookup is the way that values are read.
func (c *Cache[K, V]) lookup(key K, how intent) (value V, state presence) {
	inline.Do(func() {
		if c.lockFree {
			state = c.lookupUnlocked(key, how, &value)
		} else {
			value, state = c.lookupLocked(key, how, nil)
		}
	})
	return value, state
}

// lookupUnlocked is for a policy whose hits move nothing. It takes the lock only if
// it meets a write to the entry, or the entry's time seems to be up.
func (c *Cache[K, V]) lookupUnlocked(key K, how intent, value *V) presence {
	hash := c.hash(key)
	s := c.shardOf(hash)
	at, status := c.readers[c.shardNumber(hash)].Read(key, uint32(hash), value)
	if status == table.Miss {
		if how == use {
			s.entries.Miss(uint32(hash))
			c.countUnlocked(key, hash, false)
		}
		return absent
	}
	state, sure := fresh, status == table.Hit
	if at.Timed() {
		state, sure = c.judgeUnlocked(at, how)
	}
	if !sure {
		*value, state = c.lookupLocked(key, how, nil)
	} else if how == use {
		s.entries.Hit(at.Mark, at.Seen, uint32(hash))
		c.countUnlocked(key, hash, true)
	}
	return state
}

// lookupLocked calls found, unless that is nil, while it has a hit under the lock.
func (c *Cache[K, V]) lookupLocked(key K, how intent, found func(*shard[K, V])) (value V, state presence) {
	hash := c.hash(key)
	s := c.shardOf(hash)
	var now int64
	if c.timed {
		now = c.clock.Now()
	}
	s.mu.Lock()
	i := s.entries.Find(key, uint32(hash))
	state = fresh
	if s.entries.Timed() {
		i, state = c.judgeLocked(s, i, key, hash, now, how)
	}
	if i == 0 {
		if state = absent; how == use {
			bump(&s.misses, &s.counts.misses)
			s.entries.Miss(uint32(hash))
		}
	} else if value = s.entries.Value(i); how == use {
		bump(&s.hits, &s.counts.hits)
		if s.entries.Use(i); found != nil {
			found(s)
		}
	}
	s.mu.Unlock()
	if c.forecast != nil && how == use {
		c.forecastRead(key, hash, i != 0)
	}
	return value, state
}

// Add stores value under key, and reports whether that pushed another entry
// out. A value heavier than the whole capacity is [Rejected], and the key's old
// value still leaves. So is a value whose key is not equal to itself (NaN).
func (c *Cache[K, V]) Add(key K, value V) (evicted bool) {
	hash := c.hash(key)
	if !c.plain || c.forecast.Samples(hash) || c.unfindable(key) {
		return c.add(key, hash, value)
	}
	// The usual Add has weight 1, and finds its shard quiet. That leaves of the rules
	// of shard.put only the room and one event, and takes half the time.
	s := c.shardOf(hash)
	s.mu.Lock()
	if !s.quiet() {
		s.mu.Unlock()
		return c.add(key, hash, value)
	}
	i := s.entries.Find(key, uint32(hash))
	if i == 0 {
		return c.addNewAndUnlock(s, key, hash, value)
	}
	oldKey, old := s.entries.Key(i), s.entries.Value(i)
	s.entries.Overwrite(i, value)
	s.mu.Unlock()
	if c.sink != nil {
		c.sink.Call(oldKey, old, Replaced)
	}
	return false
}

// addNewAndUnlock ends the usual Add of a key that s lacks.
func (c *Cache[K, V]) addNewAndUnlock(s *shard[K, V], key K, hash uint64, value V) (evicted bool) {
	if c.quota.Take(1) == 1 {
		s.insert(key, hash, value, 1, nil)
		s.mu.Unlock()
		return false
	}
	var i uint32
	if s.credit > 0 && c.sweeper.Next() == clock.Never { // or else an entry elsewhere may be the victim
		i = s.entries.Victim(0)
		s.credit--
	}
	if i == 0 {
		s.mu.Unlock()
		return c.add(key, hash, value)
	}
	var oldKey K
	var old V
	if c.sink != nil { // to read them misses the processor's cache
		oldKey, old = s.entries.Key(i), s.entries.Value(i)
	}
	s.entries.Replace(i, key, uint32(hash), value)
	s.count(Evicted)
	s.mu.Unlock()
	if c.sink != nil {
		c.sink.Call(oldKey, old, Evicted)
	}
	return true
}

// add is Add by the general path.
func (c *Cache[K, V]) add(key K, hash uint64, value V) (evicted bool) {
	op := c.begin()
	w := write[K, V]{key: key, hash: hash, value: value}
	c.prepare(&op, &w)
	c.store(&op, &w, nil)
	op.events.Deliver()
	return op.evicted
}

// prepare sets the weight and the times of w from the Config. That runs user
// functions, so no lock may be held.
func (c *Cache[K, V]) prepare(op *call[K, V], w *write[K, V]) {
	terms := c.termsOf(w.key, w.value)
	w.weight, w.life = terms.Weight, c.lifeOf(op, terms.TTL, terms.RefreshAfter)
}

// termsOf returns what the Config says about a value. No lock may be held.
func (c *Cache[K, V]) termsOf(key K, value V) flight.Terms {
	return flight.Terms{Weight: c.weigh(key, value), TTL: c.ttlOf(key, value), RefreshAfter: c.refreshOf(key, value)}
}

// A condition decides, under the shard's lock, whether a write goes ahead. It
// is given the key's live entry or 0. It may be asked more than once, and the
// write takes effect in the same critical section as its last answer.
type condition[K comparable, V any] func(s *shard[K, V], i uint32) bool

// store is the way that values are written. It reports whether the write met its
// condition; a nil one always holds. The caller must deliver the events of op.
func (c *Cache[K, V]) store(op *call[K, V], w *write[K, V], when condition[K, V]) bool {
	w.unfindable = c.unfindable(w.key)
	if c.clock.Custom() && op.now == 0 {
		op.now = c.clock.Now() // a user's clock cannot be read later, while room is reserved
	}
	s, i := c.lock(op, w.key, w.hash)
	for when == nil || when(s, i) {
		need, from := s.put(op, i, w)
		if need == 0 {
			s.unlock(op)
			if c.forecast.Samples(w.hash) {
				c.forecastWrite(w, i != 0)
			}
			return true
		}
		// Other shards must give room, and no call locks two. The key may change
		// meanwhile, so the write starts again.
		s.mu.Unlock()
		c.makeRoom(op, from, w, func() bool { return c.quota.Fill(&op.room, need) })
		op.now = c.lockAt(s, op.now)
		i = s.find(op, w.key, w.hash)
	}
	s.unlock(op)
	return false
}

// Remove deletes key, and reports whether it was present.
func (c *Cache[K, V]) Remove(key K) bool {
	op := c.begin()
	found := false
	c.remove(&op, key, c.hash(key), Removed, func(_ *shard[K, V], i uint32) bool {
		found = i != 0
		return true
	})
	op.events.Deliver()
	return found
}

// remove is the way that keys are removed, as store is for writes.
func (c *Cache[K, V]) remove(op *call[K, V], key K, hash uint64, why Reason, when condition[K, V]) bool {
	s, i := c.lock(op, key, hash)
	met := when(s, i)
	if met {
		s.remove(op, key, i, why)
	}
	s.unlock(op)
	if met {
		c.forecast.Remove(hash)
	}
	return met
}

func (c *Cache[K, V]) begin() call[K, V] {
	return call[K, V]{events: event.Batch[K, V, Reason]{Sink: c.sink}}
}

// lock locks the shard of key for a change, and returns it with the key's live
// entry or 0.
func (c *Cache[K, V]) lock(op *call[K, V], key K, hash uint64) (*shard[K, V], uint32) {
	s := c.shardOf(hash)
	op.now = c.lockAt(s, op.now)
	return s, s.find(op, key, hash)
}

// lockAt locks s, and returns the time by which to judge its entries. That is now,
// unless now is 0 and an entry may have a deadline. A reading of the clock costs
// more than a lookup, so none is taken in vain, and none under a lock.
func (c *Cache[K, V]) lockAt(s *shard[K, V], now int64) int64 {
	if now == 0 && c.sweeper.Next() != clock.Never {
		now = c.clock.Now()
	}
	if s.mu.Lock(); now == 0 && s.due != clock.Never {
		s.mu.Unlock()
		now = c.clock.Now()
		s.mu.Lock()
	}
	return now
}

// eachShard calls f for one shard after another, under its lock.
func (c *Cache[K, V]) eachShard(f func(*shard[K, V])) {
	for _, s := range c.shards {
		s.mu.Lock()
		f(s)
		s.mu.Unlock()
	}
}
