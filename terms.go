package shardlru

import (
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/flight"
	"github.com/shardlru/shardlru/internal/inline"
	"github.com/shardlru/shardlru/internal/table"
)

// This file works out a value's weight and times, before its write takes any lock.

// terms are what the Config says about a value: its weight and its durations.
type terms = flight.Terms

// An extent is how much room a value takes, and for how long.
type extent struct {
	weight int64
	life   table.Life
	now    int64 // the reading of the clock that life counts from; 0: it has needed none
}

// These methods accept nil, which stands for weight 1 and no times.

func (e *extent) orPlain() extent {
	if e == nil {
		return extent{weight: 1, life: table.Endless()}
	}
	return *e
}

func (e *extent) weightOr1() int64 {
	if e == nil {
		return 1
	}
	return e.weight
}

func (e *extent) lifeOrNil() *table.Life {
	if e == nil {
		return nil
	}
	return e.life.OrNil()
}

// horizon returns a time after which every deadline is surely still to come.
func (e *extent) horizon(c *clock.Clock) int64 {
	if e == nil || e.now == 0 {
		return clock.Never - 1
	}
	return c.Horizon(e.now)
}

// prepare sets the weight and the times of w from the Config. That runs user
// functions, so no lock may be held.
func (c *Cache[K, V]) prepare(w *write[K, V]) {
	inline.Do(func() {
		if !c.plain {
			c.setTerms(&w.extent, c.termsOf(w.key, w.value))
		} else {
			w.weight, w.life = 1, table.Endless()
		}
	})
}

// termsOf returns what the Config says about a value. No lock may be held.
func (c *Cache[K, V]) termsOf(key K, value V) terms {
	t := c.termsWithTTL(key, value, c.terms.TTL)
	if c.cfg.TTLFunc != nil {
		t.TTL = c.cfg.TTLFunc(key, value)
	}
	return t
}

// termsWithTTL is termsOf for a value whose TTL is given.
func (c *Cache[K, V]) termsWithTTL(key K, value V, ttl time.Duration) (t terms) {
	inline.Nested(func() {
		t = terms{Weight: 1, TTL: ttl, RefreshAfter: c.terms.RefreshAfter}
		if c.cfg.Weigher != nil {
			t.Weight = max(c.cfg.Weigher(key, value), 1)
		}
		if c.cfg.RefreshFunc != nil {
			t.RefreshAfter = c.cfg.RefreshFunc(key, value)
		}
	})
	return t
}

// setTerms gives e its weight and its times, which count from a new reading of the clock.
// If e has a reading of a user's clock already, that stands, and so no user function runs.
func (c *Cache[K, V]) setTerms(e *extent, t terms) {
	ttl, refreshAfter := max(t.TTL, 0), max(t.RefreshAfter, 0)
	if (c.timed || ttl != Forever) && (e.now == 0 || !c.clock.Custom()) {
		e.now = c.clock.Recent(c.precisionFor(min(ttl, refreshAfter)))
	}
	e.weight, e.life = t.Weight, c.lifeAt(e.now, ttl, refreshAfter)
}

// precisionFor returns how recent a reading must be for d and the idle time to count from it.
func (c *Cache[K, V]) precisionFor(d time.Duration) clock.Precision {
	return min(c.clock.Within(c.clock.Allowance(d)), c.readPrecision)
}

func (c *Cache[K, V]) lifeAt(now int64, ttl, refreshAfter time.Duration) (life table.Life) {
	inline.Nested(func() {
		life = table.Life{Expires: clock.After(now, ttl), Idle: clock.After(now, c.idle), Stale: clock.After(now, refreshAfter)}
	})
	return life
}
