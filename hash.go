package shardlru

import (
	"math"
	"math/bits"
	"reflect"

	"github.com/cespare/xxhash/v2"

	"github.com/shardlru/shardlru/internal/inline"
	"github.com/shardlru/shardlru/internal/table"
	"github.com/shardlru/shardlru/internal/words"
)

// A key has one 64-bit hash. The high half picks its shard, and the low half its
// place in the shard's index. xxhash has collisions that anyone can construct,
// so an index that meets too many switches itself to a seeded hash.

// A keyKind is the way that keys are hashed, chosen once from their type.
type keyKind uint8

const (
	wordKeys   keyKind = iota // integers of four or eight bytes
	stringKeys                // strings
	byteKeys                  // other integers, and short byte arrays
	otherKeys                 // all the rest, which may hold a NaN, a pointer or padding
	customKeys                // whatever Config.Hasher is given
)

func kindOf[K comparable](hasher func(K) uint64) keyKind {
	t := reflect.TypeFor[K]()
	integer := reflect.Int <= t.Kind() && t.Kind() <= reflect.Uintptr
	bytes := t.Kind() == reflect.Array && t.Elem().Kind() == reflect.Uint8 && t.Size() < 32 // xxhash is slow from there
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
			hash = xxhashWord(words.As[uint64](key))
		case words.Size[K]() == 4 && c.keys == wordKeys:
			hash = xxhashWord(uint64(words.As[uint32](key)))
		case words.Size[K]() == words.Size[string]() && c.keys == stringKeys:
			hash = xxhash.Sum64String(words.As[string](key))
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
		return xxhash.Sum64(words.Bytes(&key))
	}
	c.checkMade()
	// A Hasher may fill only some bits, so its result is hashed again. The index
	// never rests on it, and a key that cannot be compared panics here, unlocked.
	return xxhashWord(c.cfg.Hasher(key))&^math.MaxUint32 | table.Hash(key)&math.MaxUint32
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

const (
	prime1 = 0x9e3779b185ebca87
	prime2 = 0xc2b2ae3d27d4eb4f
	prime3 = 0x165667b19e3779f9
	prime4 = 0x85ebca77c2b2ae63
	prime5 = 0x27d4eb2f165667c5
)

// xxhashWord is xxhash.Sum64 of the eight little-endian bytes of x, in a form
// that the compiler inlines.
func xxhashWord(x uint64) uint64 {
	h := (prime5 + 8) ^ bits.RotateLeft64(x*prime2, 31)*prime1
	h = bits.RotateLeft64(h, 27)*prime1 + prime4
	h = (h ^ h>>33) * prime2
	h = (h ^ h>>29) * prime3
	return h ^ h>>32
}
