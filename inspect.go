package shardlru

import (
	"cmp"
	"context"
	"time"

	"github.com/shardlru/shardlru/internal/clock"
)

// Info is the state of one key, from [Cache.Inspect]. The zero Info is that of a key of which
// the cache knows nothing.
type Info struct {
	// Outcome is what Fetch would report now, or 0 if it would start a load.
	Outcome Outcome

	// Loading is set while a load or refresh is under way, unless the key has been
	// written or removed since that began.
	Loading bool

	// Weight is that of the key's value, or 0 if it has none.
	Weight int64

	// ExpiresIn is how long its value, or its remembered absence or error, has left. StaleIn is
	// the time until a hit asks for a refresh, and 0 once that has come. Each is Forever if never.
	ExpiresIn, StaleIn time.Duration

	// Err is the remembered error, or ErrNotFound for a remembered absence.
	Err error
}

func (c *sharded[K, V]) Inspect(key K) (info Info) {
	hash, now := c.rareHash(key), c.nowBeforeLock()
	s := c.shardOf(hash)
	read := func() (flight any) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if now == 0 { // under the lock, so that it is not before the entry's write
			now = c.clock.Now()
		}
		info = s.inspect(key, hash, now)
		if s.loads != nil && s.loads.tickets.Has(key) {
			return s.loads.tickets.Last(key).Flight()
		}
		return nil
	}
	l := c.loads.Load()
	if l == nil {
		read()
		return info
	}
	loading, joinable := l.group.Inspect(hash, read)
	info.Loading = loading
	if info.Outcome == 0 && joinable {
		info.Outcome = Joined
	}
	return info
}

// inspect describes the value of key, or else what is remembered of it. now is exact.
func (s *shard[K, V]) inspect(key K, hash uint64, now int64) Info {
	until := func(when int64) time.Duration {
		if when == clock.Never {
			return Forever
		}
		return time.Duration(max(when, now) - now)
	}
	if i, state := s.peek(key, hash, now); state != absent {
		times := s.entries.Times(i)
		info := Info{Outcome: Stale, Weight: s.entries.WeightOf(i), ExpiresIn: until(times.Deadline())}
		if state == fresh {
			info.Outcome, info.StaleIn = Hit, until(times.Stale)
		}
		return info
	}
	if s.loads != nil {
		if end, failure := s.loads.remembered.Peek(key, now); end != 0 {
			return Info{Outcome: Remembered, ExpiresIn: until(end), StaleIn: Forever, Err: cmp.Or(failure, ErrNotFound)}
		}
	}
	return Info{}
}

// A HotKey is a key that [Cache.HotKeys] has found, with estimates of its lookups meanwhile.
type HotKey[K comparable] struct {
	Key          K
	Hits, Misses uint64
}

func (c *sharded[K, V]) HotKeys(ctx context.Context, n int) []HotKey[K] {
	if !c.cfg.RecordStats {
		return nil
	}
	hot := []HotKey[K]{}
	if n <= 0 || ctx.Err() != nil {
		return hot
	}
	c.observers.Add(1)
	defer c.observers.Add(-1)
	for _, count := range c.hotKeys.Sample(ctx, n) {
		hot = append(hot, HotKey[K](count))
	}
	return hot
}
