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
	if s.loads.missing == nil {
		s.loads.missing = new(lru.Cache[K, int64])
	}
	limit := max(min(c.Capacity(), maxMissing)/int64(len(c.shards)), minShardMissing)
	for int64(s.loads.missing.Len()) >= limit {
		s.loads.missing.RemoveOldest()
	}
	s.loads.missing.Add(key, after(c.clock(), c.cfg.NotFoundTTL))
}

func (c *Cache[K, V]) knownMissingLocked(s *shard[K, V], key K) bool {
	if s.loads == nil || s.loads.missing == nil {
		return false
	}
	until, ok := s.loads.missing.Get(key)
	if ok && until <= c.clock() {
		s.loads.missing.Remove(key)
		return false
	}
	return ok
}
