package shardlru

import "github.com/shardlru/shardlru/lru"

// shardLoads is what a shard knows of the loads of its keys. Writes and removals
// report here, which is how a load learns that it came too late. The shard's
// mutex guards it, and a nil one is empty.
type shardLoads[K comparable, V any] struct {
	flights map[K]*flight[K, V]  // the one load of each key that may store its result
	missing *lru.Cache[K, int64] // until when each ErrNotFound stands; may be nil
}

func (s *shard[K, V]) needLoads() *shardLoads[K, V] {
	if s.loads == nil {
		s.loads = new(shardLoads[K, V])
	}
	return s.loads
}

func (l *shardLoads[K, V]) idle() bool { return l == nil || len(l.flights) == 0 && l.missing == nil }

// overtake makes key's load lose, and ends its remembered absence.
func (l *shardLoads[K, V]) overtake(key K) {
	if l.idle() {
		return
	}
	if delete(l.flights, key); l.missing != nil {
		l.missing.Remove(key)
	}
}

// clear overtakes every key.
func (l *shardLoads[K, V]) clear() {
	if l != nil {
		l.flights, l.missing = nil, nil
	}
}
