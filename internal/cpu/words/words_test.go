package words

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"unsafe"
	"weak"

	"github.com/stretchr/testify/require"
)

func maskOf[T any](t *testing.T) Mask {
	m, ok := MaskOf[T]()
	require.True(t, ok)
	return m
}

type mixed struct {
	flag bool
	text string
	_    [0]*int
	box  any
	list []byte
	_    [2]struct {
		n uintptr
		p *int
	}
}

func TestMaskMarksExactlyThePointerWords(t *testing.T) {
	for _, m := range []Mask{maskOf[struct{}](t), maskOf[uintptr](t), maskOf[complex128](t), maskOf[[MaxSize]byte](t)} {
		require.Zero(t, m)
	}
	for _, m := range []Mask{
		maskOf[*int](t), maskOf[unsafe.Pointer](t), maskOf[map[int]int](t), maskOf[chan int](t),
		maskOf[func()](t), maskOf[string](t), maskOf[[]*int](t),
	} {
		require.Equal(t, Mask(1), m)
	}
	require.Equal(t, Mask(0b11), maskOf[error](t))
	require.Equal(t, Mask(0b1010_001_11_01_0), maskOf[mixed](t))
	require.Equal(t, Mask(1<<(MaxSize/wordSize)-1), maskOf[[MaxSize / wordSize]*int](t))
	_, ok := MaskOf[[MaxSize + 1]byte]()
	require.False(t, ok)
}

// requireRoundTrip stores each value between two neighbours, and loads it again.
func requireRoundTrip[T any](t *testing.T, values ...T) {
	var zero T
	cells, m := new([3]Cell[T]), maskOf[T](t)
	for _, value := range append(values, zero) {
		var got Cell[T]
		Store(&cells[1], value, m)
		Load(&got, &cells[1], m)
		require.Equal(t, []T{value, zero, zero}, []T{got.V, cells[0].V, cells[2].V})
	}
}

func TestLoadReturnsWhatWasStored(t *testing.T) {
	n := 7
	requireRoundTrip(t, struct{}{})
	requireRoundTrip(t, true)
	requireRoundTrip(t, [3]byte{1, 2, 3})
	requireRoundTrip(t, [13]byte{12: 1}, [13]byte{1})
	requireRoundTrip(t, uint64(1)<<63|1)
	requireRoundTrip(t, "long text", "short")
	requireRoundTrip(t, &n)
	requireRoundTrip(t, []int{1, 2})
	requireRoundTrip(t, [4]int{1, 2, 3, 4})
	requireRoundTrip(t, [3]string{"a", "bb", "ccc"})
	requireRoundTrip(t, [7]*int{&n, nil, &n, &n, &n, &n, &n})
	requireRoundTrip(t, [MaxSize]byte([]byte(strings.Repeat("abcde", MaxSize))))
	requireRoundTrip[any](t, 1, "text", &n)
	requireRoundTrip(t, mixed{flag: true, text: "text", box: &n, list: []byte{1}})
}

func TestReleaseClearsOnlyPointers(t *testing.T) {
	type pair struct {
		n int
		p *int
	}
	cell := Cell[[2]pair]{V: [2]pair{{1, new(int)}, {2, new(int)}}}
	Release(&cell, maskOf[[2]pair](t))
	require.Equal(t, [2]pair{{n: 1}, {n: 2}}, cell.V)
}

func TestSingleMeansAtMostOneWord(t *testing.T) {
	require.True(t, Single[struct{}]() && Single[[3]byte]() && Single[*int]())
	require.False(t, Single[string]() || Single[[wordSize + 1]byte]())
	require.Equal(t, wordSize == 8, Single[uint64]())
}

func TestViewsShowTheSameMemory(t *testing.T) {
	type name string
	require.Equal(t, "text", As[string](name("text")))
	require.EqualValues(t, 3, Size[[3]byte]())
}

// The collector misses an object that moves from a cell that it has yet to scan
// into one that it has scanned, unless the store has a write barrier.
func TestCollectorSeesPointersThatStoreMoves(t *testing.T) {
	type object = [4]int
	cells, m := make([]Cell[*object], 1<<15), maskOf[*object](t)
	alive := make([]weak.Pointer[object], len(cells))
	for i := range cells {
		cells[i].V = new(object)
		alive[i] = weak.Make(cells[i].V)
	}
	var done atomic.Bool
	go func() {
		defer done.Store(true)
		for range 5 {
			runtime.GC()
		}
	}()
	for r := rand.New(rand.NewPCG(1, 1)); !done.Load(); {
		a, b := &cells[r.IntN(len(cells))], &cells[r.IntN(len(cells))]
		moved := a.V
		Store(a, b.V, m)
		Store(b, moved, m)
	}
	require.False(t, slices.ContainsFunc(alive, func(p weak.Pointer[object]) bool { return p.Value() == nil }))
	runtime.KeepAlive(cells)
}
