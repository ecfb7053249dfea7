package table

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shardlru/shardlru/internal/clock"
)

var testHashes = map[string]func(int) uint32{
	"spread":   func(key int) uint32 { return uint32(key) * 0x9e3779b1 },
	"few":      func(key int) uint32 { return uint32(key % 3) },
	"constant": func(int) uint32 { return 7 },
}

func eachHash(t *testing.T, body func(*testing.T, func(int) uint32)) {
	for name, hash := range testHashes {
		t.Run(name, func(t *testing.T) { body(t, hash) })
	}
}

// A writable is a table with the tests' methods for changing it.
type writable[K comparable, V any] struct{ *Table[K, V] }

func newTable[K comparable, V any]() writable[K, V] {
	return writable[K, V]{new(Table[K, V])}
}

func concurrentTable[V any](opts Options) writable[int, V] {
	t := newTable[int, V]()
	opts.Marked = true
	Init(t.Table, opts)
	t.Share(new(Reader))
	return t
}

// set stores an entry as an engine would, and returns its slot.
func set[V any](t writable[int, V], key int, hash uint32, value V, weight int64, times *Times) uint32 {
	if t.Full() || times != nil && !t.Timed() {
		Rebuild(t.Table, max(t.Slots(), t.Len+t.Len/4+1), times != nil)
	}
	i := t.Find(key, hash)
	if i == 0 {
		i = Reserve(t.Table, hash, weight)
		Publish(t.Table, i, key, value, times, 0)
		return i
	}
	if Update(t.Table, i, value, times); t.Weights != nil {
		Reweigh(t.Table, i, weight)
	}
	return i
}

func remove[V any](t writable[int, V], i uint32) {
	Withdraw(t.Table, i)
	Free(t.Table, i)
}

func expiring(at int64) *Times { return (&Times{at, clock.Never, clock.Never}).OrNil() }

// fault returns the first broken invariant of a table, or "".
func fault[V any](t writable[int, V]) string {
	occupied := make([]bool, len(t.Hashes))
	for i := First; i < len(occupied); i++ {
		occupied[i] = true
	}
	for i := t.free; i != 0; i = t.Hashes[i] {
		if !occupied[i] || t.Deadline(i) != clock.Never {
			return "a slot is free twice, or has a deadline"
		}
		occupied[i] = false
	}
	count, weight := t.Len, t.Weight
	for i := uint32(First); int(i) < len(occupied); i++ {
		if t.Marks != nil && occupied[i] != Occupied(t.Marks[i].Load()) {
			return "a version is odd for an entry, or even for none"
		}
		if t.Deadline(i) < t.NextDue() {
			return "an entry expires before NextDue"
		}
		if occupied[i] {
			count, weight = count-1, weight-t.WeightOf(i)
		}
	}
	if count != 0 || weight != 0 {
		return "the totals are not those of the entries"
	}
	return indexFault(t, occupied)
}

func indexFault[V any](t writable[int, V], occupied []bool) string {
	passed := make([]uint64, len(t.buckets))
	for at := range t.buckets {
		for place, i := range t.buckets[at].slots {
			if uint8(t.buckets[at].ctrl>>(8*place)) == 0 {
				continue
			}
			if !occupied[i] {
				return "the index names a free slot, or one twice"
			}
			occupied[i] = false
			for g := t.home(indexHash(&t.index, t.Key(i), t.Hashes[i])); g != at; g = t.after(g) {
				passed[g]++
			}
		}
	}
	for at := range t.buckets {
		if t.buckets[at].ctrl/overflowOne != passed[at] {
			return "an overflow count is wrong"
		}
	}
	if slices.Contains(occupied, true) {
		return "an entry is not in the index"
	}
	return ""
}

// A mirror does each operation to a table and to a map.
type mirror struct {
	writable[int, string]
	hash func(int) uint32
	want map[int]mirrored
	now  int64
}

type mirrored struct {
	value            string
	weight, deadline int64
}

func (m *mirror) draw(t *rapid.T) mirrored {
	e := mirrored{fmt.Sprint(rapid.Int().Draw(t, "value")), 1, clock.Never}
	if m.opts.Weighted {
		e.weight = rapid.Int64Range(1, 9).Draw(t, "weight")
	}
	if ttl := rapid.Int64Range(-9000, 5000).Draw(t, "ttl"); ttl > 0 {
		e.deadline = m.now + ttl
	}
	return e
}

func (m *mirror) store(key int, e mirrored) {
	set(m.writable, key, m.hash(key), e.value, e.weight, expiring(e.deadline))
	m.want[key] = e
}

func (m *mirror) remove(key int) {
	if i := m.Find(key, m.hash(key)); i != 0 {
		remove(m.writable, i)
	}
	delete(m.want, key)
}

