package shardlru

import "github.com/shardlru/shardlru/lru"

// A cache remembers as many absences as its capacity, within these bounds for
// the whole and for a shard. They take none of that capacity.
const (
	maxMissing      = 1 << 16
	minShardMissing = 16
)

func (c *Cache[K, V]) rememberMissingLocked(s *shard[K, V], key K) {
	if c.cfg.NotFoundTTL == 0 {
		return
	}
	if s.claims.missing == nil {
		s.claims.missing = new(lru.Cache[K, int64])
	}
	limit := max(min(c.Capacity(), maxMissing)/int64(len(c.shards)), minShardMissing)
	for int64(s.claims.missing.Len()) >= limit {
		s.claims.missing.RemoveOldest()
	}
	s.claims.missing.Add(key, after(c.clock(), c.cfg.NotFoundTTL))
}

func (c *Cache[K, V]) knownMissingLocked(s *shard[K, V], key K) bool {
	if s.claims == nil || s.claims.missing == nil {
		return false
	}
	until, ok := s.claims.missing.Get(key)
	if ok && until <= c.clock() {
		s.claims.missing.Remove(key)
		return false
	}
	return ok
}
