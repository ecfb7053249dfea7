package shardlru

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/engine/table"
	"github.com/shardlru/shardlru/internal/engine/tags"
	"github.com/shardlru/shardlru/internal/snapshot"
)

// ErrBadSnapshot is wrapped, with the cause, by the error for a snapshot that
// is truncated, damaged, foreign, of a newer version or of other types, or that
// has a value which the [Codec] cannot decode.
var ErrBadSnapshot = snapshot.ErrBad

// A Codec turns the values in a snapshot into bytes and back. With one, the type
// of the values is not compared: the Codec decides what a later program can read.
//
// Decode may keep the bytes that it is given. Snapshots that are saved or restored
// at the same time call a Codec concurrently. A nil pointer or interface is given
// to Encode, but comes back as nil with no call of Decode. [JSON] is a Codec.
type Codec[V any] interface {
	Encode(V) ([]byte, error)
	Decode([]byte) (V, error)
}

// JSON is a [Codec] that uses encoding/json. A snapshot that it saved still opens
// after a field is added to V or removed from it.
//
// It loses what encoding/json loses, without an error: unexported fields come back
// as zero, and a number in an interface comes back as a float64.
type JSON[V any] struct{}

// Encode returns value as JSON.
func (JSON[V]) Encode(value V) ([]byte, error) { return json.Marshal(&value) } // as Decode does, find the methods of *V

// Decode returns the value that data holds.
func (JSON[V]) Decode(data []byte) (V, error) {
	var value V
	err := json.Unmarshal(data, &value)
	return value, err
}

func (c *sharded[K, V]) Save(w io.Writer) error {
	return during("save", c.save(w))
}

func (c *sharded[K, V]) SaveFile(path string) error {
	return during("save "+path, snapshot.WriteFile(path, c.save))
}

func (c *sharded[K, V]) Restore(r io.Reader) error {
	return during("restore", c.restore(r))
}

func (c *sharded[K, V]) RestoreFile(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return during("restore", err)
	}
	defer func() { _ = f.Close() }()
	return during("restore "+path, c.restore(f))
}

func during(what string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("shardlru: %s: %w", what, err)
}

func (c *sharded[K, V]) moment() snapshot.Moment {
	now, date := c.clock.Date()
	// Outside the years 1678 to 2262 this wraps around, which keeps differences.
	return snapshot.Moment{Clock: now, Wall: date.Unix()*int64(time.Second) + int64(date.Nanosecond())}
}

func (c *sharded[K, V]) save(w io.Writer) error {
	return snapshot.Write(w, c.cfg.Codec, func(yield func(snapshot.Entry[K, V]) bool) {
		var copies []shardCopy[K, V]
		var lengths []int
		c.eachShard(func(s *shard[K, V]) {
			if s.entries.Len > 0 {
				copies, lengths = append(copies, s.copyEntries()), append(lengths, s.entries.Len)
			}
		})
		now := c.moment()
		endless := c.timesOf(table.Endless(), now)
		snapshot.Merge(lengths, func(from, i int) bool {
			s, times := &copies[from], endless
			if s.times != nil {
				if s.times[i].Deadline() <= now.Clock {
					return true
				}
				times = c.timesOf(s.times[i], now)
			}
			return yield(snapshot.Entry[K, V]{Key: s.keys[i], Value: s.values[i], Times: times})
		})
	})
}

// A shardCopy is the entries of a shard, coldest first.
type shardCopy[K comparable, V any] struct {
	keys   []K
	values []V
	times  []table.Times // nil if no entry has one
}

// timesOf leaves unset the times on which neither the entry nor the Config has
// a say. So Forever is saved only where it overrides a TTL.
func (c *sharded[K, V]) timesOf(entry table.Times, now snapshot.Moment) snapshot.Times {
	t := snapshot.Times{Saved: now.ToWall(now.Clock)}
	if entry.Expires != clock.Never || limited(c.cfg.TTL) || c.cfg.TTLFunc != nil {
		t.Expires = now.ToWall(entry.Expires)
	}
	if entry.Idle < entry.Expires {
		t.Idle = now.ToWall(entry.Idle)
	}
	if c.cfg.refreshes() {
		if entry.Stale < 0 { // a refresh is under way or has failed, and the snapshot misses its result
			entry.Stale = now.Clock
		}
		t.Refresh = now.ToWall(entry.Stale)
	}
	return t
}