func (m *mirror) operate(t *rapid.T) {
	ops := []string{"store", "store", "store", "remove", "remove", "sweep", "store many", "remove many", "shrink", "clear"}
	switch key := rapid.IntRange(0, 40).Draw(t, "key"); rapid.SampledFrom(ops).Draw(t, "op") {
	case "store":
		m.store(key, m.draw(t))
	case "store many": // at times enough to make a constant hash give way
		e := m.draw(t)
		for other := range key * key / 6 {
			m.store(other, e)
		}
	case "remove":
		m.remove(key)
	case "remove many":
		for other := key; other < 300; other++ {
			m.remove(other)
		}
	case "shrink":
		Rebuild(m.Table, min(m.Len+key%3, m.Slots()), false)
	case "sweep":
		m.sweep(t, m.now+rapid.Int64Range(0, 3000).Draw(t, "pause"))
	case "clear":
		Clear(m.Table)
		clear(m.want)
	}
}

func (m *mirror) sweep(t *rapid.T, now int64) {
	m.now = now
	expired := m.CountExpired(now)
	for m.NextDue() <= now {
		before := m.Len
		m.Sweep(now, 32, func(i uint32) { remove(m.writable, i) })
		require.LessOrEqual(t, before-m.Len, 32)
		expired -= uint64(before - m.Len)
	}
	require.Zero(t, expired)
	maps.DeleteFunc(m.want, func(_ int, e mirrored) bool { return e.deadline <= now })
}

func (m *mirror) check(t *rapid.T) {
	require.Empty(t, fault(m.writable))
	require.Len(t, m.want, m.Len)
	for key := range 42 {
		var got mirrored
		if i := m.Find(key, m.hash(key)); i != 0 {
			got = mirrored{m.Value(i), m.WeightOf(i), m.Deadline(i)}
		}
		if got != m.want[key] {
			t.Fatalf("key %d has %v, want %v", key, got, m.want[key])
		}
		if !m.concurrent {
			continue
		}
		if value, deadline := readWhole(m.writable, key, m.hash(key)); value != got.value || deadline != got.deadline {
			t.Fatalf("Read(%d) = %q, %d; want %v", key, value, deadline, got)
		}
	}
}

func TestTableMatchesAMapAndKeepsItsStructure(t *testing.T) {
	eachHash(t, func(t *testing.T, hash func(int) uint32) {
		rapid.Check(t, func(t *rapid.T) {
			m := &mirror{writable: newTable[int, string](), hash: hash, want: map[int]mirrored{}, now: 1}
			flag := func(name string) bool { return rapid.Bool().Draw(t, name) }
			Init(m.Table, Options{Weighted: flag("weighted"), Marked: flag("marked"), Idles: flag("idles")})
			if flag("concurrent") {
				m.Share(new(Reader))
			}
			t.Repeat(map[string]func(*rapid.T){"operate": m.operate, "": m.check})

			m.sweep(t, clock.Never-1)
			m.check(t)
			require.Equal(t, clock.Never, m.NextDue())
		})
	})
}

func TestProbesStayShortWhateverTheHashes(t *testing.T) {
	eachHash(t, func(t *testing.T, hash func(int) uint32) {
		const room = 3000
		table := concurrentTable[int](Options{})
		for key := range 3 * room {
			if key >= room {
				remove(table, table.Find(key-room, hash(key-room)))
			}
			set(table, key, hash(key), key, 1, nil)
		}
		require.Empty(t, fault(table))
		run := 0 // of buckets that a miss must pass
		for at := range table.buckets {
			if run++; table.buckets[at].ctrl < overflowOne {
				run = 0
			}
			require.LessOrEqual(t, run, 3*maxProbe)
		}
	})
}

func TestExpiredEntryStaysExpiredForAnEarlierClock(t *testing.T) {
	table := concurrentTable[int](Options{})
	i := set(table, 1, 1, 1, 1, expiring(100))
	require.Equal(t, []bool{false, true, true}, []bool{table.Expired(i, 99), table.Expired(i, 100), table.Expired(i, 99)})
}

func TestFreeLetsGoOfTheKeyOfABoxedValue(t *testing.T) {
	table := newTable[*int, [32]int64]()
	Init(table.Table, Options{Marked: true})
	table.Share(new(Reader))
	require.True(t, table.boxed())
	Rebuild(table.Table, 1, false)
	i := Reserve(table.Table, 1, 1)
	Publish(table.Table, i, new(int), [32]int64{}, nil, 0)
	Withdraw(table.Table, i)
	Free(table.Table, i)
	require.Zero(t, *nodeOf[*int, *[32]int64](table.rows.at(i)))
}
