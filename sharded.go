package shardlru

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/clock/sweeper"
	"github.com/shardlru/shardlru/internal/cpu/counter"
	"github.com/shardlru/shardlru/internal/cpu/words"
	"github.com/shardlru/shardlru/internal/engine/event"
	"github.com/shardlru/shardlru/internal/engine/quota"
	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/forecast"
	"github.com/shardlru/shardlru/internal/policy"
)

// A call takes five steps: it hashes its key, locks that key's shard, changes the
// shard, unlocks it, and delivers the events of the values that left. hash.go does the
// hashing and shard.go the changing, while lookup.go and write.go take the steps. User
// functions run before the lock or after it.

// A Cache maps keys to values within a capacity. It is safe for concurrent use.
// Make one with [New]: the methods of a zero Cache panic.
type Cache[K comparable, V any] struct {
	shards   []*shard[K, V]
	readers  []table.Reader // one for each shard, used if lockFree
	keys     keyKind
	lockFree bool                      // lookups try without the lock first
	timed    bool                      // the Config gives entries times, or has its own clock
	screens  bool                      // some keys cannot take the fast path of a write
	varies   bool                      // the Config has a function that gives each value its terms
	uniform  bool                      // it neither screens nor varies
	useClock *policy.Clock             // the policy's, if lockFree
	sink     *event.Sink[K, V, Reason] // cfg.OnEvict, or nil
	lookups  counter.Lookups           // nil unless lookups without the lock are counted
	forecast *forecast.Forecaster      // nil unless cfg.Forecast
	keyParts []words.Part

	terms terms         // of every value, unless they vary
	idle  time.Duration // cfg.IdleTTL, or Forever

	// An idle time may end a little early. Half of that allowance goes to the lag of the
	// clock. The other half lets most hits on a hot entry write nothing, so that its cache
	// line stays shared: a use moves the idle time only if less than idleEnough is left.
	idleEnough int64

	// A hit on an entry with more than carefree left of all its times needs neither an exact
	// time nor a new idle time.
	carefree      int64
	readPrecision clock.Precision
	clock         clock.Clock

	sweeper  sweeper.Sweeper // when each shard next has an entry to expire
	sweeps   atomic.Int32    // those running in the background
	quota    quota.Quota     // the capacity, which all shards draw on
	resizing sync.Mutex      // held while the capacity changes

	cfg   Config[K, V]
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
		timed:  limited(cfg.TTL) || cfg.TTLFunc != nil || limited(cfg.IdleTTL) || cfg.refreshes() || cfg.Now != nil,
		varies: cfg.Weigher != nil || cfg.TTLFunc != nil || cfg.RefreshFunc != nil,
		sink:   event.NewSink(cfg.OnEvict),
		idle:   orForever(cfg.IdleTTL),
		cfg:    cfg,
	}
	c.initClock()
	c.keys, c.keyParts = kindOf(cfg.Hasher)
	c.terms = c.newTerms(1, orForever(cfg.TTL), orForever(cfg.RefreshAfter))
	c.screens = cfg.Forecast || c.keys >= otherKeys
	c.uniform = !c.varies && !c.screens
	c.readers = make([]table.Reader, len(c.shards))
	c.sweeper.Init(len(c.shards), c.backgroundSweep())
	if cfg.Now != nil {
		c.sweeper.Poll()
	}
	family := policy.Spec(cfg.Policy).NewFamily()
	c.quota.Init(len(c.shards), family)
	for i := range c.shards {
		c.shards[i] = &shard[K, V]{id: int32(i), alarm: c.sweeper.Alarm(i), quota: &c.quota, sweeper: &c.sweeper, clock: &c.clock}
		c.shards[i].entries.Init(family, table.Options{
			Weighted: cfg.Weigher != nil,
			Idles:    limited(cfg.IdleTTL),
			Stales:   cfg.refreshes(),
		})
		c.lockFree = c.shards[i].entries.Share(&c.readers[i])
	}
	c.useClock = c.shards[0].entries.Clock()
	if c.lockFree && (cfg.RecordStats || cfg.Forecast) {
		c.lookups = counter.NewLookups()
	}
	if cfg.Forecast {
		c.forecast = forecast.New(policy.Spec(cfg.Policy), cfg.Weigher != nil)
	}
	c.setCapacity(cfg.Capacity)
	return c, nil
}

func (c *Cache[K, V]) initClock() {
	c.clock.Init(c.cfg.Now)
	half := c.clock.Allowance(c.idle) / 2
	c.readPrecision = c.clock.Within(half)
	if c.idle != Forever {
		c.idleEnough = int64(c.idle - half)
	}
	c.carefree = max(c.clock.Horizon(0), c.idleEnough)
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

// Close stops the cache's timer and cancels its refreshes. A value that one of them
// still brings leaves as [Rejected]. Other loads go on while somebody waits for them.
// Close does not wait for user functions that are running, and itself raises no event. It
// is optional, and may be called twice or from a callback.
//
// A closed cache still works, but refreshes nothing, and an expired entry,
// though never seen, stays until Cleanup or a write removes it.
func (c *Cache[K, V]) Close() {
	c.sweeper.Close()
	c.loading().group.Close()
}

// Shutdown is [Cache.Close], and then waits until the loaders that are running have
// returned and their events are delivered. If ctx ends first, it returns the error of
// ctx. Called from a loader or from the events of a load, it waits for itself until then.
func (c *Cache[K, V]) Shutdown(ctx context.Context) error {
	c.Close()
	return c.loading().group.Wait(ctx)
}

// eachShard calls f for one shard after another, under its lock.
func (c *Cache[K, V]) eachShard(f func(*shard[K, V])) {
	for _, s := range c.shards {
		s.mu.Lock()
		f(s)
		s.mu.Unlock()
	}
}
