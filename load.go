package shardlru

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/shardlru/shardlru/internal/flight"
	"github.com/shardlru/shardlru/internal/hold"
)

// ErrNotFound is what a loader returns, wrapped or not, for a key that does not
// exist. The cache may remember it: see Config.NotFoundTTL. Joined with another
// error, it is a failure and not an absence.
var ErrNotFound = flight.ErrNotFound

// A PanicError is returned to those who wait for a load, if its loader or a
// function of Config panics or calls runtime.Goexit during it.
type PanicError struct {
	Value any    // what was passed to panic; nil for Goexit
	Stack []byte // of the goroutine that panicked
}

func (e *PanicError) Error() string {
	if e.Value == nil {
		return "shardlru: load called runtime.Goexit"
	}
	return fmt.Sprintf("shardlru: load panicked: %v", e.Value)
}

// GetOrLoad returns the value of key. On a miss it runs loader on another
// goroutine and stores the result, or joins the load that is under way.
//
// Each caller waits under its own context. The loader's context has the first
// caller's values and the deadline of LoadTimeout, and is cancelled once every
// caller has left. A load that is a minute old, and whose first caller has left,
// is taken for hung: the next miss starts another beside it.
//
// A loader may load other keys, of any cache, with that context. A cycle of keys
// that need each other is an error, except in a refresh, where the old value is a
// hit.
//
// A store, removal or Clear during the load wins: those already waiting get the
// loaded value, which leaves as [Rejected]. Errors are not cached, except under
// NotFoundTTL and ErrorTTL. Past RefreshAfter, a hit returns at once and starts
// one reload.
func (c *Cache[K, V]) GetOrLoad(ctx context.Context, key K, loader func(context.Context, K) (V, error)) (V, error) {
	value, state := c.lookup(key, use)
	if state == fresh {
		return value, nil
	}
	if state == stale {
		c.refreshInBackground(ctx, c.keyOf(key), loader)
		return value, nil
	}
	value, _, err := c.loading().Load(ctx, c.keyOf(key), flight.Get, loader)
	return value, err
}

// GetOrLoadMany is [Cache.GetOrLoad] for several keys. It calls loader once, for
// the distinct keys that are missing and that nobody is loading, and once in the
// background for those that need a refresh.
//
// The values that loader returns are stored, even if it also returns an error.
// Keys that it was not asked for are ignored. If its error is nil or
// [ErrNotFound], the keys that it leaves out do not exist, and are left out of the
// result. After any other error the result is nil.
func (c *Cache[K, V]) GetOrLoadMany(ctx context.Context, keys []K, loader func(context.Context, []K) (map[K]V, error)) (map[K]V, error) {
	c.checkMade()
	result := make(map[K]V, len(keys))
	missing := make([]flight.Key[K], 0, 16) // on the stack
	var old []flight.Key[K]
	for _, key := range keys {
		if _, repeated := result[key]; repeated {
			continue
		}
		value, state := c.lookup(key, use)
		switch state {
		case absent:
			missing = append(missing, c.keyOf(key))
		case stale:
			old = append(old, c.keyOf(key))
		}
		if state != absent || !c.unfindable(key) {
			result[key] = value // LoadMany sets or deletes those that are missing
		}
	}
	if len(old) > 0 {
		c.loading().Refresh(ctx, old, flight.Loader[K, V]{Many: loader})
	}
	if len(missing) > 0 {
		if err := c.loading().LoadMany(ctx, missing, loader, result); err != nil {
			return nil, err
		}
	}
	return result, nil
}

// Refresh loads key now, whatever the cache holds or remembers, waits for the
// result, and stores it. It never joins a load that is under way, so the result is
// newer than the call. It is not a hit or a miss.
//
// Readers see the old value meanwhile, and it stays after a failure. [ErrNotFound]
// removes it. In all else the load is like one of [Cache.GetOrLoad].
func (c *Cache[K, V]) Refresh(ctx context.Context, key K, loader func(context.Context, K) (V, error)) (V, error) {
	value, _, err := c.loading().Load(ctx, c.keyOf(key), flight.Reload, loader)
	return value, err
}

func (c *Cache[K, V]) refreshInBackground(ctx context.Context, key flight.Key[K], loader func(context.Context, K) (V, error)) {
	c.loading().Refresh(ctx, []flight.Key[K]{key}, flight.Loader[K, V]{One: loader})
}

func (c *Cache[K, V]) keyOf(key K) flight.Key[K] { return flight.Key[K]{Key: key, Hash: c.hash(key)} }

const (
	defaultMaxRefreshes = 1024

	// A cache remembers as many absences as its capacity, and as many errors, within
	// these bounds for the whole and for a shard. They take none of that capacity.
	maxMarks      = 1 << 16
	minShardMarks = 16
)

// loading is what a cache needs once it loads. Its exported methods are the
// [flight.Cache] that the loads fill.
type loading[K comparable, V any] struct {
	*flight.Group[K, V]
	c     *Cache[K, V]
	holds *hold.Keeper[K, V, Reason]
}

