package snapshot

import (
	"bytes"
	"encoding"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	gob.Register(point{})
	gob.Register(&link{})
	gob.Register(hidden{})
	gob.Register(optional{})
	gob.Register(time.Time{})
	gob.Register(url.URL{})
	gob.Register(map[string]url.URL{})
	gob.Register([2]byte{})
	gob.Register([]any{})
	gob.Register(map[string]any{})
	goleak.VerifyTestMain(m)
}

type (
	point  struct{ X, Y float64 }
	hidden struct{ Shown, secret int }
	link   struct {
		Next *link
		Any  any
	}
	optional struct {
		Flag  *bool
		Count *int
		Name  *string
		Ratio *float64
		List  *[]int
		Set   *map[int]bool
		At    *time.Time
		Point *point
	}

	// event gets GobEncode from its Time, which knows nothing of Name.
	event struct {
		time.Time
		Name string
	}
	stamp struct{ time.Time }

	// tagged embeds a marshaler too, but has methods of its own.
	tagged struct {
		time.Time
		tag byte
	}
	oneWay  struct{ N int }
	failing struct{ N int }
)

func (t tagged) GobEncode() ([]byte, error) {
	data, err := t.Time.GobEncode()
	return append(data, t.tag), err
}

func (t *tagged) GobDecode(data []byte) error {
	t.tag = data[len(data)-1]
	return t.Time.GobDecode(data[:len(data)-1])
}

var errMarshal = errors.New("cannot marshal")

func (oneWay) MarshalBinary() ([]byte, error)  { return nil, nil }
func (failing) MarshalBinary() ([]byte, error) { return nil, errMarshal }
func (*failing) UnmarshalBinary([]byte) error  { return nil }

var (
	negativeZero = math.Copysign(0, -1)
	noon         = time.Date(2025, 6, 1, 12, 0, 0, 0, time.UTC)
)

func ptr[T any](v T) *T { return &v }

func withValues[V any](values ...V) (entries []Entry[int, V]) {
	for i, v := range values {
		entries = append(entries, Entry[int, V]{Key: i, Value: v})
	}
	return entries
}

func withKeys[K comparable](keys ...K) (entries []Entry[K, int]) {
	for i, k := range keys {
		entries = append(entries, Entry[K, int]{Key: k, Value: i})
	}
	return entries
}

func written[K comparable, V any](t testing.TB, entries []Entry[K, V]) []byte {
	t.Helper()
	var buf bytes.Buffer
	require.NoError(t, Write(&buf, nil, slices.Values(entries)))
	return buf.Bytes()
}

func read[K comparable, V any](data []byte) (entries []Entry[K, V], err error) {
	err = Read(bytes.NewReader(data), nil, func(e Entry[K, V]) { entries = append(entries, e) })
	return entries, err
}

func roundTrip[K comparable, V any](t *testing.T, entries []Entry[K, V]) []Entry[K, V] {
	t.Helper()
	back, err := read[K, V](written(t, entries))
	require.NoError(t, err)
	return back
}

func kept[K comparable, V any](t *testing.T, entries []Entry[K, V]) {
	t.Helper()
	assert.Equal(t, entries, roundTrip(t, entries))
}

func refused[K comparable, V any](t *testing.T, entries []Entry[K, V], cause string) {
	t.Helper()
	err := Write(io.Discard, nil, slices.Values(entries))
	assert.ErrorContains(t, err, cause)
	assert.NotErrorIs(t, err, ErrBad)
}

