package workload

import (
	"encoding/binary"
	"encoding/hex"
)

// Key returns the key with a number. Keys are distinct and look random, so that
// a cache which takes an integer as its own hash neither gains nor loses.
func Key(number uint64) uint64 {
	x := (number + 1) * 0x9e3779b97f4a7c15
	x = (x ^ x>>32) * 0xd6e8feb86659fd93
	return x ^ x>>32
}

// Uint64s turns key numbers into integer keys.
func Uint64s(numbers []uint32) []uint64 {
	keys := make([]uint64, len(numbers))
	for i, n := range numbers {
		keys[i] = Key(uint64(n))
	}
	return keys
}

// Strings turns key numbers into 16-byte keys. Each has its own bytes, as a key
// parsed from a request does, so == cannot stop at equal pointers. They lie in
// order, so reading the next costs the harness no cache miss.
func Strings(numbers []uint32) []string { return Prefixed("", numbers) }

// Prefixed is [Strings] with a prefix before each key.
func Prefixed(prefix string, numbers []uint32) []string {
	length := len(prefix) + 16
	raw := make([]byte, 0, len(numbers)*length)
	for _, n := range numbers {
		var word [8]byte
		binary.BigEndian.PutUint64(word[:], Key(uint64(n)))
		raw = hex.AppendEncode(append(raw, prefix...), word[:])
	}
	text, keys := string(raw), make([]string, len(numbers))
	for i := range keys {
		keys[i] = text[i*length : (i+1)*length]
	}
	return keys
}
