package memory_test

import (
	"container/list"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/big"
	"net/netip"
	"reflect"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
	"github.com/shardlru/shardlru/memory"
)

// kib is a size that the allocator does not round.
const kib = 1024

func text(n int) string { return strings.Repeat("x", n) }
func block() []byte     { return make([]byte, kib) }

// requireSize allows for up to 256 bytes of headers, boxes and other small objects.
func requireSize[T any](t *testing.T, want int64, value T) {
	t.Helper()
	size := memory.Size(value)
	require.GreaterOrEqual(t, size, want)
	require.LessOrEqual(t, size, want+256)
}

func TestSizeRoundsAsTheAllocatorDoes(t *testing.T) {
	assert.Zero(t, memory.Size(7))
	assert.Zero(t, memory.Size([100]float64{}))
	assert.Zero(t, memory.Size(""))
	assert.Zero(t, memory.Size(&struct{}{}))
	assert.Zero(t, memory.Size(make([]struct{}, math.MaxInt)))
	assert.Zero(t, memory.Size(struct {
		p *int
		s []string
		m map[int]string
		a any
		e error
	}{}))
	assert.EqualValues(t, 48, memory.Size(text(33)))
	assert.EqualValues(t, 1024, memory.Size(make([]byte, 1, 1000)))
	assert.EqualValues(t, 1152, memory.Size(make([]*int, 1024/unsafe.Sizeof(&t))), "pointers bring a header")
	assert.EqualValues(t, 40960, memory.Size(new([32769]byte)))
	assert.EqualValues(t, 112, memory.Size[any]([100]byte{1}), "the box")
}

type order struct {
	ID       int64
	Customer string
	Placed   time.Time
	Note     *string
	Tags     []string
	Labels   map[string]string
	Items    []item
}

type item struct {
	SKU, Name string
	Count     int
	Price     float64
	Gift      bool
}

func orderJSON(i int) []byte {
	items := strings.Repeat(fmt.Sprintf(`,{"SKU":"sku-%08d","Name":"A thing of some kind","Count":2,"Price":19.99,"Gift":false}`, i), 1+i%8)
	return fmt.Appendf(nil, `{"ID":%d,"Customer":"customer-%[1]d@example.com","Placed":"2026-01-02T03:04:05Z","Note":"Leave it at the door",`+
		`"Tags":["new","priority","eu-west"],"Labels":{"channel":"web","campaign":"winter-sale"},"Items":[%s]}`, i, items[1:])
}

func decode[T any](data []byte) (value T) {
	if err := json.Unmarshal(data, &value); err != nil {
		panic(err)
	}
	return value
}

type node struct {
	next, prev *node
	_          int64
}

func chain(n int) (head *node) {
	for range n {
		head = &node{next: head}
		if head.next != nil {
			head.next.prev = head
		}
	}
	return head
}

func mapOf[V any](n int, value func(int) V) map[int]V {
	m := map[int]V{}
	for i := range n {
		m[i] = value(i)
	}
	return m
}

// A sample makes values of one kind. They are returned as an any, so that the test
// compiles one cache.
type sample func(i int) any

var samples = map[string]sample{
	"struct":       func(i int) any { return decode[order](orderJSON(i)) },
	"pointer":      func(i int) any { return decode[*order](orderJSON(i)) },
	"decoded JSON": func(i int) any { return decode[any](orderJSON(i)) },
	"bytes":        func(i int) any { return make([]byte, i%3000) },
	"strings":      func(i int) any { return []string{text(20 + i%50), text(100), text(17)} },
	"small ints":   func(i int) any { return []any{i % 200, i%200 + 1, i%200 + 2, i%200 + 3, i%2 == 0} },
	"map":          func(i int) any { return mapOf(i%40, func(int) []byte { return make([]byte, 20) }) },
	"list":         func(i int) any { return chain(i % 50) },
	"big.Int":      func(i int) any { return new(big.Int).Lsh(big.NewInt(1), uint(1000+i)) },
	"error":        func(i int) any { return fmt.Errorf("row %d: %w", i, errors.New(text(40))) },
	"log record": func(i int) any {
		return []slog.Attr{slog.String("path", text(200)), slog.Group("user", "id", i, "name", text(60))}
	},
	"frames": func(int) any { return &traced{callers()} },
	"number": func(i int) any { return [2]int{i, i} },
	"container/list": func(i int) any {
		l := list.New()
		for range i % 20 {
			l.PushBack(text(30))
		}
		return l
	},
}