func TestValuesComeBackEqual(t *testing.T) {
	kept(t, withValues[int]())
	kept(t, withValues(0, math.MinInt, math.MaxInt))
	kept(t, withValues[byte](0, 255))
	kept(t, withValues("", "a", "\xff\x00"))
	kept(t, withValues(nil, []byte("a")))
	kept(t, withValues(0, 1+2i))
	kept(t, withValues(true, false))
	kept(t, withValues[uint64](127, 128, 256, 1<<56, math.MaxUint64))
	kept(t, withValues(struct{}{}, struct{}{}))
	kept(t, withValues([0]int{}, [0]int{}))
	kept(t, withValues([2]point{{1, 2}}))
	kept(t, withValues(map[string]struct{}{"a": {}}))
	kept(t, withValues(map[point][]string{{1, 2}: {"", "a"}}))
	kept(t, withValues(struct{ _, A int }{A: 1}))
	kept(t, withValues(link{Next: &link{Next: &link{}}}))
	type tree map[string]tree
	kept(t, withValues(tree{"a": {"b": {}}}))
}

func TestMarshalersAreUsed(t *testing.T) {
	kept(t, withValues(time.Time{}, noon))
	kept(t, withValues(stamp{noon}))
	kept(t, withValues(tagged{noon, 7}))
	kept(t, withValues(big.NewInt(-5), nil))
	kept(t, withValues(struct {
		N    big.Int
		P    *big.Int
		List []big.Int
		At   *time.Time
		Then time.Time
	}{*big.NewInt(5), big.NewInt(6), []big.Int{*big.NewInt(7)}, &noon, noon}))
	kept(t, withValues([]any{noon, optional{At: &noon}}))
	kept(t, withValues(url.URL{Scheme: "https", Host: "example.com"}))
	now := time.Now()
	assert.True(t, now.Equal(roundTrip(t, withValues(now))[0].Value))
}

func TestMarshalersWithPointerReceiversWorkWhereValuesHaveNoAddress(t *testing.T) {
	site := url.URL{Scheme: "https", Host: "example.com"}
	type page struct {
		Home  url.URL
		Links map[string][1]url.URL
		Next  map[string]page
	}
	kept(t, withValues(map[string]url.URL{"a": site, "b": {}}))
	kept(t, withValues(map[url.URL]big.Int{site: *big.NewInt(1)}))
	kept(t, withValues(page{Next: map[string]page{"a": {Home: site, Links: map[string][1]url.URL{"b": {site}}}}}))
	kept(t, withValues[any](site, map[string]url.URL{"a": site}, map[string]any{"a": site}))
}

func TestAnErrorNamesTheKey(t *testing.T) {
	entries := withValues(make([]any, 10_000)...)
	entries[7321].Value = func() {}
	refused(t, entries, `key "7321": func()`)
	refused(t, []Entry[string, failing]{{Key: "user:7"}}, `key "user:7": snapshot.failing: cannot marshal`)
}

func TestInterfacesKeepTheirTypes(t *testing.T) {
	kept(t, withValues[any](nil, 0, int8(0), "", []byte{200}, [2]byte{1, 200}, point{1, 2}, &link{Any: &link{Any: noon}}, nil))
	kept(t, withValues[any](map[string]any{"a": nil, "b": []any{nil, 1.5, point{}, map[string]any{"c": noon}}}))
}

func TestNilValuesComeBackNil(t *testing.T) {
	kept(t, withValues(nil, ptr(0), nil, nil, ptr(1), nil))
	kept(t, withValues[*point](nil))
}

func TestNilAndEmptyCollectionsCountAsEqual(t *testing.T) {
	assert.Empty(t, roundTrip(t, withValues([]int{}))[0].Value)
	assert.Empty(t, roundTrip(t, withValues[map[int]int](nil))[0].Value)
}

func TestPointersToZeroComeBack(t *testing.T) {
	zeros := optional{ptr(false), ptr(0), ptr(""), ptr(0.0), new([]int), &map[int]bool{}, new(time.Time), new(point)}
	kept(t, withValues(zeros, optional{}, optional{Count: ptr(1), Name: ptr("")}))
	kept(t, withValues(nil, &[]optional{{}, zeros}, nil, &[]optional{zeros}))
	kept(t, withValues([]*int{ptr(0)}))
	kept(t, withValues(map[int]*int{0: ptr(0)}))
	kept(t, withValues(map[int]*optional{1: &zeros}))
	kept(t, withValues[any](zeros))
	kept(t, withValues(slices.Repeat([]optional{zeros, {}, {}}, 500)...)) // in several blocks
}

