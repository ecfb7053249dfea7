package memory_test

import (
	"fmt"
	"math"
	"math/big"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/memory"
)

// counted is a Sizer with a value receiver and no pointers.
type counted int64

func (c counted) HeapSize() int64 { return int64(c) }

// index is a Sizer with a pointer receiver and a lock.
type index struct {
	mu   sync.Mutex
	size int64
	data []byte
}

func (x *index) HeapSize() int64 {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.size + memory.Size(x.data)
}

type overriding struct{ counted }

func (o overriding) HeapSize() int64 { return 2 * o.counted.HeapSize() }

type generic[T any] struct{ counted }

func (g *generic[T]) HeapSize() int64 { return 2 * g.counted.HeapSize() }

func TestSizeAsksSizers(t *testing.T) {
	const n = 1_000_000
	x := &index{size: n - kib, data: block()}
	assert.EqualValues(t, n, memory.Size(counted(n)))
	assert.EqualValues(t, n, memory.Size(x))
	assert.EqualValues(t, n, memory.Size([2]memory.Sizer{x, x}))
	assert.Zero(t, memory.Size((*index)(nil)))
	assert.Zero(t, memory.Size((*counted)(nil)))
	assert.Zero(t, memory.Size(counted(-5)))
	assert.EqualValues(t, int64(math.MaxInt64), memory.Weigh(counted(n), []counted{math.MaxInt64, math.MaxInt64}))

	c := counted(n)
	for _, value := range []any{
		c, &c, []counted{n}, [1]counted{n}, map[counted]bool{n: true}, map[int8]*index{0: x},
		struct{ hidden counted }{n}, struct{ hidden *index }{x}, &struct{ hidden index }{index{size: n}},
		index{size: n}, overriding{n / 2}, &overriding{n / 2}, &generic[int]{n / 2},
	} {
		t.Run(fmt.Sprintf("%T", value), func(t *testing.T) { requireSize(t, n, value) })
	}
}

// A record counts its own bytes, as a Sizer with a pointer receiver must.
type record [kib]byte

func (r *record) HeapSize() int64 { return int64(len(r)) }

func TestSizerWithinAnotherObjectCountsOnce(t *testing.T) {
	records := make([]record, 8)
	assert.EqualValues(t, 8*kib, memory.Size(records))
	assert.EqualValues(t, 2*kib, memory.Size(&struct{ first, second record }{}))
	requireSize(t, 8*kib, []any{&records[3], records})
}

func TestEmbeddedSizerSpeaksOnlyForItself(t *testing.T) {
	type outer struct {
		counted
		body []byte
	}
	type optional struct {
		*index
		body []byte
	}
	requireSize(t, 5000+kib, outer{5000, block()})
	requireSize(t, 5000+kib, &outer{5000, block()})
	requireSize(t, kib, optional{nil, block()})
}

// register lasts until the test ends.
func register[T any](t *testing.T, size func(T) int64) {
	t.Cleanup(memory.KeepRegistered())
	memory.Register(size)
}

func TestRegisterLeavesOutWhatIsShared(t *testing.T) {
	type catalogue struct {
		sync.RWMutex
		items []byte
	}
	type offer struct {
		shop *catalogue
		text []byte
	}
	value := &offer{&catalogue{items: make([]byte, 1000*kib)}, block()}
	require.Greater(t, memory.DeepSize([]any{value}), int64(1000*kib), "so the layouts are known already")
	register(t, func(*catalogue) int64 { return 0 })
	assert.Zero(t, memory.Size(value.shop))
	requireSize(t, kib, []any{value})
	assert.Equal(t, memory.Size(&offer{text: block()}), memory.DeepSize(value))
}

func TestRegisterFollowsTheRulesOfASizer(t *testing.T) {
	const n = 1_000_000
	type (
		handle struct{ size int64 }
		name   string
	)
	register(t, func(h *handle) int64 { return h.size })
	register(t, func(name) int64 { return n })
	register(t, func(s fmt.Stringer) int64 { return n * int64(len(s.String())) })
	register(t, func(counted) int64 { return -1 })
	h := &handle{n}
	assert.EqualValues(t, n, memory.Size([2]any{h, h}))
	assert.Zero(t, memory.Size((*handle)(nil)))
	assert.Zero(t, memory.Size(fmt.Stringer(nil)))
	assert.Zero(t, memory.Size(counted(n)), "it takes the place of HeapSize")
	for _, value := range []any{
		*h, []handle{*h}, struct{ hidden *handle }{h}, name("a"), new(name), map[name]bool{"a": true},
		[]fmt.Stringer{big.NewInt(1)},
	} {
		t.Run(fmt.Sprintf("%T", value), func(t *testing.T) { requireSize(t, n, value) })
	}
	assert.PanicsWithValue(t, "shardlru/memory: Register of a nil function for int", func() { memory.Register[int](nil) })
	register(t, func(*handle) int64 { panic("bad size") })
	assert.PanicsWithValue(t, "bad size", func() { memory.Size(h) })
}

func TestRegisterWhileOthersMeasure(t *testing.T) {
	type handle int
	t.Cleanup(memory.KeepRegistered())
	whileRunning(t, func(int) { memory.Register(func(handle) int64 { return kib }) },
		func() { requireSize(t, kib, []any{handle(1)}) })
}
