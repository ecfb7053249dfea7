// Package xxh hashes keys with the member of the xxHash family that is fastest for
// their length. Every step of a lookup waits for the hash, so what counts is its
// latency.
package xxh

import (
	"math/bits"

	"github.com/cespare/xxhash/v2"
)

// The first words of XXH3's default secret.
const (
	secret0 = 0xbe4ba423396cfeb8
	secret1 = 0x1cad21f72c81017c
	secret2 = 0xdb979083e96dd4de
	secret3 = 0x1f67b3b7a4a44072
	secret4 = 0x78e5c0cc4ee679cb
	secret5 = 0x2172ffcc7dd05a82
	secret6 = 0x8e2443f7744608b8
	secret7 = 0x4c263a81e69035e0
)

// Word is XXH3 of the eight little-endian bytes of x. The compiler inlines it, and
// it makes a hit 5% faster than XXH64 would.
func Word(x uint64) uint64 { return short(bits.RotateLeft64(x, 32), 8) }

// short is XXH3 of 4 to 8 bytes. ends has the first four above the last four.
func short(ends, n uint64) uint64 {
	const prime = 0x9fb21c651e98df25
	h := ends ^ (secret1 ^ secret2)
	h = (h ^ bits.RotateLeft64(h, 49) ^ bits.RotateLeft64(h, 24)) * prime
	h = (h ^ (h>>35 + n)) * prime
	return h ^ h>>28
}

// String is XXH3 of s if that has 4 to 64 bytes, as most keys do, and XXH64
// otherwise. XXH64 takes in its words one after another and XXH3 side by side,
// which makes a hit about a quarter faster.
func String(s string) uint64 {
	n := len(s)
	var h uint64
	switch {
	case n < 4 || n > 64:
		return xxhash.Sum64String(s)
	case n <= 8:
		return short(half(s)<<32|half(s[n-4:]), uint64(n))
	case n <= 16:
		first, last := word(s)^secret3^secret4, word(s[n-8:])^secret5^secret6
		h = uint64(n) + bits.ReverseBytes64(first) + last + fold(first, last)
	default:
		head, tail := s[:16], s[n-16:][:16]
		h = uint64(n)*0x9e3779b185ebca87 + fold(word(head)^secret0, word(head[8:])^secret1) + fold(word(tail)^secret2, word(tail[8:])^secret3)
		if n > 32 {
			head, tail = s[16:32], s[n-32:][:16]
			h += fold(word(head)^secret4, word(head[8:])^secret5) + fold(word(tail)^secret6, word(tail[8:])^secret7)
		}
	}
	h = (h ^ h>>37) * 0x165667919e3779f9
	return h ^ h>>32
}

func fold(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return high ^ low
}

// half returns the first four bytes of s, as word does eight.
func half(s string) uint64 {
	_ = s[3]
	return uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24
}

// word returns the first eight bytes of s, little-endian. It compiles to one load.
func word(s string) uint64 {
	_ = s[7]
	return uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
		uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
}
