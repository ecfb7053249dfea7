package engine

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

var testHashes = map[string]func(int) uint32{
	"spread":   func(key int) uint32 { return uint32(key) * 0x9e3779b1 },
	"few":      func(key int) uint32 { return uint32(key % 3) },
	"constant": func(int) uint32 { return 7 },
}

func eachSpecAndHash(t *testing.T, body func(*testing.T, Spec, func(int) uint32)) {
	for _, spec := range []Spec{{}, LRUK(3), Adaptive()} {
		for name, hash := range testHashes {
			t.Run(fmt.Sprintf("%v/%s", spec, name), func(t *testing.T) { body(t, spec, hash) })
		}
	}
}

// structuralFault returns the first broken invariant of e's queues, free list and
// index, or "". It changes nothing, and so leaves logged uses pending.
func structuralFault[V any](e *Engine[int, V]) string {
	if len(e.links) == 0 {
		if e.count != 0 || e.weight != 0 || e.entered != 0 || e.free != 0 {
			return "totals without a table"
		}
		return ""
	}
	queued := make([]bool, len(e.links))
	var count, weights [firstEntry]int64
	for queue := range uint32(firstEntry) {
		for at := queue; ; {
			i := e.links[at].next
			if e.links[i].prev != at {
				return "a queue's links disagree"
			}
			if at = i; i == queue {
				break
			}
			if i < firstEntry || queued[i] || (queue == entrance) != (e.states != nil && e.states[i] != 0) {
				return "an entry is in the wrong queue"
			}
			queued[i] = true
			count[queue]++
			weights[queue] += e.weightOf(i)
		}
	}
	if count[mainQueue]+count[entrance] != int64(e.count) || weights[entrance] != e.entered || weights[mainQueue] != e.weight-e.entered {
		return "the totals are not those of the queues"
	}
	spare := len(e.links) - firstEntry - e.Len()
	for i := e.free; i != 0; i = e.links[i].next {
		if spare--; spare < 0 || e.links[i].prev != vacant {
			return "the free list is corrupt"
		}
	}
	if spare != 0 {
		return "an entry is neither queued nor free"
	}
	for i := firstEntry; e.shared && i < len(e.links); i++ {
		if queued[i] != (e.marks[i].Load()&versionOne == 0) {
			return "a version is odd for an entry, or even for none"
		}
	}
	return indexFault(e, queued)
}

func indexFault[V any](e *Engine[int, V], queued []bool) string {
	passed := make([]uint64, len(e.groups))
	for at := range e.groups {
		for slot, i := range e.groups[at].slots {
			if uint8(e.groups[at].ctrl>>(8*slot)) == 0 {
				continue
			}
			if !queued[i] {
				return "the index names a free entry, or one twice"
			}
			queued[i] = false
			for g := e.home(e.indexHash(i)); g != at; g = e.after(g) {
				passed[g]++
			}
		}
	}
	for at := range e.groups {
		if e.groups[at].ctrl/overflowOne != passed[at] {
			return "an overflow count is wrong"
		}
	}
	if slices.Contains(queued, true) {
		return "an entry is not in the index"
	}
	return ""
}

// A mirror does each operation to an engine and to a map.
type mirror struct {
	t    *rapid.T
	e    Engine[int, string]
	hash func(int) uint32
	want map[int]mirrored
	now  int64
}

type mirrored struct {
	value            string
	weight, deadline int64
}

func (m *mirror) find(key int) uint32 { return m.e.Find(key, m.hash(key)) }

func (m *mirror) remove(i uint32) {
	delete(m.want, m.e.Key(i))
	m.e.Remove(i)
}

func (m *mirror) life(deadline int64) *Life {
	if deadline == Never {
		return nil
	}
	return &Life{Deadline: deadline, Ceiling: deadline, Stale: Never}
}

func (m *mirror) store(key int, entry mirrored) {
	if i := m.find(key); i != 0 {
		m.e.Update(i, entry.value, entry.weight, m.life(entry.deadline))
	} else {
		m.e.Insert(key, m.hash(key), entry.value, entry.weight, m.life(entry.deadline))
	}
	m.want[key] = entry
}

func (m *mirror) draw() mirrored {
	entry := mirrored{fmt.Sprint(rapid.Int().Draw(m.t, "value")), 1, Never}
	if m.e.opts.Weighted {
		entry.weight = rapid.Int64Range(1, 9).Draw(m.t, "weight")
	}
	if ttl := rapid.Int64Range(-9000, 5000).Draw(m.t, "ttl"); ttl > 0 {
		entry.deadline = m.now + ttl
	}
	return entry
}

