package xxh

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/assert"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestWordIsTheHashOfItsBytes(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		x := r.Uint64() >> r.UintN(64)
		assert.Equal(t, String(string(binary.LittleEndian.AppendUint64(nil, x))), Word(x))
	}
}

// The sums for XXH3 are those of github.com/zeebo/xxh3.
func TestStringIsXXH3OrXXH64(t *testing.T) {
	const text = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ+/="
	for n, want := range map[int]uint64{
		4:  0x8aa92da18edb594b,
		6:  0x242fced1184cf320,
		8:  0x1808e40d6723f646,
		9:  0x3b5293ce9b5bd7d7,
		13: 0xec11d3158d30a049,
		16: 0x64439946d8fa212d,
		17: 0xd2e63ed5466f5c32,
		25: 0x5480e9a7a771e9ce,
		32: 0xe722775a6ab9de58,
		33: 0xe798c852eaea5930,
		50: 0x9317c7524a1875b5,
		64: 0xe3667834df3bd73d,
	} {
		assert.Equal(t, want, String(text[:n]), n)
	}
	for _, n := range []int{0, 1, 3, 65} {
		assert.Equal(t, xxhash.Sum64String(text[:n]), String(text[:n]), n)
	}
}
