package shardlru

import (
	"context"
	"slices"

	"github.com/shardlru/shardlru/internal/flight"
)

// Acquire is [Cache.GetOrLoad] for values that OnEvict closes. It holds the value
// until release is called. If the value leaves the cache meanwhile, or is
// [Rejected], its event waits for its last holder, whose release delivers it.
//
// A held entry is not evicted while any other can be. If it has to leave it leaves
// at once, so the capacity stays a hard bound and nobody waits for a holder.
//
// release is never nil. It does nothing after an error, or a second time.
func (c *Cache[K, V]) Acquire(ctx context.Context, key K, loader func(context.Context, K) (V, error)) (value V, release func(), err error) {
	l := c.loading()
	returned := false
	defer func() {
		if !returned && release != nil { // a user function has panicked
			release()
		}
	}()
	value, state := c.lookupLocked(key, use, func(s *shard[K, V]) {
		release = l.holds.Stored(&s.mu, &s.holds, key).Hold()
	})
	switch state {
	case stale:
		c.refreshInBackground(ctx, c.keyOf(key), loader)
	case absent:
		if value, release, err = l.Load(ctx, c.keyOf(key), flight.Hold, loader); err != nil {
			release = releaseNothing
		}
	}
	returned = true
	return value, release, err
}

func releaseNothing() {}

func (l *loading[K, V]) Hold(key flight.Key[K]) (release func()) {
	s := l.c.shardOf(key.Hash)
	return l.holds.Stored(&s.mu, &s.holds, key.Key).Hold()
}

// unheldVictim returns the entry other than keep that should leave next among those
// that nobody holds, or 0 if there is none.
func (s *shard[K, V]) unheldVictim(keep uint32) uint32 {
	if s.holds.Empty() {
		return s.entries.Victim(keep)
	}
	held := func(i uint32) bool { return s.holds.Has(s.entries.Key(i)) }
	return s.entries.VictimExcept(keep, s.holds.Len(), held)
}

// leaveHeld is told that the entries in slots leave by Clear. It keeps the events
// of those that are held for their last releases, and returns the others.
func (s *shard[K, V]) leaveHeld(slots []uint32, now int64) []uint32 {
	if s.holds.Empty() {
		return slots
	}
	return slices.DeleteFunc(slots, func(i uint32) bool {
		why := Removed
		if s.entries.Expired(i, now) {
			why = Expired
		}
		return s.holds.Leave(s.entries.Key(i), s.entries.Value(i), why)
	})
}
