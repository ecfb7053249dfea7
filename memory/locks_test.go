package memory_test

import (
	"context"
	"os"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"pgregory.net/rapid"

	"github.com/shardlru/shardlru/internal/test/cachetest"
	"github.com/shardlru/shardlru/memory"
)

// whileRunning calls check many times while another goroutine keeps calling write.
func whileRunning(t *testing.T, write func(i int), check func()) {
	var writes atomic.Int64
	var writer sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer writer.Wait()
	defer stop()
	write(0)
	writer.Go(func() {
		for ctx.Err() == nil {
			write(int(writes.Add(1)))
		}
	})
	for i := 0; i < 100 || writes.Load() < 50; i++ {
		check()
	}
}

// guarded is a map under a lock of type L.
type guarded[L any] struct {
	lock L
	m    map[int][]byte
}

// A turnstile is a lock that contains none.
type turnstile chan struct{}

func (t turnstile) Lock(context.Context) error { t <- struct{}{}; return nil }
func (t turnstile) Unlock()                    { <-t }

// A service has a lock for its own data.
type service struct {
	mu    sync.Mutex
	state map[int][]byte
}

func TestSizeDoesNotEnterWhatHasALock(t *testing.T) {
	type (
		base      struct{ mu sync.Mutex }
		borrowing struct {
			mu   *sync.Mutex
			name string
		}
		embedding struct {
			sync.RWMutex
			name string
		}
		counting struct {
			mu    sync.Mutex
			users int
		}
		extending struct {
			*service
			m map[int][]byte
		}
		wide interface {
			sync.Locker
			TryLock() bool
		}
		reading interface {
			RLock()
			RUnlock()
		}
	)
	m := map[int][]byte{0: block()}
	values := []any{
		&guarded[sync.Mutex]{m: m}, &guarded[sync.RWMutex]{m: m}, &guarded[sync.Once]{m: m},
		&guarded[base]{base{mu: sync.Mutex{}}, m}, &guarded[[2]sync.Mutex]{m: m}, &guarded[*sync.Cond]{m: m},
		[]guarded[sync.Mutex]{{m: m}}, guarded[*sync.RWMutex]{m: m}, guarded[sync.Locker]{m: m},
		guarded[*embedding]{&embedding{name: "a"}, m}, guarded[borrowing]{borrowing{new(sync.Mutex), "a"}, m},
		guarded[*counting]{&counting{mu: sync.Mutex{}, users: 1}, m}, extending{&service{mu: sync.Mutex{}}, m},
		guarded[wide]{m: m}, guarded[reading]{m: m}, guarded[turnstile]{m: m}, guarded[any]{new(sync.Mutex), m},
		guarded[[]sync.Mutex]{m: m}, guarded[map[string]*sync.Mutex]{m: m}, guarded[*[4]base]{m: m},
		guarded[atomic.Pointer[sync.Mutex]]{m: m}, guarded[struct{ lock any }]{struct{ lock any }{new(base)}, m},
	}
	whileRunning(t, func(i int) { m[i%100] = block() }, func() {
		for _, value := range values {
			requireSize(t, 1, value)
		}
	})
}

func TestSizeEntersWhatNoLockGuards(t *testing.T) {
	m := map[int][]byte{0: block()}
	size := memory.Size(m)
	assert.Equal(t, size, memory.Size(guarded[sync.Mutex]{m: m}), "nobody else can lock a copy")
	requireSize(t, size, &guarded[[0]sync.Mutex]{m: m})
	requireSize(t, size, &guarded[atomic.Int64]{m: m})
	requireSize(t, size, &guarded[sync.WaitGroup]{m: m})
	requireSize(t, size, &guarded[*service]{&service{state: map[int][]byte{0: block()}}, m})
	requireSize(t, size, &guarded[any]{new(service), m})
	requireSize(t, size, &guarded[*os.File]{os.Stdin, m})
	requireSize(t, size, &guarded[chan struct{}]{m: m})

	beside := &guarded[sync.Map]{m: m}
	whileRunning(t, func(i int) { beside.lock.Store(i%100, block()) }, func() { requireSize(t, size, beside) })
}

