package words

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func textsOf[T comparable](t *testing.T, v *T) (texts []string) {
	parts, ok := PartsOf[T]()
	require.True(t, ok)
	for _, p := range parts {
		texts = append(texts, string([]byte(Text(v, p))))
	}
	return texts
}

func hasParts[T comparable]() bool {
	_, ok := PartsOf[T]()
	return ok
}

func TestPartsAreStringsAndRunsOfIntegers(t *testing.T) {
	type key struct {
		a, b  int8
		on    bool
		names [2]string
		inner struct{ digest [2][2]byte }
		last  uint8
	}
	k := key{a: 1, b: 2, on: true, names: [2]string{"x", ""}, last: 7}
	k.inner.digest = [2][2]byte{{3, 4}, {5, 6}}
	assert.Equal(t, []string{"\x01\x02\x01", "x", "", "\x03\x04\x05\x06\x07"}, textsOf(t, &k))
	assert.Empty(t, textsOf(t, &struct{}{}))
}

func TestPartsLeaveOutPaddingAndBlankFields(t *testing.T) {
	type key struct {
		a uint8
		b uint16
		_ uint8
		c uint8
	}
	var dirty key
	for i := range unsafe.Sizeof(dirty) {
		*(*byte)(unsafe.Add(unsafe.Pointer(&dirty), i)) = 0xff
	}
	dirty.a, dirty.b, dirty.c = 0, 0, 0
	assert.Equal(t, textsOf(t, &key{}), textsOf(t, &dirty))
}

func TestTypesWhoseBytesDoNotDecideEqualityHaveNoParts(t *testing.T) {
	assert.False(t, hasParts[float64]())
	assert.False(t, hasParts[[2]complex64]())
	assert.False(t, hasParts[*int]())
	assert.False(t, hasParts[struct {
		err  error
		name string
	}]())
	assert.False(t, hasParts[[maxParts + 1]string]())
	assert.True(t, hasParts[[maxParts]string]())
}
