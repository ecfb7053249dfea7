package shardlru

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/shardlru/shardlru/internal/snapshot"
	"github.com/shardlru/shardlru/internal/table"
)

// ErrBadSnapshot is wrapped, with the cause, by the error for a snapshot that
// is truncated, damaged, foreign, of a newer version or of other types.
var ErrBadSnapshot = snapshot.ErrBad

// Save writes the entries to w, with their deadlines and their order. It is not
// a use. It copies one shard after another and encodes outside the locks, so an
// entry that changes meanwhile may be saved as it was before or after.
//
// Keys and values go through encoding/gob. One that would not come back equal,
// such as a struct with an unexported field and no marshaler, is an error that
// names its type. After an error, what w received is not a snapshot.
func (c *Cache[K, V]) Save(w io.Writer) error {
	return during("save", c.save(w))
}

// SaveFile is like [Cache.Save], but replaces the file at path, atomically and
// durably: a crash or a full disk leaves the old file whole. The directory must
// exist. An existing file keeps its permissions, and a new one has 0600.
func (c *Cache[K, V]) SaveFile(path string) error {
	return during("save "+path, snapshot.WriteFile(path, c.save))
}

// Restore reads a snapshot from r, to its end, and adds the hottest entries that
// fit in the free room. It evicts nothing, a key that is present keeps its value,
// and an entry that is left out raises no event. After an error, the cache is
// unchanged.
//
// The snapshot may come from a cache with any Config, but the same types.
// Deadlines are absolute, so the time since Save counts. An entry that was saved
// without a TTL, an idle time or a refresh time gets this cache's, from now.
func (c *Cache[K, V]) Restore(r io.Reader) error {
	return during("restore", c.restore(r))
}

// RestoreFile is like [Cache.Restore], from the file at path. If there is none,
// the error matches [os.ErrNotExist].
func (c *Cache[K, V]) RestoreFile(path string) error {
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

// A moment is one instant on the cache's clock and on the wall clock, which is
// the only one that outlives the process.
type moment struct{ clock, wall int64 }

func (c *Cache[K, V]) moment() moment { return moment{c.clock(), time.Now().UnixNano()} }

func (m moment) toWall(t int64) int64  { return shift(t, m.clock, m.wall) }
func (m moment) toClock(t int64) int64 { return shift(t, m.wall, m.clock) }

// shift moves t to a clock that reads to when t's own reads from. A time that
// has passed becomes to.
func shift(t, from, to int64) int64 {
	switch {
	case t == table.Never:
		return t
	case t <= from:
		return to
	}
	return after(to, time.Duration(t-from))
}
