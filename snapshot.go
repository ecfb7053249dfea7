package shardlru

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/engine/table"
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
		for from, i := range snapshot.Merge(lengths) {
			s, times := &copies[from], endless
			if s.lives != nil {
				if s.lives[i].Deadline() <= now.Clock {
					continue
				}
				times = c.timesOf(s.lives[i], now)
			}
			if !yield(snapshot.Entry[K, V]{Key: s.keys[i], Value: s.values[i], Times: times}) {
				return
			}
		}
	})
}

// A shardCopy is the entries of a shard, coldest first.
type shardCopy[K comparable, V any] struct {
	keys   []K
	values []V
	lives  []table.Life // nil if no entry has one
}

// timesOf leaves unset the times on which neither the entry nor the Config has
// a say. So Forever is saved only where it overrides a TTL.
func (c *sharded[K, V]) timesOf(life table.Life, now snapshot.Moment) snapshot.Times {
	t := snapshot.Times{Saved: now.ToWall(now.Clock)}
	if life.Expires != clock.Never || limited(c.cfg.TTL) || c.cfg.TTLFunc != nil {
		t.Expires = now.ToWall(life.Expires)
	}
	if life.Idle < life.Expires {
		t.Idle = now.ToWall(life.Idle)
	}
	if c.cfg.refreshes() {
		if life.Stale < 0 { // a refresh is under way or has failed, and the snapshot misses its result
			life.Stale = now.Clock
		}
		t.Refresh = now.ToWall(life.Stale)
	}
	return t
}

// A candidate is an entry that may be restored.
type candidate[K comparable, V any] struct {
	snapshot.Entry[K, V]
	ttl          time.Duration // from the Config if the entry was saved without one, or else Forever
	refreshAfter time.Duration
}

// restore picks entries as it reads, and stores them once all the input has proved
// sound. It stores the coldest first, so that they keep their order.
func (c *sharded[K, V]) restore(r io.Reader) error {
	c.Cleanup() // expired entries must not hold room
	free := func() int64 { return c.Capacity() - c.Weight() }
	hottest := snapshot.NewHottest[candidate[K, V]](free())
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
		var t terms
		if e.Expires == 0 {
			t = c.termsOf(e.Key, e.Value)
		} else {
			t = c.termsWithTTL(e.Key, e.Value, Forever)
		}
		if t.TTL > 0 {
			hottest.Add(candidate[K, V]{e, t.TTL, t.RefreshAfter}, t.Weight)
		}
	})
	if err != nil {
		return err
	}
	perShard := hottest.Len() / len(c.shards)
	for e, weight := range hottest.Drain(free) {
		c.restoreEntry(&e, weight, now, perShard)
	}
	return nil
}

// restoreEntry stores e if it is still live and absent, and there is free room.
// Its times are the saved ones, unless the Config gives earlier ones.
func (c *sharded[K, V]) restoreEntry(e *candidate[K, V], weight int64, now snapshot.Moment, perShard int) {
	ch, w := c.begin(), write[K, V]{key: e.Key, hash: c.hash(e.Key), value: e.Value}
	c.startTerms(&w.extent, c.newTerms(weight, e.ttl, e.refreshAfter))
	w.life.Expires = min(w.life.Expires, now.ToClock(e.Expires))
	if limited(c.cfg.IdleTTL) {
		w.life.Idle = min(w.life.Idle, now.ToClock(e.Idle))
	} else {
		w.life.Expires = min(w.life.Expires, now.ToClock(e.Idle))
	}
	if c.cfg.refreshes() {
		w.life.Stale = min(w.life.Stale, now.ToClock(e.Refresh))
	}
	w.now = c.clock.Sharpen(w.now, w.life.Deadline())
	c.store(&ch, &w, func(s *shard[K, V], i uint32) (fits bool) {
		if i == 0 && w.life.Deadline() > ch.now {
			fits = c.quota.Fill(&ch.room, w.weight) // so that the write evicts nothing
		}
		if fits {
			s.entries.Restoring(perShard)
		}
		return fits
	})
	ch.events.Deliver()
}
