// Package modeltest is the naive cache that tests hold the real ones against. Only
// tests import it.
//
// A test calls the real cache first, and then tells the [Model] what it did. The
// model works out what should have happened, and ticks off the events that the
// real cache raised. Where it cannot predict a victim it follows the events,
// and still checks that each was needed.
package modeltest

import (
	"flag"
	"iter"
	"math"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/shardlru/shardlru/lru"
)

// FixSeed makes rapid's runs repeatable, unless its flags or RAPID_SEED say
// otherwise. Call it from TestMain.
func FixSeed() {
	if os.Getenv("RAPID_SEED") == "" {
		_ = flag.Set("rapid.seed", "1")
	}
	_ = flag.Set("rapid.nofailfile", "true")
	_ = flag.Set("rapid.steps", "80")
}

// A Policy is a real policy and the model's view of it.
type Policy struct {
	lru.Policy
	K       int // the use that promotes an entry; 0: victims cannot be predicted
	History float64
}

// Policies has one policy of each kind.
var Policies = []Policy{
	{lru.LRU(), 1, 0},
	{lru.TwoQueue(), 2, 0.25},
	{lru.LRUK(3).WithHistory(0.5), 3, 0.5},
	{lru.Adaptive(), 0, 0},
}

// Forever is a duration without end.
const Forever time.Duration = math.MaxInt64

// A Value is unique by its ID, and carries what a Weigher and a TTLFunc say of it.
type Value struct {
	ID     int
	Weight int64
	TTL    time.Duration
}

// An Entry is a stored value. Its times are on the model's clock.
type Entry struct {
	Key                      int
	Value                    Value
	Ceiling, Deadline, Stale time.Duration

	weight int64
	uses   int
}

type event struct {
	key    int
	value  Value
	reason lru.Reason
}

// Cache is what the two real caches have in common.
type Cache interface {
	Peek(int) (Value, bool)
	Contains(int) bool
	Len() int
	Weight() int64
	Capacity() int64
	All() iter.Seq2[int, Value]
	Keys() iter.Seq[int]
	Values() iter.Seq[Value]
}

// Keys is the number of keys that [Model.Check] looks at, from 0.
const Keys = 14

// A Model is a list of entries, least recently used first. It keeps an expired
// entry until the event for it arrives.
type Model struct {
	Fatalf   func(format string, args ...any)
	Policy   Policy
	Weighted bool
	Capacity int64

	Now, IdleTTL, RefreshAfter time.Duration

	Left [lru.Rejected + 1]uint64 // events so far, by reason

	entries []*Entry
	mu      sync.Mutex // orders the calls of OnEvict, which must be over before any other
	events  []event    // those not yet accounted for
}

// OnEvict is the real cache's callback.
func (m *Model) OnEvict(key int, value Value, reason lru.Reason) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.events = append(m.events, event{key, value, reason})
	m.Left[reason]++
}

// After returns the time d from now. A d of 0 is no limit.
func (m *Model) After(d time.Duration) time.Duration {
	if d == 0 || d == Forever {
		return Forever
	}
	return m.Now + d
}

func (m *Model) find(key int) *Entry {
	if i := slices.IndexFunc(m.entries, func(e *Entry) bool { return e.Key == key }); i >= 0 {
		return m.entries[i]
	}
	return nil
}

// Live returns key's entry, or nil if it is absent or has expired.
func (m *Model) Live(key int) *Entry {
	if e := m.find(key); e != nil && e.Deadline > m.Now {
		return e
	}
	return nil
}

// Peek returns key's value.
func (m *Model) Peek(key int) (Value, bool) {
	if e := m.Live(key); e != nil {
		return e.Value, true
	}
	return Value{}, false
}

// Get returns key's value, and uses it.
func (m *Model) Get(key int) (Value, bool) {
	if e := m.Live(key); e != nil {
		m.use(e)
	}
	return m.Peek(key)
}

func (m *Model) unlist(e *Entry) {
	m.entries = slices.DeleteFunc(m.entries, func(other *Entry) bool { return other == e })
}

func (m *Model) use(e *Entry) {
	e.uses++
	e.Deadline = min(e.Ceiling, m.After(m.IdleTTL))
	m.unlist(e)
	m.entries = append(m.entries, e)
}

func (m *Model) expect(want event) {
	i := slices.Index(m.events, want)
	if i < 0 {
		m.Fatalf("want the event %v, got %v", want, m.events)
	}
	m.events = slices.Delete(m.events, i, i+1)
}

// Drop expects e to leave for reason, or as Expired if it is due.
func (m *Model) Drop(e *Entry, reason lru.Reason) {
	if e.Deadline <= m.Now {
		reason = lru.Expired
	}
	m.expect(event{e.Key, e.Value, reason})
	m.unlist(e)
}

// Add stores a value, and reports whether that evicted another.
func (m *Model) Add(key int, value Value, ttl time.Duration) (evicted bool) {
	weight := int64(1)
	if m.Weighted {
		weight = max(value.Weight, 1)
	}
	e := &Entry{Key: key, Value: value, weight: weight, Ceiling: m.After(ttl), Stale: m.After(m.RefreshAfter)}
	if old := m.Live(key); old != nil {
		e.uses = old.uses
	} else if old = m.find(key); old != nil {
		m.Drop(old, lru.Expired)
	}
	switch {
	case ttl <= 0:
		m.expect(event{key, value, lru.Expired})
	case weight > m.Capacity:
		m.expect(event{key, value, lru.Rejected})
	default:
		evicted = m.shrink(m.Capacity-weight, m.find(key))
		defer m.use(e)
	}
	if old := m.find(key); old != nil {
		m.Drop(old, lru.Replaced)
	}
	return evicted
}

