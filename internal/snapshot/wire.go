package snapshot

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// This file has the elements of gob's encoding, which the documentation of
// encoding/gob describes.

// The ids of gob's own types, and the first that a stream may define.
const (
	idBool = iota + 1
	idInt
	idUint
	idFloat
	idBytes
	idString
	idComplex
	idInterface
	idFirstDefined = 65
)

// The kinds of type that a stream may define.
const (
	wireArray = iota + 1
	wireSlice
	wireStruct
	wireMap
	wireGobEncoder
	wireBinaryMarshaler
)

func appendUint(b []byte, n uint64) []byte {
	if n < 0x80 {
		return append(b, byte(n))
	}
	unused := bits.LeadingZeros64(n) / 8
	b = binary.BigEndian.AppendUint64(append(b, byte(unused-8)), n<<(8*unused))
	return b[:len(b)-unused]
}

func appendInt(b []byte, n int64) []byte { return appendUint(b, uint64(n<<1^n>>63)) }

func appendFloat(b []byte, f float64) []byte {
	return appendUint(b, bits.ReverseBytes64(math.Float64bits(f)))
}

func appendText[T string | []byte](b []byte, text T) []byte {
	return append(appendUint(b, uint64(len(text))), text...)
}

// uintSize returns the size of the number whose first byte is first.
func uintSize(first byte) int {
	if first < 0x80 {
		return 1
	}
	return 1 + int(-first)
}

// cutUint returns the number at the start of b, and what follows it.
func cutUint(b []byte) (n uint64, rest []byte, ok bool) {
	if len(b) == 0 || len(b) < uintSize(b[0]) {
		return 0, nil, false
	}
	if b[0] < 0x80 {
		return uint64(b[0]), b[1:], true
	}
	size := uintSize(b[0])
	for _, digit := range b[1:size] {
		n = n<<8 | uint64(digit)
	}
	return n, b[size:], true
}