func TestWeightIsTheCachesHeap(t *testing.T) {
	for name, value := range samples {
		for _, policy := range []shardlru.Policy{shardlru.LRU(), shardlru.Adaptive()} {
			t.Run(name+"/"+policy.String(), func(t *testing.T) {
				capacity := int64(2 << 20)
				if policy == shardlru.LRU() {
					capacity = int64(cachetest.Sized(2<<20, 768<<10))
				} else if testing.Short() && name != "strings" {
					t.Skip("Adaptive's fixed part needs the full size, so a short run has one sample")
				}
				memory.Size(value(0)) // fills the caches of types, here and in package json
				before := cachetest.LiveHeap()
				c, err := shardlru.New(shardlru.Config[string, any]{Capacity: capacity, Policy: policy, Shards: 4, Weigher: memory.Weigh[string, any]})
				require.NoError(t, err)
				for i := 0; i <= 2*c.Len(); i++ {
					c.Add("key-"+strconv.Itoa(1e9+i), value(i))
				}
				heap := cachetest.LiveHeap() - before
				t.Logf("weight/heap %.3f", float64(c.Weight())/float64(heap))
				assert.InEpsilon(t, heap, c.Weight(), 0.15)
			})
		}
	}
}

func TestSizeOfMapsOfEveryLength(t *testing.T) {
	for name, build := range map[string]sample{
		"set":          func(n int) any { return mapOf(n, func(int) struct{} { return struct{}{} }) },
		"pointers":     func(n int) any { return mapOf(n, func(int) *int { return nil }) },
		"large values": func(n int) any { return mapOf(n, func(int) [130]byte { return [130]byte{} }) },
	} {
		for _, n := range []int{0, 1, 8, 9, 14, 15, 28, 29, 448, 449, 896, 897, 1700, 1792, 1900, 7168, 30_000} {
			maps := make([]any, 1+cachetest.Sized(50_000, 10_000)/(n+10))
			before := cachetest.LiveHeap()
			for i := range maps {
				maps[i] = build(n)
			}
			assert.InEpsilon(t, float64(cachetest.LiveHeap()-before)/float64(len(maps)), memory.Size(maps[0]), 0.15, "%s of %d", name, n)
			runtime.KeepAlive(maps)
		}
	}
}

func TestSizeCountsWhatIsReachedTwiceOnce(t *testing.T) {
	s, b, m := text(1000), block(), map[string]any{"b": block()}
	assert.EqualValues(t, kib, memory.Size([3]string{s[10:20], s[500:], s}))
	assert.EqualValues(t, kib, memory.Size([3]string{s, s[10:20], s}))
	assert.EqualValues(t, kib, memory.Size([2]string{s[:600], s[400:]}))
	assert.EqualValues(t, kib, memory.Size([3][]byte{b[9:10], b[:1:1], b}))
	assert.Equal(t, memory.Size(m), memory.Size([2]any{m, m}))

	type pair struct{ first, second []byte }
	p := &pair{block(), block()}
	assert.Equal(t, memory.Size(p), memory.Size([3]any{&p.first, &p.second, p}), "interior pointers")
	assert.Equal(t, memory.Size(p), memory.Size([2]any{&p.first, p}))
	assert.Equal(t, memory.Size(p), memory.Size([2]any{p, &p.second}))

	blocks := [][]byte{block(), block(), block()}
	assert.Equal(t, memory.Size(blocks), memory.Size([2][][]byte{blocks[:1], blocks}), "the same array, at two lengths")
}