func (m *mirror) operate(t *rapid.T) {
	ops := []string{"store", "touch", "evict", "store", "touch", "remove", "set life", "sweep", "store many", "clear"}
	key := rapid.IntRange(0, 40).Draw(t, "key")
	switch i := m.find(key); rapid.SampledFrom(ops).Draw(t, "op") {
	case "store":
		m.store(key, m.draw())
	case "store many": // at times enough to make a constant hash give way
		entry := m.draw()
		for other := range key * key / 6 {
			m.store(other, entry)
		}
	case "touch":
		if i != 0 {
			m.e.Touch(i)
		}
	case "remove":
		if i != 0 {
			m.remove(i)
		}
	case "evict":
		victim := m.e.Victim(i)
		require.Equal(t, m.e.Len() > min(int(i), 1), victim != 0)
		if victim != 0 {
			require.NotEqual(t, i, victim)
			m.remove(victim)
		}
	case "set life":
		if entry := m.want[key]; i != 0 {
			entry.deadline = m.draw().deadline
			m.e.SetLife(i, *orEndless(m.life(entry.deadline)))
			m.want[key] = entry
		}
	case "sweep":
		m.sweep(m.now + rapid.Int64Range(0, 3000).Draw(t, "pause"))
	case "clear":
		drained := m.e.Clear()
		for key, value, deadline, ok := drained.Next(); ok; key, value, deadline, ok = drained.Next() {
			require.True(t, m.want[key].value == value && m.want[key].deadline == deadline)
			delete(m.want, key)
		}
		require.Empty(t, m.want)
	}
}

func (m *mirror) sweep(now int64) {
	m.now = now
	for i, more := m.e.Due(now); more; i, more = m.e.Due(now) {
		if i != 0 {
			m.e.Remove(i)
		}
	}
	maps.DeleteFunc(m.want, func(_ int, entry mirrored) bool { return entry.deadline <= now })
}

func (m *mirror) check(t *rapid.T) {
	require.Empty(t, structuralFault(&m.e))
	require.Len(t, m.want, m.e.Len())
	next := m.e.NextDue()
	for key := range 42 {
		var got mirrored
		if i := m.find(key); i != 0 {
			got = mirrored{m.e.Value(i), m.e.WeightOf(i), m.e.Deadline(i)}
		}
		if got != m.want[key] || got.weight != 0 && got.deadline < next {
			t.Fatalf("key %d has %v, want %v; next due at %d", key, got, m.want[key], next)
		}
		if m.e.Concurrent() {
			if value, until := m.e.Read(key, m.hash(key), Peek); value != got.value || until != got.deadline {
				t.Fatalf("Read(%d) = %q, %d; want %v", key, value, until, got)
			}
		}
	}
}

func TestEngineMatchesAMapAndKeepsItsStructure(t *testing.T) {
	eachSpecAndHash(t, func(t *testing.T, spec Spec, hash func(int) uint32) {
		rapid.Check(t, func(t *rapid.T) {
			m := &mirror{t: t, hash: hash, want: map[int]mirrored{}, now: 1}
			m.e.Init(Options{Policy: spec, Weighted: rapid.Bool().Draw(t, "weighted"), Concurrent: rapid.Bool().Draw(t, "concurrent")})
			m.e.SetRoom(rapid.Int64Range(0, 60).Draw(t, "room"))
			t.Repeat(map[string]func(*rapid.T){"operate": m.operate, "": m.check})

			m.sweep(Never - 1)
			m.check(t)
			require.Equal(t, Never, m.e.NextDue())
			var keys []int
			for _, ref := range m.e.Refs(nil) {
				keys = append(keys, m.e.Key(m.e.Find(ref.Key, ref.Hash)))
			}
			require.Equal(t, slices.Sorted(maps.Keys(m.want)), slices.Sorted(slices.Values(keys)))
		})
	})
}

func TestProbesStayShortWhateverTheHashes(t *testing.T) {
	eachSpecAndHash(t, func(t *testing.T, spec Spec, hash func(int) uint32) {
		const room = 3000
		var e Engine[int, int]
		e.Init(Options{Policy: spec, Concurrent: true})
		e.SetRoom(room)
		for key := range 3 * room {
			if key < room {
				e.Insert(key, hash(key), -key, 1, nil)
			} else {
				e.Replace(e.Victim(0), key, hash(key), -key, nil)
			}
			if _, old, ok := e.Swap(key, hash(key), key); !ok || old != -key {
				t.Fatalf("key %d has %d, %v", key, old, ok)
			}
		}
		require.Empty(t, structuralFault(&e))
		run := 0 // of groups that a miss must pass
		for at := range e.groups {
			if run++; e.groups[at].ctrl < overflowOne {
				run = 0
			}
			require.LessOrEqual(t, run, 3*maxProbe)
		}
	})
}

func TestReadersKeepFindingAKeyWhileTheIndexIsReseeded(t *testing.T) {
	for range 20 {
		var e Engine[int, int]
		e.Init(Options{Policy: Adaptive(), Concurrent: true})
		e.Insert(0, 7, 100, 1, nil)
		var wg sync.WaitGroup
		var done atomic.Bool
		wg.Go(func() {
			for !done.Load() {
				if value, until := e.Read(0, 7, Use); until == Miss || until != Unsure && value != 100 {
					t.Errorf("Read = %d, %d", value, until)
					return
				}
			}
		})
		for key := 1; key < 400; key++ {
			e.Insert(key, 7, key, 1, nil)
		}
		done.Store(true)
		wg.Wait()
		require.True(t, e.reseeded)
	}
}
