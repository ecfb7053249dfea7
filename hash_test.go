package shardlru

import (
	"reflect"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/assert"

	"github.com/shardlru/shardlru/internal/xxh"
)

func hashOf[K comparable](t *testing.T, key K) uint64 {
	return build(t, Config[K, int]{Capacity: 1}).hash(key)
}

func TestStringsIntegersAndByteArraysGoThroughXXHash(t *testing.T) {
	type name string
	type id uint64
	assert.Equal(t, xxhash.Sum64String("key"), hashOf(t, name("key")))
	assert.Equal(t, xxhash.Sum64String("key"), hashOf(t, [3]byte{'k', 'e', 'y'}))
	assert.Equal(t, xxhash.Sum64String("\x07\x07"), hashOf(t, int16(0x0707)))
	assert.Equal(t, xxh.Word(7), hashOf(t, id(7)))
	assert.Equal(t, xxh.Word(7), hashOf(t, int32(7)))
}

func TestStructKeysHashByEveryField(t *testing.T) {
	type key struct {
		tenant, name string
		version      int8
	}
	c := build(t, Config[key, int]{Capacity: 1})
	hashes := map[uint64]bool{}
	for _, k := range []key{{"a", "b", 0}, {"b", "a", 0}, {"ab", "", 0}, {"", "ab", 0}, {"a", "b", 1}} {
		hashes[c.hash(k)] = true
		assert.Equal(t, c.hash(k), c.hash(key{strings.Clone(k.tenant), strings.Clone(k.name), k.version}))
		assert.Zero(t, testing.AllocsPerRun(1, func() { c.Get(k) }))
	}
	assert.Len(t, hashes, 5)
}

func TestHasherThatFillsFewBitsStillSpreadsKeys(t *testing.T) {
	for _, shift := range []int{0, 54} {
		c := build(t, Config[int, int]{Capacity: 1000, Shards: 16, Hasher: func(k int) uint64 { return uint64(k) << shift }})
		for k := range 1000 {
			c.Add(k, k)
		}
		c.eachShard(func(s *shard[int, int]) { assert.InDelta(t, 1000/16, s.entries.Len, 30) })
	}
}

func TestShardFillsWholeCacheLines(t *testing.T) {
	if reflect.TypeFor[uintptr]().Size() == 8 {
		assert.Zero(t, reflect.TypeFor[shard[string, int]]().Size()%64)
		for _, s := range build(t, Config[string, int]{Capacity: 1, Shards: 8}).shards {
			assert.Zero(t, reflect.ValueOf(s).Pointer()%64)
		}
	} else {
		assert.Zero(t, reflect.TypeFor[shard[string, int]]().Size()%8, "64-bit counters must stay aligned")
	}
}
