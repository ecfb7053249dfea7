package shardlru

import "github.com/shardlru/shardlru/lru"

// claims is what a shard knows of keys apart from their entries: who is working
// on them outside the lock, and which are known not to exist. Writes and
// removals report here, which is how that work learns that it came too late.
// The shard's mutex guards it.
type claims[K comparable, V any] struct {
	flights map[K]*flight[K, V]  // the one load of each key that may store its result
	watches []*watch[K]          // one for each Compute or RemoveFunc function that is running
	missing *lru.Cache[K, int64] // until when each ErrNotFound stands; may be nil
}

// A watch notices a store to its key.
type watch[K comparable] struct {
	key    K
	stored bool
}

func (s *shard[K, V]) claimsLocked() *claims[K, V] {
	if s.claims == nil {
		s.claims = new(claims[K, V])
	}
	return s.claims
}

// overtake makes key's load lose, and ends its remembered absence.
func (cl *claims[K, V]) overtake(key K) {
	if len(cl.flights) > 0 {
		delete(cl.flights, key)
	}
	if cl.missing != nil {
		cl.missing.Remove(key)
	}
}

func (cl *claims[K, V]) stored(key K) {
	cl.overtake(key)
	for _, w := range cl.watches {
		w.stored = w.stored || w.key == key
	}
}

// clear overtakes every key. cl may be nil.
func (cl *claims[K, V]) clear() {
	if cl != nil {
		cl.flights, cl.missing = nil, nil
	}
}
