package shardlru

import "github.com/shardlru/shardlru/internal/engine/quota"

// This file gives the tests, which are outside the package, the internals that they need.
// It adds no method to Cache, because a test calls all of those. It names no instance of
// Cache, because that would be compiled both here and in the tests.

const (
	SweepBatch = sweepBatch
	MaxSweeps  = maxSweeps
)

func coreOf[K comparable, V any](c *Cache[K, V]) *sharded[K, V] { return c.core.(*sharded[K, V]) }

func ShardCount[K comparable, V any](cfg Config[K, V]) int { return cfg.shardCount() }

func Hash[K comparable, V any](c *Cache[K, V], key K) uint64 { return coreOf(c).hash(key) }

func Quota[K comparable, V any](c *Cache[K, V]) *quota.Quota { return &coreOf(c).quota }

func Now[K comparable, V any](c *Cache[K, V]) int64 { return coreOf(c).clock.Now() }

// LogRemoval takes the steps of RemoveTags that need no shard.
func LogRemoval[K comparable, V any](c *Cache[K, V], tags ...string) { coreOf(c).tagLog.Begin(tags)() }

type Shard[K comparable, V any] = shard[K, V]

func Shards[K comparable, V any](c *Cache[K, V]) []*Shard[K, V] { return coreOf(c).shards }

func ShardOf[K comparable, V any](c *Cache[K, V], key K) *Shard[K, V] {
	return coreOf(c).shardOf(Hash(c, key))
}

func (s *shard[K, V]) Lock()      { s.mu.Lock() }
func (s *shard[K, V]) Unlock()    { s.mu.Unlock() }
func (s *shard[K, V]) Slots() int { return s.entries.Slots() }

// Insert stores an entry of weight 1. The caller holds the lock, and has taken the room.
func (s *shard[K, V]) Insert(key K, hash uint64, value V) {
	s.entries.Insert(key, uint32(hash), value, &plain.Meta)
	s.announceNewcomer(1)
}

// ShardLens returns the number of entries in each shard.
func ShardLens[K comparable, V any](c *Cache[K, V]) (lens []int) {
	coreOf(c).eachShard(func(s *shard[K, V]) { lens = append(lens, s.entries.Len) })
	return lens
}

// StoredWeight sums the shards at one instant, without trusting Cache.Weight.
func StoredWeight[K comparable, V any](c *Cache[K, V]) (total int64) {
	for _, s := range Shards(c) {
		s.mu.Lock()
		defer s.mu.Unlock()
		total += s.entries.Weight
	}
	return total
}

// A SteppedWrite is a write of weight 1 that a test takes through its steps.
type SteppedWrite[K comparable, V any] struct {
	c  *sharded[K, V]
	ch change[K, V]
}

func BeginWrite[K comparable, V any](c *Cache[K, V]) *SteppedWrite[K, V] {
	return &SteppedWrite[K, V]{coreOf(c), coreOf(c).begin()}
}

// Reserve takes the room, if it is free.
func (s *SteppedWrite[K, V]) Reserve() bool { return s.c.quota.Fill(&s.ch.reserved, 1) }

// MakeRoom looks for a victim in any shard.
func (s *SteppedWrite[K, V]) MakeRoom() {
	s.c.makeRoom(&s.ch, roomSource{kind: anyShard}, nil, s.Reserve)
}

// Finish stores the entry, and delivers the events.
func (s *SteppedWrite[K, V]) Finish(key K, value V) {
	w := write[K, V]{key: key, hash: s.c.hash(key), value: value}
	s.c.describe(&w.metadata, key, value)
	s.c.store(&s.ch, &w, nil)
	s.ch.events.Deliver()
}