func TestSizeOfOverlappingSlices(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all := make([]counted, rapid.IntRange(1, 3000).Draw(t, "length"))
		var parts [5][]counted
		reached, first := map[int]bool{}, len(all)
		for i := range parts {
			lo := rapid.IntRange(0, len(all)-1).Draw(t, "lo")
			hi := rapid.IntRange(lo, len(all)).Draw(t, "hi")
			parts[i], first = all[lo:hi], min(first, lo)
			for j := lo; j < hi; j++ {
				all[j], reached[j] = 1e6, true
			}
		}
		require.Equal(t, int64(len(reached))*1e6+memory.Size(make([]int64, len(all)-first)), memory.Size(parts))
	})
}

func TestSizeOfCycles(t *testing.T) {
	m := map[string]any{"b": block()}
	m["self"] = m
	assert.Equal(t, memory.Size(map[string]any{"b": block(), "self": nil}), memory.Size(m))

	s := []any{block(), nil}
	s[1] = s
	requireSize(t, kib, s)

	type loop *loop
	var l loop
	l = &l
	assert.EqualValues(t, 8, memory.Size(l))

	var doubled any = block()
	for range 100 {
		doubled = [2]any{doubled, doubled}
	}
	requireSize(t, kib+100*int64(unsafe.Sizeof([2]any{})), doubled)
}

func TestSizeOfLongChainsNeedsNoStack(t *testing.T) {
	const n = 20_000
	type link struct{ next any }
	var boxes, pointers, arrays, maps any
	for range n {
		boxes, pointers, arrays = link{boxes}, &link{pointers}, []any{arrays}
	}
	for range n / 10 {
		maps = map[int]any{0: maps}
	}
	defer debug.SetMaxStack(debug.SetMaxStack(256 << 10))
	for _, value := range []any{boxes, pointers, arrays, maps} {
		assert.GreaterOrEqual(t, memory.Size(value), n*int64(unsafe.Sizeof(value)))
	}
}

func TestSizeOfAHugeListTakesLittleMemory(t *testing.T) {
	n := 2_000_000
	if cachetest.UnderRace() {
		n /= 20
	}
	head := chain(n)
	defer debug.SetMaxStack(debug.SetMaxStack(256 << 10))
	var size int64
	garbage := garbageOf(func() { size = memory.Size(head) })
	assert.Equal(t, int64(n)*memory.Size(chain(1)), size)
	assert.Less(t, garbage, size/3+1<<20)
}

// rowsOf cuts a buffer into rows. The capacity of each reaches to the buffer's end.
func rowsOf(buffer []byte, width int) (rows [][]byte) {
	for i := 0; i < len(buffer); i += width {
		rows = append(rows, buffer[i:i+width])
	}
	return rows
}

func TestSizeOfTheRowsOfOneBuffer(t *testing.T) {
	const size = 4 << 20
	rows := rowsOf(make([]byte, size), 256)
	want := size + memory.Size(make([][]byte, cap(rows)))
	assert.Equal(t, want, memory.Size(rows))
	slices.Reverse(rows)
	assert.InEpsilon(t, want, memory.Size(rows), 0.01)
}

// garbageOf returns the bytes that f allocates.
func garbageOf(f func()) int64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return int64(after.TotalAlloc - before.TotalAlloc)
}

func TestGarbageDoesNotFollowTheBytesOfAnObject(t *testing.T) {
	const size = 32 << 20
	type wide struct {
		name *string
		_    [size / 4]byte
	}
	buffer := make([]byte, size)
	for _, value := range []any{
		struct{ part []byte }{buffer[100:200]}, struct{ text string }{unsafe.String(&buffer[0], size)},
		(*[size]byte)(buffer), [2][]byte{buffer[size/2:], buffer}, []wide{3: {name: new(string)}},
	} {
		assert.InEpsilon(t, size, memory.Size(value), 0.01, "%T", value)
		// The race detector empties pools at random, and a new walker takes 10 kB.
		assert.Less(t, garbageOf(func() { memory.Size(value) }), int64(32*kib), "%T", value)
	}
}

