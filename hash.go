package shardlru

import (
	"math"
	"reflect"

	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/cpu/words"
	"github.com/shardlru/shardlru/internal/cpu/xxh"
	"github.com/shardlru/shardlru/internal/engine/table"
)

// A key has one 64-bit hash. The high half picks its shard, and the low half its
// place in the shard's index. xxhash has collisions that anyone can construct,
// so an index that meets too many switches itself to a seeded hash.

// A keyKind is the way that keys are hashed, chosen once from their type.
type keyKind uint8

const (
	wordKeys   keyKind = iota // integers of four or eight bytes
	stringKeys                // strings
	partKeys                  // other integers, and structs and arrays of integers and strings
	otherKeys                 // all the rest, which may hold a NaN or a pointer
	customKeys                // whatever Config.Hasher is given
)

// kindOf also returns the parts of partKeys.
func kindOf[K comparable](hasher func(K) uint64) (keyKind, []words.Part) {
	t := reflect.TypeFor[K]()
	parts, ok := words.PartsOf[K]()
	switch {
	case hasher != nil:
		return customKeys, nil
	case !ok:
		return otherKeys, nil
	case t.Kind() == reflect.String:
		return stringKeys, nil
	case reflect.Int <= t.Kind() && t.Kind() <= reflect.Uintptr && t.Size() >= 4:
		return wordKeys, nil
	}
	return partKeys, parts
}

// hash tests the size of K first, as that lets the compiler drop a case.
func (c *sharded[K, V]) hash(key K) (hash uint64) {
	inline.Do(func() {
		switch {
		case words.Size[K]() == 8 && c.keys == wordKeys:
			hash = xxh.Word(words.As[uint64](key))
		case words.Size[K]() == 4 && c.keys == wordKeys:
			hash = xxh.Word(uint64(words.As[uint32](key)))
		case words.Size[K]() == words.Size[string]() && c.keys == stringKeys:
			hash = xxh.String(words.As[string](key))
		case c.keys == otherKeys:
			hash = table.Hash(key)
		default:
			hash = c.hashOther(key)
		}
	})
	return hash
}

// rareHash is hash for code that seldom runs, where it is not worth inlining.
//
//go:noinline
func (c *sharded[K, V]) rareHash(key K) uint64 { return c.hash(key) }

func (c *sharded[K, V]) hashOther(key K) (hash uint64) {
	if c.keys == partKeys { // a hit on a struct key is 7% faster than by table.Hash
		for _, part := range c.keyParts {
			hash = hash*31 + xxh.String(words.Text(&key, part))
		}
		return hash
	}
	// A Hasher may fill only some bits, so its result is hashed again. The index
	// never rests on it, and a key that cannot be compared panics here, unlocked.
	return xxh.Word(c.cfg.Hasher(key))&^math.MaxUint32 | table.Hash(key)&math.MaxUint32
}

func (c *sharded[K, V]) shardNumber(hash uint64) uint { return uint(hash>>32) & uint(len(c.readers)-1) }

func (c *sharded[K, V]) shardOf(hash uint64) *shard[K, V] {
	return c.shards[uint(hash>>32)&uint(len(c.shards)-1)]
}

// unfindable reports whether key is not equal to itself.
func (c *sharded[K, V]) unfindable(key K) bool {
	return c.keys >= otherKeys && table.IsNaN(key)
}