// A candidate is an entry that may be restored.
type candidate[K comparable, V any] struct {
	snapshot.Entry[K, V]
	config entryConfig // its TTL is Forever if the entry was saved with one
}

// restore picks entries as it reads, and stores them once all the input has proved
// sound. It stores the coldest first, so that they keep their order.
func (c *sharded[K, V]) restore(r io.Reader) error {
	removed := c.tagLog.RemovedFromNow()
	c.Cleanup() // expired entries must not hold room
	free := func() int64 { return c.Capacity() - c.Weight() }
	hottest := snapshot.NewHottest[candidate[K, V]](free())
	sample := c.forecast.NewSnapshot()
	var now snapshot.Moment
	started, empty := false, c.Weight() == 0
	err := snapshot.Read(r, c.cfg.Codec, func(e snapshot.Entry[K, V]) {
		if !started { // not before, as r may be a pipe from a Save that begins later
			now, started = c.moment(), true
		}
		e.Times = e.AsOf(now.Wall)
		if min(now.ToClock(e.Expires), now.ToClock(e.Idle)) <= now.Clock || !empty && c.facade.Contains(e.Key) {
			return
		}
		var t entryConfig
		if e.Expires == 0 {
			c.configure(&t, e.Key, e.Value, 0)
		} else {
			c.configureWithTTL(&t, e.Key, e.Value, Forever, 0)
		}
		if t.TTL <= 0 {
			return
		}
		next := candidate[K, V]{e, t}
		hottest.Add(next, t.Weight)
		if sample != nil && sample.Samples(c.rareHash(e.Key)) {
			w := c.restoredWrite(&next, now)
			sample.Add(c.sightingOf(&w))
		}
	})
	if err != nil {
		return err
	}
	perShard := hottest.Len() / len(c.shards)
	hottest.Drain(free, func(e *candidate[K, V]) {
		w := c.restoredWrite(e, now)
		c.restoreEntry(&w, removed, perShard)
	})
	c.forecast.Restore(sample, c.Weight())
	return nil
}

// restoredWrite returns the write of e. Its times are the saved ones, unless the Config gives
// earlier ones.
func (c *sharded[K, V]) restoredWrite(e *candidate[K, V], now snapshot.Moment) (w write[K, V]) {
	w = write[K, V]{key: e.Key, hash: c.rareHash(e.Key), value: e.Value, restored: true}
	c.startNow(&w.metadata, &e.config)
	w.Times.Expires = min(w.Times.Expires, now.ToClock(e.Expires))
	if limited(c.cfg.IdleTTL) {
		w.Times.Idle = min(w.Times.Idle, now.ToClock(e.Idle))
	} else {
		w.Times.Expires = min(w.Times.Expires, now.ToClock(e.Idle))
	}
	if c.cfg.refreshes() {
		w.Times.Stale = min(w.Times.Stale, now.ToClock(e.Refresh))
	}
	w.now = c.clock.ExactNear(w.now, w.Times.Deadline())
	return w
}

// restoreEntry stores w if it is still live and absent, none of its tags has been removed,
// no load knows better, and there is free room.
func (c *sharded[K, V]) restoreEntry(w *write[K, V], removed *tags.Removed, perShard int) {
	if removed.HasAny(w.Tags.Names()) { // this may read much of the log, so it is first done unlocked
		return
	}
	ch := c.begin()
	c.store(&ch, w, func(s *shard[K, V], i uint32) (fits bool) {
		if i == 0 && w.Times.Deadline() > ch.now && !removed.HasAny(w.Tags.Names()) && !s.loads.knowsBetter(w.key, ch.now) {
			fits = c.quota.Fill(&ch.reserved, w.Weight) // so that the write evicts nothing
		}
		if fits {
			s.entries.Restoring(perShard)
		}
		return fits
	})
	ch.events.Deliver()
}
