package shardlru_test

import (
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/assert"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/cpu/xxh"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

type structKey struct {
	tenant, name string
	version      int8
}

// hashOf uses K for the values too, to share the instances of Cache that the memory tests have.
func hashOf[K comparable](t *testing.T, key K) uint64 {
	return shardlru.Hash(cachetest.Build(t, shardlru.Config[K, K]{Capacity: 1}), key)
}

func TestStringsIntegersAndByteArraysGoThroughXXHash(t *testing.T) {
	type name string
	type id uint64
	assert.Equal(t, xxhash.Sum64String("key"), hashOf(t, name("key")))
	assert.Equal(t, xxh.String("bytes"), hashOf(t, [5]byte([]byte("bytes"))))
	assert.Equal(t, xxhash.Sum64String("\x07\x07"), hashOf(t, int16(0x0707)))
	assert.Equal(t, xxh.Word(7), hashOf(t, id(7)))
	assert.Equal(t, xxh.Word(7), hashOf(t, int32(7)))
}

func TestStructKeysHashByEveryField(t *testing.T) {
	c := cachetest.Build(t, shardlru.Config[structKey, structKey]{Capacity: 1})
	hashes := map[uint64]bool{}
	for _, k := range []structKey{{"a", "b", 0}, {"b", "a", 0}, {"ab", "", 0}, {"", "ab", 0}, {"a", "b", 1}} {
		hashes[shardlru.Hash(c, k)] = true
		assert.Equal(t, shardlru.Hash(c, k), shardlru.Hash(c, structKey{strings.Clone(k.tenant), strings.Clone(k.name), k.version}))
		assert.Zero(t, testing.AllocsPerRun(1, func() { c.Get(k) }))
	}
	assert.Len(t, hashes, 5)
}

func TestHasherThatFillsFewBitsStillSpreadsKeys(t *testing.T) {
	for _, shift := range []int{0, 54} {
		c := cachetest.Build(t, shardlru.Config[int, int]{Capacity: 1000, Shards: 16, Hasher: func(k int) uint64 { return uint64(k) << shift }})
		for k := range 1000 {
			c.Add(k, k)
		}
		for _, n := range shardlru.ShardLens(c) {
			assert.InDelta(t, 1000/16, n, 30)
		}
	}
}

func TestConstantHasherKeepsKeysApart(t *testing.T) {
	n := max(rounds(2000), 200)
	cachetest.Matrix(t, func(t *testing.T, cfg cachetest.Config) {
		cfg.Capacity, cfg.Hasher = int64(n), func(int) uint64 { return 42 }
		c := cachetest.Build(t, cfg)
		for key := range n {
			c.Add(key, -key)
		}
		for key := range n {
			cachetest.RequireHolds(t, c, key, -key)
		}
	})
}
