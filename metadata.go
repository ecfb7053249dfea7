package shardlru

import (
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/engine"
	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/engine/tags"
	"github.com/shardlru/shardlru/internal/flight"
	"github.com/shardlru/shardlru/internal/policy"
)

// A write works out its value's weight, tags and times in two steps, both before it locks its shard.
// The Config's functions give an entryConfig, which has durations. A reading of the clock
// turns that into metadata, which has points in time, and is what the shard stores.

// An entryConfig is what the Config says about one value: its weight, cost, tags and durations.
type entryConfig = flight.EntryConfig

// configure fills t with what the Config says of a value, which took loadTime to load, or 0. That
// runs user functions, so no lock may be held. t is too large for registers, and to return it costs
// a weighted Add a tenth more.
func (c *sharded[K, V]) configure(t *entryConfig, key K, value V, loadTime time.Duration) {
	inline.Do(func() {
		ttl := c.defaults.TTL
		if c.cfg.TTLFunc != nil {
			ttl = c.cfg.TTLFunc(key, value)
		}
		c.configureWithTTL(t, key, value, ttl, loadTime)
	})
}

// configureWithTTL is configure for a value whose TTL is given.
func (c *sharded[K, V]) configureWithTTL(t *entryConfig, key K, value V, ttl, loadTime time.Duration) {
	*t = c.defaults
	if c.cfg.Weigher != nil {
		t.Weight = max(c.cfg.Weigher(key, value), 1)
	}
	if c.cfg.Cost != nil {
		t.Cost = policy.CostOf(c.cfg.Cost(key, value, loadTime))
	}
	if c.cfg.Tags != nil {
		t.Tags = tags.NewSet(c.cfg.Tags(key, value))
	}
	if c.cfg.RefreshFunc != nil {
		c.setDurations(t, ttl, c.cfg.RefreshFunc(key, value))
	} else if ttl != t.TTL {
		c.setDurations(t, ttl, t.RefreshAfter)
	}
}

// setDurations gives t its durations, and the precision of the clock that they need.
func (c *sharded[K, V]) setDurations(t *entryConfig, ttl, refreshAfter time.Duration) {
	t.TTL, t.RefreshAfter, t.Precision = max(ttl, 0), max(refreshAfter, 0), c.readPrecision
	if shortest := min(t.TTL, t.RefreshAfter); shortest != Forever {
		t.Precision = min(t.Precision, c.clock.Within(c.clock.Allowance(shortest)))
	}
}

// metadata is the weight, cost, tags and times of a value, with the reading of the clock that they rest on.
type metadata struct {
	engine.Meta
	now     int64 // the reading of the clock that the times count from; 0: it has needed none
	horizon int64 // a time after which every deadline is surely still to come
}

// plain is the metadata of a value of weight 1 with no times. It is never changed.
var plain = metadata{Meta: engine.Weighing(1), horizon: clock.Never - 1}

// describe gives m the metadata that the Config gives a value. That runs user functions, so
// no lock may be held.
func (c *sharded[K, V]) describe(m *metadata, key K, value V) {
	var t entryConfig
	c.configure(&t, key, value, 0)
	c.startNow(m, &t)
}

// describeWithTTL is describe for a value whose TTL is given.
func (c *sharded[K, V]) describeWithTTL(m *metadata, key K, value V, ttl time.Duration) {
	var t entryConfig
	c.configureWithTTL(&t, key, value, ttl, 0)
	c.startNow(m, &t)
}

// startNow fills m from t, whose durations count from now. With a user's clock, no lock may be held.
func (c *sharded[K, V]) startNow(m *metadata, t *entryConfig) {
	if !c.timed && t.TTL == Forever {
		*m = plain
		m.Weight, m.Cost, m.Tags = t.Weight, t.Cost, t.Tags
		return
	}
	c.startAt(m, t, c.clock.Recent(t.Precision))
}

// startAt fills m from t, whose durations count from the given reading of the clock.
func (c *sharded[K, V]) startAt(m *metadata, t *entryConfig, now int64) {
	inline.Do(func() {
		m.Weight, m.Cost, m.Tags, m.now, m.horizon = t.Weight, t.Cost, t.Tags, now, c.clock.Horizon(now)
		m.Times = table.Times{Expires: clock.After(now, t.TTL), Idle: clock.Never, Stale: clock.Never}
		if t.RefreshAfter&c.idle != Forever { // either is limited
			m.Times.Idle, m.Times.Stale = clock.After(now, c.idle), clock.After(now, t.RefreshAfter)
		}
	})
}
