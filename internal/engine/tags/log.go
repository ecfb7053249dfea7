package tags

import (
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"weak"
)

// A Log lists the tags that were removed from a cache, in order. It is safe for concurrent
// use, and its readers take no lock.
//
// It is a chain of blocks, each pointing to the next, and holds only the last. A load holds the
// block where it started, so the collector frees all that no load still needs. A load that never
// ends would hold the whole chain, so the log cuts that at maxBlocks from its end. A Cursor that
// comes to a cut must take it that every tag was removed there.
//
// It keeps 64-bit hashes, and not the tags. If two collide, a value that was good is loaded again.
type Log struct {
	last atomic.Pointer[block]

	mu     sync.Mutex                     // held by writers
	blocks [maxBlocks]weak.Pointer[block] // the latest, by their numbers
}

const (
	blockLen  = 1020 // which fills one of the allocator's size classes
	maxBlocks = 256  // 2 MiB, for 261,120 removals
)

type block struct {
	first  Position
	len    atomic.Uint32
	next   atomic.Pointer[block] // nil until this one is full, and again after a cut
	hashes [blockLen]uint64
}

// A Position counts the removals up to some moment.
type Position uint64

var seed = maphash.MakeSeed()

// NewLog returns an empty log.
func NewLog() *Log {
	l := new(Log)
	l.start(new(block))
	return l
}

// Add logs the removal of each of names.
func (l *Log) Add(names []string) {
	for _, name := range names {
		l.add(maphash.String(seed, name))
	}
}

func (l *Log) add(hash uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.last.Load()
	n := b.len.Load()
	b.hashes[n] = hash
	if n+1 < blockLen {
		b.len.Store(n + 1)
		return
	}
	// The next block comes first, so that a full block without one is always a cut.
	next := &block{first: b.first + blockLen}
	b.next.Store(next)
	b.len.Store(blockLen)
	l.start(next)
}

// start makes b the last block, and cuts the chain after the block that is now too old.
func (l *Log) start(b *block) {
	place := &l.blocks[b.first/blockLen%maxBlocks]
	if old := place.Value(); old != nil {
		old.next.Store(nil)
	}
	*place = weak.Make(b)
	l.last.Store(b)
}

// End returns a cursor after all the removals so far.
func (l *Log) End() Cursor {
	b := l.last.Load()
	return Cursor{b, b.len.Load()}
}

// Len returns how many removals there have been. l may be nil.
func (l *Log) Len() Position {
	if l == nil {
		return 0
	}
	end := l.End()
	return end.Position()
}

// A Cursor reads a Log from some position on. It keeps what it has not read from being freed.
type Cursor struct {
	block *block
	read  uint32 // of the block's hashes
}

// Position returns how many removals come before the cursor.
func (c *Cursor) Position() Position { return c.block.first + Position(c.read) }

// Seek moves c on to the first removal of any of names, and reports whether there is one. If
// not, c is at the log's end, and a later Seek reads only what is new.
func (c *Cursor) Seek(names []string) (found bool) {
	if len(names) == 0 || c.read == c.block.len.Load() && c.read < blockLen {
		return false
	}
	hashes := make([]uint64, 0, 16) // on the stack
	for _, name := range names {
		hashes = append(hashes, maphash.String(seed, name))
	}
	slices.Sort(hashes)
	return !c.readWhile(func(hash uint64) bool {
		_, has := slices.BinarySearch(hashes, hash)
		return !has
	})
}

// readWhile moves c past the removals that f accepts. It reports whether it came to the log's
// end, and not to a cut or to one that f refused.
func (c *Cursor) readWhile(f func(hash uint64) bool) (ended bool) {
	for {
		for n := c.block.len.Load(); c.read < n; c.read++ {
			if !f(c.block.hashes[c.read]) {
				return false
			}
		}
		if c.read < blockLen {
			return true
		}
		next := c.block.next.Load()
		if next == nil {
			return false
		}
		*c = Cursor{block: next}
	}
}

// Removed is the set of the tags that were removed since some moment. It does the work of
// [Cursor.Seek] for a reader that asks about many values, and reads the log only once.
type Removed struct {
	cursor Cursor
	hashes map[uint64]struct{}
}

// RemovedFromNow returns a set that is empty, and grows with the log. l may be nil, if no
// value has tags.
func (l *Log) RemovedFromNow() *Removed {
	if l == nil {
		return nil
	}
	return &Removed{l.End(), map[uint64]struct{}{}}
}

// HasAny reports whether any of names was removed, or may have been.
func (r *Removed) HasAny(names []string) bool {
	if len(names) == 0 {
		return false
	}
	whole := r.cursor.readWhile(func(hash uint64) bool {
		r.hashes[hash] = struct{}{}
		return true
	})
	return slices.ContainsFunc(names, func(name string) bool {
		_, has := r.hashes[maphash.String(seed, name)]
		return has || !whole
	})
}
