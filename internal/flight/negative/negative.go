// Package negative is a negative cache. It remembers for a while that a key does not
// exist, or that loading it failed. It has no lock and no clock.
package negative

import (
	"reflect"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/container/list"
	"github.com/shardlru/shardlru/internal/container/smallmap"
)

// A Cache has at most one record for each key. The zero Cache is empty. It is one
// pointer until it is used, and again once its last record has gone.
type Cache[K comparable] struct{ *records[K] }

// Absences and failures each have a queue and a limit of their own, so that an outage
// does not push out the absences. All of one kind last equally long, so the oldest is
// the next to end.
type records[K comparable] struct {
	byKey              smallmap.Map[K, record[K]]
	absences, failures queue[K]
}

type queue[K comparable] struct {
	list.List[record[K]]
	used Limit
}

type record[K comparable] struct {
	entry    smallmap.Entry[K, record[K]]
	link     list.Link[record[K]]
	failure  error // nil for an absence
	until    int64
	keyBytes int
}

// A Limit bounds the records of one kind.
type Limit struct {
	Keys     int
	KeyBytes int // in the strings and arrays of those keys
}

// Empty reports whether c has no record.
func (c *Cache[K]) Empty() bool { return c.records == nil }

// Get reports whether key has a record at the time now, and returns its failure, or nil
// for an absence.
func (c *Cache[K]) Get(key K, now int64) (found bool, failure error) {
	if c.records == nil {
		return false, nil
	}
	r := c.byKey.Get(key)
	if r == nil || r.until <= now {
		return false, nil
	}
	return true, r.failure
}

// Add gives key a record that lasts until the given time: a failure or, for nil, an
// absence. The oldest of that kind go to keep within limit.
func (c *Cache[K]) Add(key K, failure error, until int64, limit Limit) {
	c.Remove(key)
	r := &record[K]{failure: failure, until: until}
	r.entry.Key = key
	r.keyBytes = bytesOf(reflect.ValueOf(&r.entry.Key).Elem())
	if r.keyBytes > limit.KeyBytes {
		return
	}
	if c.records == nil {
		c.records = new(records[K])
	}
	q := c.queueOf(r)
	c.byKey.Add(&r.entry, r)
	q.Push(&r.link, r)
	q.used.Keys++
	q.used.KeyBytes += r.keyBytes
	for q.used.Keys > limit.Keys || q.used.KeyBytes > limit.KeyBytes {
		c.drop(q.First())
	}
}

// Remove ends the record of key, if it has one.
func (c *Cache[K]) Remove(key K) {
	if c.records == nil {
		return
	}
	if r := c.byKey.Get(key); r != nil {
		c.drop(r)
	}
}

// Clear ends every record.
func (c *Cache[K]) Clear() { c.records = nil }

// Keys yields the keys that have records.
func (c *Cache[K]) Keys(yield func(K) bool) {
	if c.records != nil {
		c.byKey.All(func(key K, _ *record[K]) bool { return yield(key) })
	}
}

// NextDue returns the time at which the next record ends, or [clock.Never].
func (c *Cache[K]) NextDue() int64 {
	if c.records == nil {
		return clock.Never
	}
	return c.nextToEnd().until
}

// Sweep frees up to limit records that have ended by now.
func (c *Cache[K]) Sweep(now int64, limit int) {
	for ; limit > 0 && c.NextDue() <= now; limit-- {
		c.drop(c.nextToEnd())
	}
}

func (rs *records[K]) nextToEnd() *record[K] {
	absence, failure := rs.absences.First(), rs.failures.First()
	if absence == nil || failure != nil && failure.until < absence.until {
		return failure
	}
	return absence
}

func (rs *records[K]) queueOf(r *record[K]) *queue[K] {
	if r.failure == nil {
		return &rs.absences
	}
	return &rs.failures
}

func (c *Cache[K]) drop(r *record[K]) {
	q := c.queueOf(r)
	q.Remove(&r.link)
	q.used.Keys--
	q.used.KeyBytes -= r.keyBytes
	c.byKey.Remove(&r.entry)
	if c.byKey.Len() == 0 {
		c.records = nil
	}
}

// bytesOf returns the bytes in the strings and arrays of a key, which are what can make
// it large.
func bytesOf(key reflect.Value) (n int) {
	switch key.Kind() {
	case reflect.String:
		return key.Len()
	case reflect.Interface:
		return bytesOf(key.Elem())
	case reflect.Struct:
		for i := range key.NumField() {
			n += bytesOf(key.Field(i))
		}
	case reflect.Array:
		if key.Type().Elem().Kind() <= reflect.Complex128 { // an array of numbers
			return int(key.Type().Size())
		}
		for i := range key.Len() {
			n += bytesOf(key.Index(i))
		}
	}
	return n
}
