// Package negative is a negative cache. It remembers for a while that a key does not
// exist, which is an absence, or that loading it failed. It has no lock and no clock.
package negative

import (
	"reflect"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/container/list"
	"github.com/shardlru/shardlru/internal/container/smallmap"
)

// A Cache has at most one record for each key. The zero Cache is empty. It is one
// pointer until it is used, and again once its last record has gone.
type Cache[K comparable] struct{ *records[K] }

// Absences and failures each have a queue and a limit of their own, so that an outage
// does not push out the absences.
type records[K comparable] struct {
	byKey              smallmap.Map[K, *record[K]]
	absences, failures queue[K]
}

// A queue is the records of one kind. It evicts as a segmented LRU, so that a flood of keys
// which are asked for once does not push out those which are asked for all the time.
type queue[K comparable] struct {
	byAge          list.List[record[K]] // all last equally long, so the oldest is the next to end
	unused, used   list.List[record[K]] // those that Get has not found, and those that it has
	keys, usedKeys int
	bytes          int
	shared         *atomic.Int64 // the bytes of this kind in all the caches of a Pool
}

type record[K comparable] struct {
	entry      smallmap.Entry[K, *record[K]]
	age, order list.Link[record[K]] // in byAge, and in unused or used
	failure    error                // nil for an absence
	until      int64
	bytes      int32
	used       bool
}

// A Pool counts the bytes of the keys and errors in several caches. They share one bound, as an
// equal share of it could be too small for a single large error.
type Pool struct{ absences, failures atomic.Int64 }

// A Limit bounds the records of one kind.
type Limit struct {
	Keys      int
	Pool      *Pool // the same at every call
	PoolBytes int32 // for all the caches of Pool
	OwnBytes  int   // what this cache may keep even when Pool is full
}

// Empty reports whether c has no record.
func (c *Cache[K]) Empty() bool { return c.records == nil }

// Get reports whether key has a record at the time now, and returns its failure, or nil
// for an absence. It counts as a use of the record.
func (c *Cache[K]) Get(key K, now int64) (found bool, failure error) {
	r := c.live(key, now)
	if r == nil {
		return false, nil
	}
	c.queueOf(r).use(r)
	return true, r.failure
}

// Peek is like Get, but is no use. It returns when the record ends, or 0 if there is none.
func (c *Cache[K]) Peek(key K, now int64) (until int64, failure error) {
	if r := c.live(key, now); r != nil {
		return r.until, r.failure
	}
	return 0, nil
}

// Absent reports whether key is known not to exist at the time now.
func (c *Cache[K]) Absent(key K, now int64) bool {
	r := c.live(key, now)
	return r != nil && r.failure == nil
}

func (c *Cache[K]) live(key K, now int64) *record[K] {
	if c.records != nil {
		if r := c.byKey.Get(key); r != nil && now < r.until {
			return r
		}
	}
	return nil
}

// Add gives key a record that lasts until the given time. Others of that kind go to keep
// within limit.
func (c *Cache[K]) Add(key K, failure Failure, until int64, limit Limit) {
	c.Remove(key)
	r := &record[K]{failure: failure.Err, until: until}
	r.entry.Key = key
	bytes := bytesOf(reflect.ValueOf(&r.entry.Key).Elem()) + failure.bytes
	if bytes > int(limit.PoolBytes) {
		return
	}
	r.bytes = int32(bytes)
	if c.records == nil {
		c.records = new(records[K])
		c.absences.shared, c.failures.shared = &limit.Pool.absences, &limit.Pool.failures
	}
	q := c.queueOf(r)
	c.byKey.Add(&r.entry, r)
	q.add(r)
	for q.keys > limit.Keys || q.bytes > limit.OwnBytes && q.shared.Load() > int64(limit.PoolBytes) {
		c.drop(q.victim())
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
func (c *Cache[K]) Clear() {
	if c.records != nil {
		c.absences.shared.Add(-int64(c.absences.bytes))
		c.failures.shared.Add(-int64(c.failures.bytes))
		c.records = nil
	}
}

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

func (c *Cache[K]) drop(r *record[K]) {
	c.queueOf(r).remove(r)
	c.byKey.Remove(&r.entry)
	if c.byKey.Len() == 0 {
		c.records = nil
	}
}

func (rs *records[K]) nextToEnd() *record[K] {
	absence, failure := rs.absences.byAge.First(), rs.failures.byAge.First()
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

func (q *queue[K]) add(r *record[K]) {
	q.byAge.Push(&r.age, r)
	q.unused.Push(&r.order, r)
	q.count(1, int(r.bytes))
}

func (q *queue[K]) remove(r *record[K]) {
	q.byAge.Remove(&r.age)
	q.unlink(r)
	q.count(-1, -int(r.bytes))
}

func (q *queue[K]) count(keys, bytes int) {
	q.keys, q.bytes = q.keys+keys, q.bytes+bytes
	q.shared.Add(int64(bytes))
}

// use makes r the last of the used to go.
func (q *queue[K]) use(r *record[K]) {
	q.unlink(r)
	q.used.Push(&r.order, r)
	r.used = true
	q.usedKeys++
}

func (q *queue[K]) unlink(r *record[K]) {
	if r.used {
		q.used.Remove(&r.order)
		q.usedKeys--
	} else {
		q.unused.Remove(&r.order)
	}
}

// victim spares the used while they leave an eighth of the places for newcomers to prove
// themselves in.
func (q *queue[K]) victim() *record[K] {
	if q.usedKeys > 0 && q.keys-q.usedKeys <= max(q.keys/8, 1) {
		return q.used.First()
	}
	return q.unused.First()
}
