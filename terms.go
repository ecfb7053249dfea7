package shardlru

import (
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/flight"
	"github.com/shardlru/shardlru/internal/inline"
	"github.com/shardlru/shardlru/internal/table"
)

// This file works out a value's weight and times.

// terms are what the Config says about a value: its weight and its durations.
type terms = flight.Terms

// termsOf returns the terms of a value. That runs user functions, so no lock may be held.
func (c *Cache[K, V]) termsOf(key K, value V) terms {
	if !c.varies {
		return c.terms
	}
	t := c.termsWithTTL(key, value, c.terms.TTL)
	if c.cfg.TTLFunc != nil {
		t = c.newTerms(t.Weight, c.cfg.TTLFunc(key, value), t.RefreshAfter)
	}
	return t
}

// termsWithTTL is termsOf for a value whose TTL is given.
func (c *Cache[K, V]) termsWithTTL(key K, value V, ttl time.Duration) (t terms) {
	inline.Do(func() {
		weight, refreshAfter := int64(1), c.terms.RefreshAfter
		if c.cfg.Weigher != nil {
			weight = max(c.cfg.Weigher(key, value), 1)
		}
		if c.cfg.RefreshFunc != nil {
			refreshAfter = c.cfg.RefreshFunc(key, value)
		}
		t = c.newTerms(weight, ttl, refreshAfter)
	})
	return t
}

func (c *Cache[K, V]) newTerms(weight int64, ttl, refreshAfter time.Duration) (t terms) {
	inline.Nested(func() {
		t = terms{Weight: weight, TTL: max(ttl, 0), RefreshAfter: max(refreshAfter, 0), Precision: c.readPrecision}
		if shortest := min(t.TTL, t.RefreshAfter); shortest != Forever {
			t.Precision = min(t.Precision, c.clock.Within(c.clock.Allowance(shortest)))
		}
	})
	return t
}

// An extent is how much room a value takes, and for how long.
type extent struct {
	weight   int64
	life     table.Life
	deadline int64 // of life
	now      int64 // the reading of the clock that life counts from; 0: it has needed none
	horizon  int64 // a time after which every deadline is surely still to come
}

// setExtent gives a zero e the extent that the Config gives a value. That runs user
// functions, so no lock may be held.
func (c *Cache[K, V]) setExtent(e *extent, key K, value V) {
	inline.Outer(func() {
		t := &c.terms
		if c.varies {
			own := c.termsOf(key, value)
			t = &own
		}
		c.setTerms(e, t)
	})
}

// setTerms gives e its weight and its times. Those count from e.now or, if that is 0, from
// a new reading of the clock.
func (c *Cache[K, V]) setTerms(e *extent, t *terms) {
	inline.Do(func() {
		now, horizon := e.now, clock.Never-1
		if c.timed || t.TTL != Forever {
			if now == 0 {
				now = c.clock.Recent(t.Precision)
			}
			horizon = c.clock.Horizon(now)
		}
		life := table.Life{Expires: clock.After(now, t.TTL), Idle: clock.Never, Stale: clock.Never}
		e.deadline = life.Expires
		if t.RefreshAfter&c.idle != Forever {
			life.Idle, life.Stale = clock.After(now, c.idle), clock.After(now, t.RefreshAfter)
			e.deadline = life.Deadline()
		}
		e.weight, e.life, e.now, e.horizon = t.Weight, life, now, horizon
	})
}