func TestSizeLeavesOutWhatIsNotTheValuesOwn(t *testing.T) {
	b, ch := block(), make(chan []byte, 100)
	ctx, cancel := context.WithCancel(context.WithValue(t.Context(), &b, b))
	defer cancel()
	for _, value := range []any{func() { clear(b) }, ch, ctx, time.FixedZone("far", 1234), reflect.TypeOf(b), unsafe.Pointer(&b)} {
		assert.Zero(t, memory.Size(value), "%T", value)
	}
	assert.Zero(t, memory.Size(ctx))
	assert.Zero(t, memory.Size(time.Now()))
	assert.Zero(t, memory.Size(netip.MustParseAddr("::1")))
	assert.Zero(t, memory.Size(weak.Make(&b)))
}

func TestSizeLooksIntoWrappers(t *testing.T) {
	var holder struct {
		pointer atomic.Pointer[[]byte]
		value   atomic.Value
	}
	requireSize(t, 0, &holder)
	whileRunning(t, func(int) {
		b := block()
		holder.pointer.Store(&b)
		holder.value.Store(block())
	}, func() { requireSize(t, 2*kib, &holder) })

	requireSize(t, kib, reflect.ValueOf(block()))
	requireSize(t, kib, reflect.ValueOf(new([kib]byte)).Elem())
	assert.Zero(t, memory.Size(reflect.Value{}))
	assert.Zero(t, memory.Size(reflect.ValueOf(struct{ hidden []byte }{block()}).Field(0)))
}

func TestWeighAllocatesNothing(t *testing.T) {
	s, b := text(100), block()
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		memory.Weigh(1, [4]float64{})
		memory.Weigh(s, b)
		memory.Weigh(s, json.RawMessage(b))
	}))
	if !cachetest.UnderRace() {
		row, doc := decode[order](orderJSON(7)), decode[any](orderJSON(7))
		assert.Zero(t, testing.AllocsPerRun(100, func() { memory.Weigh(s, row); memory.Weigh(s, doc) }))
	}
}

func TestSizeKeepsNothingAlive(t *testing.T) {
	x := &node{}
	gone := weak.Make(x)
	memory.Size(struct {
		x *node
		m map[*node]*node
		v reflect.Value
	}{x, map[*node]*node{x: x}, reflect.ValueOf(x)})
	runtime.GC()
	assert.Nil(t, gone.Value())
}

// BenchmarkSizeOfRows shows that the time for a row does not grow with its buffer.
func BenchmarkSizeOfRows(b *testing.B) {
	for _, n := range []int{1 << 10, 1 << 17} {
		b.Run(strconv.Itoa(n), func(b *testing.B) {
			rows := rowsOf(make([]byte, 256*n), 256)
			for b.Loop() {
				memory.Size(rows)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*n), "ns/row")
		})
	}
}

// BenchmarkWeigh reports the time to weigh a decoded order, as a part of the time to
// decode it. The two take turns.
func BenchmarkWeigh(b *testing.B) {
	b.Run("struct", benchmarkWeigh[*order])
	b.Run("map", benchmarkWeigh[map[string]any])
}

func benchmarkWeigh[V any](b *testing.B) {
	var documents [16][]byte
	var values [len(documents)]V
	for i := range documents {
		documents[i] = orderJSON(i)
	}
	var decoding, weighing time.Duration
	for b.Loop() {
		start := time.Now()
		for i, data := range documents {
			values[i] = decode[V](data)
		}
		decoded := time.Now()
		for _, value := range values {
			memory.Weigh("key", value)
		}
		decoding, weighing = decoding+decoded.Sub(start), weighing+time.Since(decoded)
	}
	b.ReportMetric(float64(weighing)/float64(b.N*len(values)), "ns/op")
	b.ReportMetric(float64(weighing)/float64(decoding), "of-decoding")
}