// Remove deletes key, and reports whether it was live.
func (m *Model) Remove(key int) bool {
	e := m.Live(key)
	if e != nil {
		m.Drop(e, lru.Removed)
	}
	return e != nil
}

// Clear removes every entry.
func (m *Model) Clear() {
	for len(m.entries) > 0 {
		m.Drop(m.entries[0], lru.Removed)
	}
}

// Resize sets the capacity.
func (m *Model) Resize(capacity int64) {
	m.Capacity = capacity
	m.shrink(capacity, nil)
}

func (m *Model) weigh(counts func(*Entry) bool) (total int64) {
	for _, e := range m.entries {
		if counts(e) {
			total += e.weight
		}
	}
	return total
}

// shrink follows the events until the entries other than spare weigh at most limit.
func (m *Model) shrink(limit int64, spare *Entry) (evicted bool) {
	for m.weigh(func(e *Entry) bool { return e != spare }) > limit {
		i := slices.IndexFunc(m.events, func(ev event) bool { return ev.reason == lru.Evicted || ev.reason == lru.Expired })
		if i < 0 {
			m.Fatalf("too little was evicted")
		}
		ev := m.events[i]
		e := m.find(ev.key)
		if e == nil || e == spare {
			m.Fatalf("%v is no possible victim", ev)
		}
		if ev.reason == lru.Evicted && slices.ContainsFunc(m.entries, m.holdsRoomExpired) {
			m.Fatalf("evicted key %d while an expired entry held room", e.Key)
		}
		if want := m.Victim(spare); ev.reason == lru.Evicted && want != nil && want != e {
			m.Fatalf("evicted key %d, want %d", e.Key, want.Key)
		}
		m.Drop(e, lru.Evicted)
		evicted = evicted || ev.reason == lru.Evicted
	}
	return evicted
}

// holdsRoomExpired reports whether e has expired, and no event says that it left.
func (m *Model) holdsRoomExpired(e *Entry) bool {
	return e.Deadline <= m.Now && !slices.Contains(m.events, event{e.Key, e.Value, lru.Expired})
}

// Victim returns the entry other than spare that must leave next, or nil if
// there is none or the policy cannot be predicted.
func (m *Model) Victim(spare *Entry) (victim *Entry) {
	if m.Policy.K == 0 {
		return nil
	}
	inHistory := func(e *Entry) bool { return e.uses < m.Policy.K }
	fromHistory := float64(m.weigh(inHistory)) > m.Policy.History*float64(m.Capacity)
	for _, e := range slices.Backward(m.entries) {
		if e != spare && (victim == nil || inHistory(e) == fromHistory || inHistory(victim) != fromHistory) {
			victim = e
		}
	}
	return victim
}

// Check compares all that c shows with the model. An expired entry may have
// left at any time, and must have once it is overdue by grace.
func (m *Model) Check(c Cache, grace time.Duration) {
	for _, e := range slices.Clone(m.entries) {
		if m.Now-e.Deadline >= grace || slices.Contains(m.events, event{e.Key, e.Value, lru.Expired}) {
			m.Drop(e, lru.Expired)
		}
	}
	if len(m.events) > 0 {
		m.Fatalf("events without a cause: %v", m.events)
	}
	weight := m.weigh(func(*Entry) bool { return true })
	if c.Len() != len(m.entries) || c.Weight() != weight || c.Capacity() != m.Capacity || weight > m.Capacity {
		m.Fatalf("Len, Weight, Capacity = %d, %d, %d; want %d, %d, %d",
			c.Len(), c.Weight(), c.Capacity(), len(m.entries), weight, m.Capacity)
	}
	for key := range Keys {
		value, ok := m.Peek(key)
		if got, gotOK := c.Peek(key); got != value || gotOK != ok || c.Contains(key) != ok {
			m.Fatalf("Peek(%d) = %v, %v; want %v, %v", key, got, gotOK, value, ok)
		}
	}
}

// CheckLoops compares All, Keys and Values with the model. It is apart from Check, as a
// loop brings the cache's order up to date, which could hide a fault.
func (m *Model) CheckLoops(c Cache) {
	var want, got []int
	for _, e := range m.entries {
		if e.Deadline > m.Now {
			want = append(want, e.Key)
		}
	}
	for key, value := range c.All() {
		if want, _ := m.Peek(key); value != want {
			m.Fatalf("All yielded %v for key %d, want %v", value, key, want)
		}
		got = append(got, key)
	}
	if keys := slices.Collect(c.Keys()); !slices.Equal(keys, got) {
		m.Fatalf("Keys yielded %v, but All %v", keys, got)
	}
	values := slices.Collect(c.Values())
	if !slices.EqualFunc(got, values, func(key int, value Value) bool { return m.Live(key).Value == value }) {
		m.Fatalf("Values yielded %v for the keys %v", values, got)
	}
	if m.Policy.K != 1 {
		slices.Sort(want)
		slices.Sort(got)
	}
	if !slices.Equal(got, want) {
		m.Fatalf("All yielded %v, want %v", got, want)
	}
}