// loading returns c.loads, which it makes the first time.
func (c *Cache[K, V]) loading() *loading[K, V] {
	if l := c.loads.Load(); l != nil {
		return l
	}
	c.checkMade()
	cfg := &c.cfg
	l := &loading[K, V]{c: c, holds: &hold.Keeper[K, V, Reason]{Deliver: cfg.OnEvict}}
	opts := flight.Options[K]{
		Epoch:          c.epoch,
		NotFoundTTL:    cfg.NotFoundTTL,
		ErrorTTL:       cfg.ErrorTTL,
		RefreshAfter:   cfg.RefreshAfter,
		MaxRefreshes:   cmp.Or(cfg.MaxRefreshes, defaultMaxRefreshes),
		OnRefreshError: cfg.OnRefreshError,
		FinishOnCaller: cfg.Weigher == nil && cfg.TTLFunc == nil && cfg.OnEvict == nil,
		PanicError:     func(value any, stack []byte) error { return &PanicError{Value: value, Stack: stack} },
		IsPanic:        func(err error) bool { return errors.As(err, new(*PanicError)) },
		RecordStats:    cfg.RecordStats,
	}
	if c.custom != nil {
		opts.Now = c.custom.Now
	}
	if limited(cfg.LoadTimeout) {
		opts.Timeout = cfg.LoadTimeout
	}
	l.Group = flight.NewGroup(l, opts)
	c.loads.CompareAndSwap(nil, l)
	return c.loads.Load()
}

func (l *loading[K, V]) Lock(hash uint64) *flight.Slot[K, V] {
	s := l.c.shardOf(hash)
	s.mu.Lock()
	return &s.loads
}

func (l *loading[K, V]) Unlock(hash uint64) { l.c.shardOf(hash).mu.Unlock() }

func (l *loading[K, V]) Peek(key flight.Key[K], now int64) (value V, state flight.State) {
	s := l.c.shardOf(key.Hash)
	switch i := s.entries.Find(key.Key, uint32(key.Hash)); {
	case i == 0 || s.entries.Expired(i, now):
		return value, flight.Absent
	case freshness(s.entries.Life(i), now) == stale:
		return s.entries.Value(i), flight.Stale
	default:
		return s.entries.Value(i), flight.Fresh
	}
}

func (l *loading[K, V]) Postpone(key flight.Key[K], until int64) {
	s := l.c.shardOf(key.Hash)
	if i := s.entries.Find(key.Key, uint32(key.Hash)); i != 0 && s.entries.Timed() {
		s.entries.SetStale(i, until)
	}
}

func (l *loading[K, V]) MaxMarks() int {
	return max(int(min(l.c.Capacity(), maxMarks))/len(l.c.shards), minShardMarks)
}

func (l *loading[K, V]) SweepBy(hash uint64, deadline, now int64) {
	l.c.shardOf(hash).dueBy(deadline, now)
}

func (l *loading[K, V]) Finish(load *flight.Load[K, V]) {
	op := l.c.begin()
	load.Finish(func(a *flight.Attempt[K, V]) {
		if op.now = load.Now(); a.Absent {
			l.c.removeAbsent(&op, a)
		} else {
			l.c.storeLoaded(&op, a)
		}
	}, op.events.Deliver)
}

// storeLoaded stores the value of a, or rejects it if it has come too late.
func (c *Cache[K, V]) storeLoaded(op *call[K, V], a *flight.Attempt[K, V]) {
	w := write[K, V]{key: a.Key.Key, hash: a.Hash, value: a.Value, load: a, holds: c.loading().holds}
	if c.cfg.Weigher == nil && c.cfg.TTLFunc == nil { // nothing slow has run since op.now
		w.weight, w.life = 1, c.lifeAt(op.now, orForever(c.cfg.TTL))
	} else if c.custom != nil { // a panic in another reading would lose the value
		w.weight, w.life = c.weigh(w.key, w.value), c.lifeAt(op.now, c.ttlOf(w.key, w.value))
	} else {
		c.prepare(op, &w)
	}
	c.store(op, &w, func(s *shard[K, V], _ uint32) bool {
		if a.Discarded() {
			return false
		}
		if !a.MayStore() {
			s.refuse(op, &w, Rejected)
			return false
		}
		return true
	})
}

// removeAbsent removes a key that a has not found, unless a has come too late.
func (c *Cache[K, V]) removeAbsent(op *call[K, V], a *flight.Attempt[K, V]) {
	s, i := c.lock(op, a.Key.Key, a.Hash)
	removed := false
	if !a.Discarded() {
		if removed = i != 0 && a.MayStore(); removed {
			s.quota.Give(s.drop(op, i, Removed))
		}
		a.Answer(&s.loads, nil)
	}
	if s.unlock(op); removed {
		c.forecast.Remove(a.Hash)
	}
}