func TestNegativeZeroKeepsItsSign(t *testing.T) {
	type floats struct {
		A, B float32
		P    *float64
		L    [1]float64
		In   point
	}
	v := floats{B: float32(negativeZero), P: ptr(negativeZero), L: [1]float64{negativeZero}, In: point{Y: negativeZero}}
	back := roundTrip(t, withValues(v))[0].Value
	assert.Equal(t, "0 -0 -0 [-0] {0 -0}", fmt.Sprint(back.A, back.B, *back.P, back.L, back.In))
	assert.Equal(t, "{-0 0}", fmt.Sprint(roundTrip(t, withKeys(point{X: negativeZero}))[0].Key))
	assert.True(t, math.Signbit(roundTrip(t, withValues(negativeZero))[0].Value))
	inside := withValues(map[int]any{1: point{X: negativeZero}, 2: complex(0, negativeZero)})
	assert.Equal(t, "map[1:{-0 0} 2:(0-0i)]", fmt.Sprint(roundTrip(t, inside)[0].Value))
}

func TestKeysComeBackIdentical(t *testing.T) {
	sameKeys(t, "", "a")
	sameKeys(t, [16]byte{1}, [16]byte{})
	sameKeys(t, struct{}{})
	sameKeys[byte](t, 0, 200)
	sameKeys(t, netip.MustParseAddr("fe80::1%eth0"), netip.MustParseAddr("192.0.2.1"), netip.Addr{})
	sameKeys(t, noon, time.Now().UTC())
	sameKeys[any](t, nil, 1, uint(1), "1", point{1, 1})
}

func sameKeys[K comparable](t *testing.T, keys ...K) {
	t.Helper()
	assert.True(t, slices.Equal(withKeys(keys...), roundTrip(t, withKeys(keys...))), "%v", keys)
}

func TestLossyTypesAreRefusedEvenWithNoEntries(t *testing.T) {
	type pointer *int
	refused(t, withValues[hidden](), "snapshot.hidden has the unexported field secret")
	refused(t, withValues[map[int][]*struct{ In [1]hidden }](), "field In: snapshot.hidden")
	refused(t, withValues[struct{ point }](), "unexported field point")
	refused(t, withValues[struct{ C chan int }](), "field C: chan int")
	refused(t, withValues[struct{ F func() }](), "field F: func()")
	refused(t, withValues[**int](), "**int")
	refused(t, withValues[*any](), "*interface {}")
	refused(t, withValues[pointer](), "snapshot.pointer")
	refused(t, withValues[event](), "snapshot.event gets GobEncode from its embedded time.Time")
	refused(t, withValues[struct{ event }](), "snapshot.event gets GobEncode")
	refused(t, withValues[struct{ *time.Time }](), "embedded *time.Time")
	refused(t, withValues[oneWay](), "snapshot.oneWay has only one of")
	refused(t, withValues[encoding.BinaryMarshaler](), "encoding.BinaryMarshaler")
	refused(t, withValues[map[*int]int](), "*int in a key")
	refused(t, withKeys[*int](), "*int in a key")
	refused(t, withKeys[struct{ P [1]*big.Int }](), "*big.Int in a key")

	_, err := read[int, hidden](nil)
	assert.ErrorContains(t, err, "snapshot.hidden")
	assert.NotErrorIs(t, err, ErrBad)
}

