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
	"github.com/shardlru/shardlru/internal/engine/tags"
	"github.com/shardlru/shardlru/internal/forecast"
	"github.com/shardlru/shardlru/internal/hotkeys"
	"github.com/shardlru/shardlru/internal/policy"
)

// A call hashes its key (hash.go), locks that key's shard, changes the shard (shard.go), unlocks
// it, and delivers the events of the values that left. User functions run before the lock or after it.
//
//   - A read is in lookup.go. Under Adaptive it mostly takes no lock.
//   - A write tries fastpath.go first, and then write.go, which gets room from evict.go.
//   - A miss that loads goes through load.go to package flight, which calls loadstore.go.
//
// The calls of package inline only make the compiler inline a function. Read the function
// that is passed as if it stood there itself. The largest of these are functions and not methods, as
// each method is compiled a second time, with all that it inlines, for its exact types.

// sharded is the core of a Cache: its shards, and what they share.
type sharded[K comparable, V any] struct {
	// The Cache that users hold is allocated here, beside what a call reads next. Alone, it
	// could share a CPU cache line with any small object that another core writes.
	facade Cache[K, V]

	shards        []*shard[K, V]
	readers       []table.Reader // one for each shard, used if lockFree
	keys          keyKind
	lockFree      bool                      // lookups try without the lock first
	timed         bool                      // the Config gives entries times, or has its own clock
	hasSlowKeys   atomic.Bool               // some writes cannot take the fast path; a budget sets it too
	hasEntryFuncs bool                      // the Config has a function that weighs, prices, times or tags each value
	useClock      *policy.Clock             // the policy's, if lockFree
	sink          *event.Sink[K, V, Reason] // cfg.OnEvict, or nil
	lookups       counter.Lookups           // nil unless stale hits, or lookups without the lock, are counted
	forecast      *forecast.Forecaster      // nil unless cfg.Forecast
	observers     atomic.Int32              // the forecaster and the calls of HotKeys, so that a lookup tests one word
	hotKeys       hotkeys.Sampler[K]
	tagLog        *tags.Log // nil unless cfg.Tags
	keyParts      []words.Part

	defaults entryConfig   // of every value, unless hasEntryFuncs
	idle     time.Duration // cfg.IdleTTL, or Forever

	// An idle time may end a little early. Half of that allowance goes to the lag of the
	// clock. The other half lets most hits on a hot entry write nothing, so that its cache
	// line stays shared: a use moves the idle time only if less than minIdleLeft is left.
	minIdleLeft int64

	// A hit on an entry with more than safeTimeLeft left of all its times needs neither an exact
	// time nor a new idle time.
	safeTimeLeft  int64
	readPrecision clock.Precision
	clock         clock.Clock

	sweeper  sweeper.Sweeper // when each shard next has an entry to expire
	sweeps   atomic.Int32    // those running in the background
	quota    quota.Quota     // the capacity, which all shards draw on
	resizing sync.Mutex      // held while the capacity changes

	cfg    Config[K, V]
	loads  atomic.Pointer[loading[K, V]] // nil until it is needed
	pacing atomic.Pointer[pacing]        // nil unless the cache is in a memory budget
}

// Generic code is compiled in the package that instantiates it, and there the
// compiler can inline only functions whose bodies a direct import has passed on.
// A package passes on those that it has inlined itself. Without this instance,
// the small helpers of the internal packages are calls in users' programs, and a
// hit costs about a quarter more.
var _ sharded[uint64, uint64]

// newSharded returns an empty core for a Config that has passed its check.
func newSharded[K comparable, V any](cfg Config[K, V]) *sharded[K, V] {
	c := &sharded[K, V]{
		shards:        make([]*shard[K, V], cfg.shardCount()),
		timed:         limited(cfg.TTL) || cfg.TTLFunc != nil || limited(cfg.IdleTTL) || cfg.refreshes() || cfg.Now != nil,
		hasEntryFuncs: cfg.Weigher != nil || cfg.Cost != nil || cfg.TTLFunc != nil || cfg.RefreshFunc != nil || cfg.Tags != nil,
		sink:          event.NewSink(cfg.OnEvict),
		idle:          orForever(cfg.IdleTTL),
		cfg:           cfg,
	}
	c.initClock()
	c.keys, c.keyParts = kindOf(cfg.Hasher)
	c.defaults.Weight = 1
	c.setDurations(&c.defaults, orForever(cfg.TTL), orForever(cfg.RefreshAfter))
	c.hasSlowKeys.Store(cfg.Forecast || cfg.Tags != nil || c.keys >= otherKeys)
	c.readers = make([]table.Reader, len(c.shards))
	c.sweeper.Init(len(c.shards), c.backgroundSweep())
	if cfg.Now != nil {
		c.sweeper.Poll()
	}
	family := policy.Spec(cfg.Policy).NewFamily()
	c.quota.Init(len(c.shards), family)
	for i := range c.shards {
		c.shards[i] = &shard[K, V]{id: int32(i), alarm: c.sweeper.Alarm(i), quota: &c.quota, clock: &c.clock}
		c.shards[i].entries.Init(family, table.Options{
			Weighted: cfg.Weigher != nil,
			Idles:    limited(cfg.IdleTTL),
			Stales:   cfg.refreshes(),
		})
		c.lockFree = c.shards[i].entries.Share(&c.readers[i])
	}
	c.useClock = c.shards[0].entries.Clock()
	if cfg.RecordStats && cfg.refreshes() || c.lockFree && (cfg.RecordStats || cfg.Forecast) {
		c.lookups = counter.NewLookups()
	}
	if cfg.Forecast {
		c.forecast = forecast.New(policy.Spec(cfg.Policy), cfg.Weigher != nil)
		c.observers.Add(1)
	}
	if cfg.Tags != nil {
		c.initTags()
	}
	c.setCapacity(cfg.Capacity)
	return c
}

func (c *sharded[K, V]) initClock() {
	c.clock.Init(c.cfg.Now)
	half := c.clock.Allowance(c.idle) / 2
	c.readPrecision = c.clock.Within(half)
	if c.idle != Forever {
		c.minIdleLeft = int64(c.idle - half)
	}
	c.safeTimeLeft = max(c.clock.Horizon(0), c.minIdleLeft)
}

func (c *sharded[K, V]) Close() {
	c.sweeper.Close()
	c.loading().group.Close()
}

func (c *sharded[K, V]) Shutdown(ctx context.Context) error {
	c.Close()
	return c.loading().group.Wait(ctx)
}

// eachShard calls f for one shard after another, under its lock.
//
//go:noinline
func (c *sharded[K, V]) eachShard(f func(*shard[K, V])) {
	for _, s := range c.shards {
		s.mu.Lock()
		f(s)
		s.mu.Unlock()
	}
}
