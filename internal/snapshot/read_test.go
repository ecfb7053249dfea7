package snapshot

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"io"
	"math"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A record has one of each thing that gob decodes in its own way.
type record struct {
	Name  string
	Tags  map[string][]int
	Count *int
	At    time.Time
	Pair  [2]complex64
	Next  *record
	Any   any
}

func sample(t testing.TB) []byte {
	return written(t, []Entry[any, *record]{
		{"a", &record{Name: "a", Tags: map[string][]int{"t": {1}}, Count: ptr(0), At: noon}, Times{Expires: 1, Idle: 2, Refresh: 3}},
		{1, nil, Times{}},
		{point{1, 2}, &record{Next: &record{Any: map[string]any{"k": &link{Any: 1}}}}, Times{}},
	})
}

// payloads returns those of all frames but the last, which is empty.
func payloads(data []byte) (all [][]byte) {
	for data = data[len(magic)+4:]; len(data) > 12; {
		end := 8 + binary.BigEndian.Uint64(data)
		all, data = append(all, bytes.Clone(data[8:end])), data[end+4:]
	}
	return all
}

// framed is the reverse of payloads.
func framed(t testing.TB, payloads ...[]byte) []byte {
	var buf bytes.Buffer
	f := newFrameWriter(&buf)
	for _, p := range append(slices.Clip(payloads), nil) {
		require.NoError(t, f.write(p))
	}
	return buf.Bytes()
}

// forged returns a snapshot of b with valid checksums, whatever b holds.
func forged[K comparable, V any](t *testing.T, b block[K, V]) []byte {
	var payload bytes.Buffer
	require.NoError(t, gob.NewEncoder(&payload).Encode(b))
	s, err := schemaOf(reflect.TypeFor[K](), reflect.TypeFor[V](), false)
	require.NoError(t, err)
	return framed(t, []byte(s.text), payload.Bytes())
}

func requireBad[K comparable, V any](t *testing.T, data []byte, cause string) {
	t.Helper()
	_, err := read[K, V](data)
	require.ErrorIs(t, err, ErrBad)
	require.ErrorContains(t, err, cause)
}

func TestEveryTruncationIsBad(t *testing.T) {
	data := sample(t)
	for n := range data {
		requireBad[any, *record](t, data[:n], "truncated")
	}
}

func TestEveryChangedByteIsBad(t *testing.T) {
	data := sample(t)
	for i := range data {
		damaged := bytes.Clone(data)
		damaged[i] ^= 1 << (i % 8)
		requireBad[any, *record](t, damaged, "")
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	data := written(t, withValues(1))
	requireBad[int, int](t, []byte("{}"), "not a snapshot")
	requireBad[int, int](t, append([]byte("\ufeff"), data...), "not a snapshot")
	requireBad[int, int](t, []byte(magic+"\x00\x00\x00\x02"), "version 2 is newer")
	requireBad[int, int](t, []byte(magic+"\x00\x00\x00\x00"), "no version 0")
	requireBad[int, int](t, slices.Concat(data, data), "data after its end")
	data[len(data)-1]++
	requireBad[int, int](t, data, "wrong checksum")
}

func TestAMissingFrameIsBad(t *testing.T) {
	data := written(t, withValues(make([]int, 20_000)...))
	parts := payloads(data)
	const emptyFrame = 12
	start, end := len(framed(t, parts[:2]...))-emptyFrame, len(framed(t, parts[:3]...))-emptyFrame
	requireBad[int, int](t, slices.Delete(data, start, end), "wrong checksum")
}

func TestInconsistentBlocksAreBad(t *testing.T) {
	type ints = block[int, int]
	type pointers = block[int, *int]
	requireBad[int, int](t, forged(t, ints{Keys: []int{1}}), "columns")
	requireBad[int, int](t, forged(t, ints{Idle: []int64{1}}), "columns")
	requireBad[int, int](t, forged(t, ints{Keys: []int{1}, Nils: []int{0}}), "nil value")
	requireBad[int, int](t, forged(t, ints{Zeros: []int{0}}), "zero")
	requireBad[int, *int](t, forged(t, pointers{Keys: []int{1}, Nils: []int{1}}), "nil value")
	requireBad[int, *int](t, forged(t, pointers{Keys: []int{1, 2}, Nils: []int{0, 0}}), "nil value")
	requireBad[float64, int](t, forged(t, block[float64, int]{Keys: []float64{math.NaN()}, Values: []int{1}}), "not equal to itself")
	requireBad[any, int](t, forged(t, block[any, int]{Keys: []any{[]int{1}}, Values: []int{1}, Types: []string{"[]int"}}), "uncomparable")
}

func TestLengthsAreNotTrusted(t *testing.T) {
	hugeFrame := binary.BigEndian.AppendUint64([]byte(magic+"\x00\x00\x00\x01"), 1<<30)

	// A map of one pair, {0x112233: 0}, becomes one that claims 0x01112233.
	parts := payloads(written(t, withValues(map[uint]uint{0x112233: 0})))
	require.Contains(t, string(parts[1]), "\x01\xfd\x11\x22\x33")
	parts[1] = bytes.Replace(parts[1], []byte("\x01\xfd\x11\x22\x33"), []byte("\xfc\x01\x11\x22\x33"), 1)

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	requireBad[int, int](t, hugeFrame, "length")
	requireBad[int, map[uint]uint](t, framed(t, parts...), "malformed")
	runtime.ReadMemStats(&after)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(1<<20))
}