func TestLossyValuesAreRefused(t *testing.T) {
	type unregistered struct{ N int }
	refused(t, withValues[any](1, hidden{1, 2}), "snapshot.hidden has the unexported field secret")
	refused(t, withValues(link{Any: []any{hidden{}}}), "snapshot.hidden")
	refused(t, withValues(errors.New("text")), "errors.errorString")
	refused(t, withValues[any](unregistered{}), "snapshot.unregistered in an interface (see gob.Register)")
	refused(t, withValues[any](point{}, &point{}), "*snapshot.point in an interface would come back as a snapshot.point")
	refused(t, withValues[any](link{}), "would come back as a *snapshot.link")
	refused(t, withValues[any](ptr(1)), "*int in an interface")
	refused(t, withValues[any]((*link)(nil)), "nil *snapshot.link")
	refused(t, withValues([]*int{nil}), "nil *int inside a []*int")
	refused(t, withValues([1]*int{}), "nil *int inside a [1]*int")
	refused(t, withValues(map[int]*int{1: nil}), "nil *int inside a map[int]*int")
	refused(t, withValues(map[time.Time]int{time.Now(): 1}), "time.Time in a key")
	refused(t, withKeys(time.Now()), "time.Time in a key")
	refused(t, withKeys[any](&link{}), "*snapshot.link in a key")
	refused(t, withKeys(failing{}), errMarshal.Error())
	refused(t, withValues(failing{1}), "snapshot.failing")
	assert.ErrorIs(t, Write(io.Discard, nil, slices.Values(withValues(failing{1}))), errMarshal)
}

func TestCyclesAreRefused(t *testing.T) {
	ring, list, table := &link{}, []any{nil}, map[string]any{}
	ring.Next, list[0], table["self"] = ring, list, table
	refused(t, withValues(ring), "snapshot.link is cyclic")
	refused(t, withValues(list), "cyclic")
	refused(t, withValues(table), "cyclic")
}

func TestWhatIsDeepEnoughToWriteCanBeRead(t *testing.T) {
	type nest []nest
	var deep nest
	for range maxDepth {
		deep = nest{deep}
	}
	assert.Len(t, roundTrip(t, withValues(deep)), 1)
	refused(t, withValues(nest{deep}), "nested more than")
}

func TestTimesStayWithTheirEntries(t *testing.T) {
	entries := withValues(make([]int, 20_000)...)
	entries[1].Times = Times{Expires: math.MaxInt64}
	entries[3].Times = Times{Idle: 2, Refresh: 3}
	entries[15_000].Times = Times{Expires: 4, Idle: 5, Refresh: 6}
	kept(t, entries)
}

func TestLargeValuesGetBlocksOfTheirOwn(t *testing.T) {
	large := strings.Repeat("x", blockBytes)
	assert.Len(t, payloads(written(t, withValues([]string{large}, []string{large}))), 1+2)
	marshaled := url.URL{Path: large}
	assert.Len(t, payloads(written(t, withValues(marshaled, marshaled))), 1+2)
	type sparse struct{ A, B [blockBytes / 16]int64 } // small in a file, and large in memory
	assert.Len(t, payloads(written(t, withValues(&sparse{}, &sparse{}))), 1+2)
}

func TestOtherTypesAreBad(t *testing.T) {
	var data []byte
	{
		type user struct{ Name, Email string }
		data = written(t, withValues(user{"a", "b"}))
	}
	type user struct{ Name string }
	type id uint
	errs := make([]error, 5)
	_, errs[0] = read[int, user](data)
	_, errs[1] = read[int, string](data)
	_, errs[2] = read[int8, int](written(t, withValues(1)))
	_, errs[3] = read[id, int](written(t, withValues(1)))
	_, errs[4] = read[int, *int](written(t, withValues[int]()))
	for _, err := range errs {
		assert.ErrorIs(t, err, ErrBad)
		assert.ErrorContains(t, err, "other types")
	}
	assert.ErrorContains(t, errs[0], "snapshot.user(struct{Name string; Email string})")
}

func TestATypeThatChangedInsideAnInterfaceIsBad(t *testing.T) {
	// Renaming a field in the file is what a program with the older type would write.
	parts := payloads(written(t, withValues[any](optional{Count: ptr(1)})))
	parts[1] = bytes.ReplaceAll(parts[1], []byte("Count"), []byte("Total"))
	_, err := read[int, any](framed(t, parts...))
	assert.ErrorIs(t, err, ErrBad)
	assert.ErrorContains(t, err, "Total *int")
}
