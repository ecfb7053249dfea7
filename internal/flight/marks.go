package flight

import (
	"time"

	"github.com/shardlru/shardlru/internal/smallmap"
)

// A mark remembers that a key is absent, or that its load failed. A key has at
// most one.
type mark[K comparable] struct {
	key   K
	err   error
	until int64
	link  link[mark[K]]
}

// marks are the marks of one kind. They all last equally long, so the oldest is
// the next to end. The kinds are kept apart for that reason, and so that an
// outage does not push out the absences.
type marks[K comparable] struct {
	byKey smallmap.Map[K, mark[K]]
	queue list[mark[K]]
}

// mark marks a key that has no mark. If there are too many, the oldest ends.
func (g *Group[K, V]) mark(ms *marks[K], key Key[K], err error, now int64, ttl time.Duration) {
	m := &mark[K]{key: key.Key, err: err, until: after(now, ttl)}
	ms.byKey.Add(m.key, m)
	ms.queue.push(&m.link, m)
	for limit := g.cache.MaxMarks(); ms.byKey.Len() > limit; {
		ms.remove(ms.queue.first().key)
	}
	g.cache.SweepBy(key.Hash, m.until, now)
}

func (ms *marks[K]) remove(key K) {
	if m := ms.byKey.Delete(key); m != nil {
		ms.queue.remove(&m.link)
	}
}

func (ms *marks[K]) nextDue() int64 {
	if m := ms.queue.first(); m != nil {
		return m.until
	}
	return Never
}

func (t *table[K, V]) marked() bool {
	return t.absences.queue.front != nil || t.failures.queue.front != nil
}

// remembered returns the error that key is marked with at the time now, or nil, and
// whether that is the mark of an absence.
func (s *Slot[K, V]) remembered(key K, now int64) (absent bool, _ error) {
	if s.table == nil || !s.table.marked() {
		return false, nil
	}
	m := s.table.absences.byKey.Get(key)
	if absent = m != nil; !absent {
		m = s.table.failures.byKey.Get(key)
	}
	if m == nil || m.until <= now {
		return false, nil
	}
	return absent, m.err
}

// unmark ends the mark of key. The slot must not be empty.
func (s *Slot[K, V]) unmark(key K) {
	if s.table.marked() {
		s.table.absences.remove(key)
		s.table.failures.remove(key)
	}
}

// NextDue returns the time at which the next mark ends, or [Never].
func (s *Slot[K, V]) NextDue() int64 {
	if s.table == nil {
		return Never
	}
	return min(s.table.absences.nextDue(), s.table.failures.nextDue())
}

// Sweep frees up to limit marks that have ended by now, and reports whether they
// were the last.
func (s *Slot[K, V]) Sweep(now int64, limit int) (done bool) {
	for ; s.table != nil && s.table.marked() && s.NextDue() <= now; limit-- {
		if limit == 0 {
			return false
		}
		kind := &s.table.absences
		if kind.queue.front == nil || s.table.failures.nextDue() < kind.nextDue() {
			kind = &s.table.failures
		}
		kind.remove(kind.queue.first().key)
	}
	s.closeIfEmpty()
	return true
}