// An endless reader stands for the rest of a huge snapshot, and counts what is read.
type endless struct{ read int }

func (e *endless) Read(p []byte) (int, error) {
	if e.read += len(p); e.read > 1<<24 {
		return 0, errors.New("read too far")
	}
	clear(p)
	return len(p), nil
}

func TestNoFlippedBitMakesTheReaderRunOn(t *testing.T) {
	// This is gob's own encoding, which splits a block at each new type in an interface.
	ofGob := forged(t, block[int, any]{Keys: []int{1}, Values: []any{[2]byte{}}, Types: []string{"[2]uint8"}})
	for _, data := range [][]byte{ofGob, written(t, withValues[any]([2]byte{}))} {
		_, err := read[int, any](data)
		require.NoError(t, err)
		for bit := range 8 * len(data) {
			damaged, rest := bytes.Clone(data), new(endless)
			damaged[bit/8] ^= 1 << (bit % 8)
			err := Read(io.MultiReader(bytes.NewReader(damaged), rest), nil, func(Entry[int, any]) {})
			require.ErrorIs(t, err, ErrBad, "bit %d", bit)
			require.NotContains(t, err.Error(), "after its end")
			require.LessOrEqual(t, rest.read, 1<<20, "bit %d", bit)
		}
	}
}

func TestADamagedLengthIsNotCalledTruncation(t *testing.T) {
	data := written(t, withValues(1))
	first := len(magic) + 4
	for _, frame := range []int{first, first + 8 + len("map[int]int") + 4} {
		for bit := range 64 {
			damaged := bytes.Clone(data)
			damaged[frame+bit/8] ^= 1 << (bit % 8)
			requireBad[int, int](t, damaged, "is damaged")
		}
	}
}

func TestZerosThatGobLeftOutArePutBack(t *testing.T) {
	type sites struct {
		List  []optional // 8 sites each, 1 more for a Ratio, and 2 more for a Point
		Any   any
		Float float64
	}
	values := []sites{{List: []optional{{Count: ptr(0)}, {Ratio: ptr(negativeZero)}}, Any: point{}, Float: negativeZero}}
	back, err := read[int, sites](forged(t, block[int, sites]{
		Keys: []int{0}, Values: values, Zeros: []int{1, 11, 12, 17}, Types: []string{"snapshot.point(struct{X float64; Y float64})"},
	}))
	require.NoError(t, err)
	require.Equal(t, withValues(values...), back)
	assert.True(t, math.Signbit(*back[0].Value.List[1].Ratio))
	assert.True(t, math.Signbit(back[0].Value.Float))
}

func TestNestingIsNotTrusted(t *testing.T) {
	var deep *link
	for range 2 * maxDepth {
		deep = &link{Next: deep}
	}
	requireBad[int, *link](t, forged(t, block[int, *link]{Keys: []int{1}, Values: []*link{deep}}), "malformed")
}

func TestAReadersOwnErrorIsNotBad(t *testing.T) {
	data, broken := sample(t), errors.New("broken")
	for _, n := range []int{0, 30, len(data) - 30, len(data)} {
		r := io.MultiReader(iotest.OneByteReader(bytes.NewReader(data[:n])), iotest.ErrReader(broken))
		err := Read(r, nil, func(Entry[any, *record]) {})
		assert.ErrorIs(t, err, broken)
		assert.NotErrorIs(t, err, ErrBad)
	}
}

// acceptedOrBad checks that data is either refused or fit to be written again.
func acceptedOrBad(t *testing.T, data []byte) {
	entries, err := read[any, *record](data)
	if err != nil {
		require.ErrorIs(t, err, ErrBad)
		return
	}
	var again bytes.Buffer
	if Write(&again, nil, slices.Values(entries)) == nil {
		back, err := read[any, *record](again.Bytes())
		require.NoError(t, err)
		require.Len(t, back, len(entries))
	}
}

func FuzzFile(f *testing.F) {
	f.Add(sample(f))
	f.Add(framed(f))
	f.Fuzz(acceptedOrBad)
}

// FuzzBlock gets past the checksums, which stop nearly all that FuzzFile tries.
func FuzzBlock(f *testing.F) {
	parts := payloads(sample(f))
	f.Add(parts[1])
	var ofGob bytes.Buffer
	require.NoError(f, gob.NewEncoder(&ofGob).Encode(block[any, *record]{
		Keys: []any{[2]byte{}}, Values: []*record{{Count: ptr(0)}}, Zeros: []int{0}, Types: []string{"[2]uint8"},
	}))
	f.Add(ofGob.Bytes())
	f.Fuzz(func(t *testing.T, block []byte) { acceptedOrBad(t, framed(t, parts[0], block)) })
}
