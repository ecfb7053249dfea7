package shardlru

import (
	"io"

	"github.com/shardlru/shardlru/internal/snapshot"
	"github.com/shardlru/shardlru/internal/table"
)

// A shardCopy is the entries of a shard, coldest first.
type shardCopy[K comparable, V any] struct {
	keys   []K
	values []V
	lives  []table.Life // nil if no entry has one
	taken  int
}

func (c *Cache[K, V]) save(w io.Writer) error { return snapshot.Write(w, c.coldestFirst) }

// coldestFirst yields, unlocked, the live entries of all shards in one order.
// Shards share no clock of uses, but keys fall on them at random, so entries of
// the same relative rank are about as hot. Each round takes the same fraction of
// every shard.
func (c *Cache[K, V]) coldestFirst(yield func(snapshot.Entry[K, V]) bool) {
	copies, total := c.copyShards()
	now := c.moment()
	rounds := total / int64(max(len(copies), 1))
	for round := range rounds {
		for i := range copies {
			s := &copies[i]
			for end := int(int64(len(s.keys)) * (round + 1) / rounds); s.taken < end; s.taken++ {
				life := table.Life{Expires: table.Never, Idle: table.Never, Stale: table.Never}
				if s.lives != nil {
					life = s.lives[s.taken]
				}
				e := snapshot.Entry[K, V]{Key: s.keys[s.taken], Value: s.values[s.taken], Times: c.timesOf(life, now)}
				if life.Deadline() > now.clock && !yield(e) {
					return
				}
			}
		}
	}
}

// copyShards copies the shards that are not empty, and counts their entries.
func (c *Cache[K, V]) copyShards() (copies []shardCopy[K, V], total int64) {
	c.eachShard(func(s *shard[K, V]) {
		n := s.entries.Len
		if n == 0 {
			return
		}
		to := shardCopy[K, V]{keys: make([]K, 0, n), values: make([]V, 0, n)}
		if s.entries.Timed() {
			to.lives = make([]table.Life, 0, n)
		}
		for _, i := range s.entries.Order() {
			to.keys, to.values = append(to.keys, s.entries.Key(i)), append(to.values, s.entries.Value(i))
			if to.lives != nil {
				to.lives = append(to.lives, s.entries.Life(i))
			}
		}
		copies, total = append(copies, to), total+int64(n)
	})
	return copies, total
}

// timesOf leaves unset the times on which neither the entry nor the Config has
// a say. So Forever is saved only where it overrides a TTL.
func (c *Cache[K, V]) timesOf(life table.Life, now moment) (t snapshot.Times) {
	if life.Expires != table.Never || limited(c.cfg.TTL) || c.cfg.TTLFunc != nil {
		t.Expires = now.toWall(life.Expires)
	}
	if life.Idle < life.Expires {
		t.Idle = now.toWall(life.Idle)
	}
	if limited(c.cfg.RefreshAfter) {
		if t.Refresh = now.toWall(life.Stale); t.Refresh == table.Never {
			t.Refresh = now.wall // a refresh is under way, and the snapshot misses its result
		}
	}
	return t
}
