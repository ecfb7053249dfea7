package snapshot

import (
	"bytes"
	"encoding/gob"
	"encoding/json"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// reopens saves from, and checks that a program with the type of to reads that.
func reopens[From, To any](t *testing.T, from From, to To) {
	t.Helper()
	back, err := read[int, To](written(t, withValues(from)))
	require.NoError(t, err)
	assert.Equal(t, withValues(to), back)
}

// To a snapshot, a type that has become an alias is a type with another name.
func TestATypeMayChangeItsName(t *testing.T) {
	type (
		raw        []byte
		value      []byte
		id         int
		box[T any] struct{ In T }
		tree       struct{ Kids []tree }
		forest     []struct{ Kids forest }
		Time       struct{ time.Time } // as if it had moved to this package
	)
	reopens(t, raw("a"), value("a"))
	reopens(t, raw("a"), []byte("a"))
	reopens(t, []byte("a"), raw("a"))
	reopens(t, map[id][1]*id{1: {ptr(id(2))}}, map[int][1]*int{1: {ptr(2)}})
	reopens(t, struct{ A, B raw }{B: raw("b")}, struct {
		A value
		B raw
	}{B: raw("b")})
	reopens(t, box[raw]{raw("a")}, box[value]{value("a")})
	reopens(t, []tree{{Kids: []tree{{}}}}, forest{{Kids: forest{{}}}})
	reopens(t, noon, Time{noon})

	type odd = struct {
		A int `tag:"]("`
	}
	reopens(t, box[odd]{odd{1}}, struct{ In struct{ A id } }{struct{ A id }{1}})

	back, err := decoded[id](jsonCodec[int]{}, encoded(t, jsonCodec[int]{}, withValues(7)))
	require.NoError(t, err)
	assert.Equal(t, []Entry[id, int]{{Value: 7}}, back)
}

func TestAnotherStructureIsNoAlias(t *testing.T) {
	requireBad[int, big.Int](t, written(t, withValues(*big.NewRat(1, 2))), "other types")
	for _, texts := range [][2]string{
		{"a.T(int)", "b.U(int64)"},
		{"a.T([2]int)", "b.U([3]int)"},
		{"a.T([]int)", "b.U([0]int)"},
		{"a.T(map[int]string)", "b.U(map[string]int)"},
		{"a.T(struct{A int; B int})", "b.U(struct{B int; A int})"},
		{"a.T(struct{A int})", "b.U(struct{A int; B int})"},
		{"a.T(struct{A a.I(int); B a.S(string); C a.I})", "a.T(struct{A a.I(int); B a.S(string); C a.S})"},
		{"a.T(struct{Next *a.T})", "b.U(struct{Next *b.V(struct{Next *int})})"},
		{"a.T(GobEncode)", "a.T(MarshalBinary)"},
		{"a.T(GobEncode)", "a.T([]uint8)"},
	} {
		assert.False(t, sameStructure(texts[0], texts[1]), texts)
		assert.False(t, sameStructure(texts[1], texts[0]), texts)
	}
}

func TestTextThatIsNoTypeMatchesNothing(t *testing.T) {
	const whole = `map[a.K[struct { A int "]" }](string)]*a.T(struct{A [2]a.K[struct { A int "]" }]; B *a.T})`
	require.NotNil(t, parseType(whole))
	for end := range len(whole) {
		assert.False(t, sameStructure(whole[:end], whole), whole[:end])
	}
	for _, text := range []string{"a.T(a.Unknown)", whole + ")", strings.Repeat("*", 1<<20)} {
		assert.Nil(t, parseType(text))
	}
}

func TestATypeInAnInterfaceMayMoveIfItKeepsItsRegisteredName(t *testing.T) {
	type merged struct{ X, Y float64 }
	gob.RegisterName("lib.Two", merged{})
	// In the file, a second block holds the same structure under another name.
	entries := withValues[any](point{1, 2}, strings.Repeat("x", blockBytes), merged{3, 4})
	parts := payloads(written(t, entries))
	require.Len(t, parts, 3)
	parts[1] = bytes.ReplaceAll(parts[1], []byte("snapshot.point("), []byte("olderlib.Point("))
	back, err := read[int, any](framed(t, parts...))
	require.NoError(t, err)
	assert.Equal(t, entries, back)

	pointText := "snapshot.point(struct{X float64; Y float64})"
	parts[2] = bytes.ReplaceAll(parts[2], []byte("Y float64"), []byte("Z float64"))
	requireBad[int, any](t, framed(t, parts...), "other types")
	assert.False(t, hasMatch(pointText, []string{"snapshot.point(struct{X float64})", "a.T(struct{X float64; Y float64})"}))
}

func TestNamesAreRespelledInEveryMessageOfEveryBlock(t *testing.T) {
	gob.Register(json.RawMessage{})
	here, there := "encoding/json.RawMessage", "encoding/json/jsontext.Value"
	if !isRegistered(here) {
		here, there = there, here
	}
	assert.Equal(t, here, localName(there))
	assert.Equal(t, here, localName(here))

	// gob's own Encoder starts a new message for each type that it first meets in an interface.
	values := slices.Repeat([]any{json.RawMessage("1"), []any{point{}, json.RawMessage("2")}}, 20)
	var stream bytes.Buffer
	encoder := gob.NewEncoder(&stream)
	var blocks [][]byte
	for range 2 {
		require.NoError(t, encoder.Encode(values))
		blocks = append(blocks, bytes.Clone(stream.Bytes()))
		stream.Reset()
	}
	for _, rename := range [][2]string{{here, there}, {there, here}} {
		frames := &frameReader{r: bytes.NewReader(framed(t, blocks...)[len(magic)+4:])}
		scan := scanner{frames: frames, types: map[int64]wireType{}, names: renamer{local: map[string]string{rename[0]: rename[1]}}}
		for i := range blocks {
			frames.begin(maxPayload)
			scan.block()
			blocks[i] = scan.names.apply(frames.finish())
			require.NoError(t, frames.err)
			assert.Equal(t, 40, bytes.Count(blocks[i], []byte(rename[1])))
		}
	}
	var back []any
	require.NoError(t, gob.NewDecoder(bytes.NewReader(blocks[0])).Decode(&back))
	assert.Equal(t, values, back)
}
