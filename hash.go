package shardlru

import (
	"math"
	"reflect"

	"github.com/shardlru/shardlru/internal/inline"
	"github.com/shardlru/shardlru/internal/table"
	"github.com/shardlru/shardlru/internal/words"
	"github.com/shardlru/shardlru/internal/xxh"
)

// A key has one 64-bit hash. The high half picks its shard, and the low half its
// place in the shard's index. xxhash has collisions that anyone can construct,
// so an index that meets too many switches itself to a seeded hash.

// A keyKind is the way that keys are hashed, chosen once from their type.
type keyKind uint8

const (
	wordKeys   keyKind = iota // integers of four or eight bytes
	stringKeys                // strings
	byteKeys                  // other integers, and byte arrays
	otherKeys                 // all the rest, which may hold a NaN, a pointer or padding
	customKeys                // whatever Config.Hasher is given
)

func kindOf[K comparable](hasher func(K) uint64) keyKind {
	t := reflect.TypeFor[K]()
	integer := reflect.Int <= t.Kind() && t.Kind() <= reflect.Uintptr
	bytes := t.Kind() == reflect.Array && t.Elem().Kind() == reflect.Uint8
	switch {
	case hasher != nil:
		return customKeys
	case t.Kind() == reflect.String:
		return stringKeys
	case !integer && !bytes:
		return otherKeys
	case integer && t.Size() >= 4:
		return wordKeys
	}
	return byteKeys
}

// hash tests the size of K first, as that lets the compiler drop a case.
func (c *Cache[K, V]) hash(key K) (hash uint64) {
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

func (c *Cache[K, V]) hashOther(key K) uint64 {
	if c.keys == byteKeys {
		return xxh.String(words.Borrow(words.Bytes(&key)))
	}
	c.checkMade()
	// A Hasher may fill only some bits, so its result is hashed again. The index
	// never rests on it, and a key that cannot be compared panics here, unlocked.
	return xxh.Word(c.cfg.Hasher(key))&^math.MaxUint32 | table.Hash(key)&math.MaxUint32
}

func (c *Cache[K, V]) shardOf(hash uint64) *shard[K, V] {
	shards := c.shards
	if i := uint(hash>>32) & uint(len(shards)-1); i < uint(len(shards)) { // in place of the bounds check
		return shards[i]
	}
	panic(notMade)
}

// unfindable reports whether key is not equal to itself.
func (c *Cache[K, V]) unfindable(key K) bool {
	return c.keys >= otherKeys && table.IsNaN(key)
}
