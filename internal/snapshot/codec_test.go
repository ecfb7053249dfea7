package snapshot

import (
	"bytes"
	"encoding/json"
	"io"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type jsonCodec[V any] struct{}

func (jsonCodec[V]) Encode(v V) ([]byte, error) { return json.Marshal(v) }

func (jsonCodec[V]) Decode(b []byte) (v V, err error) {
	err = json.Unmarshal(b, &v)
	return v, err
}

func encoded[K comparable, V any](t testing.TB, codec Codec[V], entries []Entry[K, V]) []byte {
	var buf bytes.Buffer
	require.NoError(t, Write(&buf, codec, slices.Values(entries)))
	return buf.Bytes()
}

func decoded[K comparable, V any](codec Codec[V], data []byte) (entries []Entry[K, V], err error) {
	err = Read(bytes.NewReader(data), codec, func(e Entry[K, V]) { entries = append(entries, e) })
	return entries, err
}

func TestACodecOwnsTheValuesType(t *testing.T) {
	type grown struct{ Shown, Added int }
	data := encoded(t, jsonCodec[*hidden]{}, []Entry[int, *hidden]{{1, &hidden{Shown: 5}, Times{Expires: 1, Idle: 2, Refresh: 3}}, {Key: 2}})
	back, err := decoded[int](jsonCodec[*grown]{}, data)
	require.NoError(t, err)
	assert.Equal(t, []Entry[int, *grown]{{1, &grown{Shown: 5}, Times{Expires: 1, Idle: 2, Refresh: 3}}, {Key: 2}}, back)

	_, err = decoded[string](jsonCodec[*grown]{}, data)
	assert.ErrorIs(t, err, ErrBad)
	assert.ErrorContains(t, err, "other types")
	requireBad[int, []byte](t, data, "saved with a Codec")
}

func TestACodecsErrorNamesTheKey(t *testing.T) {
	err := Write(io.Discard, jsonCodec[float64]{}, slices.Values(withValues(1, math.NaN())))
	assert.ErrorAs(t, err, new(*json.UnsupportedValueError))
	assert.ErrorContains(t, err, `key "1"`)
	assert.NotErrorIs(t, err, ErrBad)

	_, err = decoded[int](jsonCodec[int]{}, encoded(t, jsonCodec[float64]{}, withValues(1, 2, 2.5)))
	assert.ErrorAs(t, err, new(*json.UnmarshalTypeError))
	assert.ErrorContains(t, err, `key "2"`)
	assert.ErrorIs(t, err, ErrBad)
}

func TestASnapshotFromBeforeTheCodecOpens(t *testing.T) {
	entries := withValues(point{1, 2})
	back, err := decoded[int](jsonCodec[point]{}, written(t, entries))
	require.NoError(t, err)
	assert.Equal(t, entries, back)

	_, err = decoded[int](jsonCodec[hidden]{}, written(t, entries))
	assert.ErrorIs(t, err, ErrBad)
	_, err = decoded[int](jsonCodec[hidden]{}, framed(t))
	assert.ErrorIs(t, err, ErrBad)
}

// A thriftyCodec reuses what it returns from Encode, and keeps what Decode is given.
type thriftyCodec struct{ buf []byte }

func (c *thriftyCodec) Decode(b []byte) ([]byte, error) { return b, nil }
func (c *thriftyCodec) Encode(v []byte) ([]byte, error) {
	c.buf = append(c.buf[:0], v...)
	return c.buf, nil
}

func TestACodecSharesNoMemoryWithTheSnapshot(t *testing.T) {
	values := [][]byte{nil}
	for i := range 200 {
		values = append(values, bytes.Repeat([]byte{byte(i)}, 1000))
	}
	back, err := decoded[int](new(thriftyCodec), encoded(t, new(thriftyCodec), withValues(values...)))
	require.NoError(t, err)
	assert.Equal(t, withValues(values...), back)
}

// A messageCodec, like protobuf, encodes nil as it does an empty message.
type messageCodec struct{}

func (messageCodec) Decode(b []byte) (*[]byte, error) { return &b, nil }
func (messageCodec) Encode(m *[]byte) ([]byte, error) {
	if m == nil {
		return nil, nil
	}
	return *m, nil
}

func TestNilStaysNilThroughACodec(t *testing.T) {
	large := make([]byte, blockBytes) // ends a block
	entries := withValues(nil, new([]byte), &large, new([]byte), nil, nil)
	back, err := decoded[int](messageCodec{}, encoded(t, messageCodec{}, entries))
	require.NoError(t, err)
	assert.Equal(t, entries, back)
}
