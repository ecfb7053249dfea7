package shardlru

import (
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/flight"
)

// This file works out a value's weight and times.

// terms are what the Config says about a value: its weight and its durations.
type terms = flight.Terms

// termsOf returns the terms of a value. That runs user functions, so no lock may be held.
func (c *sharded[K, V]) termsOf(key K, value V) terms {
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
func (c *sharded[K, V]) termsWithTTL(key K, value V, ttl time.Duration) (t terms) {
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

func (c *sharded[K, V]) newTerms(weight int64, ttl, refreshAfter time.Duration) (t terms) {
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
	weight  int64
	life    table.Life
	now     int64 // the reading of the clock that life counts from; 0: it has needed none
	horizon int64 // a time after which every deadline is surely still to come
}

// endless is the extent of a value of weight 1 with no times. It is never changed.
var endless = extent{weight: 1, life: table.Endless(), horizon: clock.Never - 1}

// setExtent gives e the extent that the Config gives a value. That runs user functions, so
// no lock may be held.
func (c *sharded[K, V]) setExtent(e *extent, key K, value V) { c.startTerms(e, c.termsOf(key, value)) }

// startTerms gives e the terms t, which count from now. No lock may be held.
func (c *sharded[K, V]) startTerms(e *extent, t terms) {
	if !c.timed && t.TTL == Forever {
		*e = endless
		e.weight = t.Weight
		return
	}
	c.setTerms(e, &t, c.clock.Recent(t.Precision))
}

// setTerms gives e the terms t, which count from the given reading of the clock.
func (c *sharded[K, V]) setTerms(e *extent, t *terms, now int64) {
	inline.Do(func() {
		e.weight, e.now, e.horizon = t.Weight, now, c.clock.Horizon(now)
		e.life = table.Life{Expires: clock.After(now, t.TTL), Idle: clock.Never, Stale: clock.Never}
		if t.RefreshAfter&c.idle != Forever { // either is limited
			e.life.Idle, e.life.Stale = clock.After(now, c.idle), clock.After(now, t.RefreshAfter)
		}
	})
}
