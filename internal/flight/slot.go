package flight

import (
	"sync"

	"github.com/shardlru/shardlru/internal/smallmap"
)

// A Slot is one pointer, to the flights and marks of one part of a cache. The
// part's lock guards it. The zero Slot is empty, and so is one whose flights and
// marks have all ended.
type Slot[K comparable, V any] struct{ table *table[K, V] }

type table[K comparable, V any] struct {
	flights  smallmap.Map[K, flight[K, V]]
	absences marks[K]
	failures marks[K]
	pool     *sync.Pool
}

// Empty reports whether there is no flight and no mark.
func (s *Slot[K, V]) Empty() bool { return s.table == nil }

// Beat tells the loads of key that a write or removal came first, so that they
// may not store and nobody joins them. It also ends the key's mark.
func (s *Slot[K, V]) Beat(key K) {
	if s.table != nil {
		s.beat(key)
	}
}

func (s *Slot[K, V]) beat(key K) {
	if f := s.table.flights.Delete(key); f != nil {
		f.beaten = true
	}
	s.unmark(key)
	s.closeIfEmpty()
}

// BeatAll is Beat for every key.
func (s *Slot[K, V]) BeatAll() {
	if s.table == nil {
		return
	}
	for _, f := range s.table.flights.All() {
		f.beaten = true
	}
	s.table = nil
}

// AppendKeys appends each key that has a flight or a mark, once.
func (s *Slot[K, V]) AppendKeys(keys []K) []K {
	t := s.table
	if t == nil {
		return keys
	}
	for key := range t.flights.All() {
		keys = append(keys, key)
	}
	for _, kind := range []*marks[K]{&t.absences, &t.failures} {
		for m := range kind.queue.all {
			if t.flights.Get(m.key) == nil {
				keys = append(keys, m.key)
			}
		}
	}
	return keys
}

// open returns the slot's table, which it must be given if it has none.
func (s *Slot[K, V]) open(pool *sync.Pool) *table[K, V] {
	if s.table == nil {
		if s.table, _ = pool.Get().(*table[K, V]); s.table == nil {
			s.table = &table[K, V]{pool: pool}
		}
	}
	return s.table
}

func (s *Slot[K, V]) closeIfEmpty() {
	if t := s.table; t != nil && t.flights.Len() == 0 && !t.marked() {
		s.table = nil
		t.pool.Put(t)
	}
}