// A paragraph is a node of a parsed document that fills in something at its first use.
type paragraph struct {
	once     sync.Once
	text     string
	children []*paragraph
}

func parse(depth int) *paragraph {
	p := &paragraph{once: sync.Once{}, text: text(100)}
	for range depth {
		p.children = append(p.children, parse(depth-1))
	}
	return p
}

func TestDeepSizeEntersLocks(t *testing.T) {
	memory.DeepSize(parse(1))
	before := cachetest.LiveHeap()
	document := parse(6)
	assert.InEpsilon(t, cachetest.LiveHeap()-before, memory.DeepSize(document), 0.05)
	requireSize(t, 1, document)

	held := struct {
		ctx context.Context
		x   *index
	}{context.WithValue(t.Context(), &before, block()), &index{size: 7}}
	assert.EqualValues(t, 7, memory.DeepSize(held), "the other rules stay")
}

// holders are the ways in which a random type holds a value. All but the first two refer to it.
var holders = []func(reflect.Value) reflect.Value{
	func(v reflect.Value) reflect.Value { return structOf(reflect.ValueOf(7), v) },
	func(v reflect.Value) reflect.Value {
		array := reflect.New(reflect.ArrayOf(2, v.Type())).Elem()
		array.Index(1).Set(v)
		return array
	},
	pointerTo,
	func(v reflect.Value) reflect.Value { return reflect.Append(reflect.Zero(reflect.SliceOf(v.Type())), v) },
	func(v reflect.Value) reflect.Value {
		m := reflect.MakeMap(reflect.MapOf(reflect.TypeFor[int](), v.Type()))
		m.SetMapIndex(reflect.ValueOf(1), v)
		return m
	},
}

func pointerTo(v reflect.Value) reflect.Value {
	p := reflect.New(v.Type())
	p.Elem().Set(v)
	return p
}

func structOf(a, b reflect.Value) reflect.Value {
	s := reflect.New(reflect.StructOf([]reflect.StructField{{Name: "A", Type: a.Type()}, {Name: "B", Type: b.Type()}})).Elem()
	s.Field(0).Set(a)
	s.Field(1).Set(b)
	return s
}

// nest puts v in up to four holders, and reports whether any of them refers to it.
func nest(t *rapid.T, v reflect.Value) (nested reflect.Value, refers bool) {
	for _, i := range rapid.SliceOfN(rapid.IntRange(0, len(holders)-1), 0, 4).Draw(t, "holders") {
		v, refers = holders[i](v), refers || i >= 2
	}
	return v, refers
}

func TestLocksInRandomTypes(t *testing.T) {
	const payload = 1 << 20 // far more than any holders take
	data := reflect.ValueOf(make([]byte, payload))
	locks := []reflect.Type{reflect.TypeFor[sync.Mutex](), reflect.TypeFor[sync.RWMutex](), reflect.TypeFor[sync.Once](), reflect.TypeFor[sync.Cond]()}
	others := []reflect.Type{reflect.TypeFor[atomic.Int64](), reflect.TypeFor[sync.WaitGroup](), reflect.TypeFor[sync.Map](), reflect.TypeFor[time.Time]()}
	rapid.Check(t, func(t *rapid.T) {
		typ := rapid.SampledFrom(slices.Concat(locks, others)).Draw(t, "neighbor")
		neighbor, shared := nest(t, reflect.Zero(typ))
		contents, _ := nest(t, data)
		value := structOf(neighbor, contents)
		if !shared {
			value = pointerTo(value) // nobody could lock a copy
		}
		value, _ = nest(t, value)
		assert.InDelta(t, payload, memory.DeepSize(value.Interface()), payload/8, "%v", value.Type())
		want := payload
		if slices.Contains(locks, typ) {
			want = 0
		}
		assert.InDelta(t, want, memory.Size(value.Interface()), payload/8, "%v", value.Type())
	})
}
