package tags

import (
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"weak"
)

// A Log lists the tags that were removed from a cache, in the order in which their removals
// ended, and those that are being removed now. It is safe for concurrent use, and its readers
// take no lock.
//
// It is a chain of blocks, each pointing to the next, and holds only the last. A load holds the
// block where it started, so the collector frees all that no load still needs. A load that never
// ends would hold the whole chain, so the log cuts that at maxBlocks from its end. A Cursor that
// comes to a cut must take it that every tag was removed there.
//
// It keeps 64-bit hashes, and not the tags. If two collide, a value that was good is loaded again.
type Log struct {
	last    atomic.Pointer[block]
	running atomic.Pointer[removals] // replaced, never changed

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
	next   atomic.Pointer[block] // nil until this one is full; itself after a cut
	hashes [blockLen]uint64
}

// A Position counts the removals up to some moment.
type Position uint64

var seed = maphash.MakeSeed()

// A hashSet is the hashes of some tags, sorted.
type hashSet []uint64

// hashesOf returns the set of names, in room if that is large enough.
func hashesOf(names []string, room hashSet) hashSet {
	set := slices.Grow(room, len(names))
	for _, name := range names {
		set = append(set, maphash.String(seed, name))
	}
	slices.Sort(set)
	return set
}

func (s hashSet) has(hash uint64) bool {
	_, found := slices.BinarySearch(s, hash)
	return found
}

// removals is the tags of each removal that has begun and not ended.
type removals []*hashSet

func (r removals) has(hash uint64) bool {
	return slices.ContainsFunc(r, func(s *hashSet) bool { return s.has(hash) })
}

// NewLog returns an empty log.
func NewLog() *Log {
	l := new(Log)
	l.start(new(block))
	l.running.Store(new(removals))
	return l
}

// Begin notes that names are being removed, until end is called. That logs them.
func (l *Log) Begin(names []string) (end func()) {
	hashes := hashesOf(names, nil)
	l.changeRunning(func(r removals) removals { return append(r, &hashes) })
	return func() {
		for _, hash := range hashes { // first, so that no reader finds them in neither place
			l.add(hash)
		}
		l.changeRunning(func(r removals) removals {
			return slices.DeleteFunc(r, func(s *hashSet) bool { return s == &hashes })
		})
	}
}

func (l *Log) changeRunning(change func(removals) removals) {
	l.mu.Lock()
	defer l.mu.Unlock()
	changed := change(slices.Clone(*l.running.Load()))
	l.running.Store(&changed)
}

func (l *Log) add(hash uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.last.Load()
	n := b.len.Load()
	b.hashes[n] = hash
	b.len.Store(n + 1)
	if n+1 == blockLen {
		next := &block{first: b.first + blockLen}
		b.next.Store(next)
		l.start(next)
	}
}

// start makes b the last block, and cuts the chain after the block that is now too old.
func (l *Log) start(b *block) {
	place := &l.blocks[b.first/blockLen%maxBlocks]
	if old := place.Value(); old != nil {
		old.next.Store(old)
	}
	*place = weak.Make(b)
	l.last.Store(b)
}

// End returns a cursor after all the removals so far.
func (l *Log) End() Cursor {
	b := l.last.Load()
	return Cursor{l, b, b.len.Load()}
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
	log   *Log
	block *block
	read  uint32 // of the block's hashes
}

// Position returns how many removals come before the cursor.
func (c *Cursor) Position() Position { return c.block.first + Position(c.read) }

// Seek moves c on to the first removal of any of names, and reports whether there is one. The
// running removals count as being at the log's end. A later Seek reads only what is new.
func (c *Cursor) Seek(names []string) (found bool) {
	hashes := hashesOf(names, make(hashSet, 0, 16)) // on the stack
	running, ended := c.readWhile(func(hash uint64) bool { return !hashes.has(hash) })
	return !ended || slices.ContainsFunc(hashes, running.has)
}

// readWhile moves c past the removals that f accepts. It reports whether it came to the log's
// end, and not to a cut or to one that f refused. If so, each removal that began before the call
// is either behind c or among the running.
func (c *Cursor) readWhile(f func(hash uint64) bool) (running removals, ended bool) {
	running = *c.log.running.Load() // first, as one may move from there to the log meanwhile
	for {
		for n := c.block.len.Load(); c.read < n; c.read++ {
			if !f(c.block.hashes[c.read]) {
				return nil, false
			}
		}
		next := c.block.next.Load()
		if c.read < blockLen || next == nil {
			return running, true
		}
		if next == c.block {
			return nil, false
		}
		c.block, c.read = next, 0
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

// HasAny reports whether any of names was removed, may have been, or is being removed.
func (r *Removed) HasAny(names []string) bool {
	if len(names) == 0 {
		return false
	}
	running, whole := r.cursor.readWhile(func(hash uint64) bool {
		r.hashes[hash] = struct{}{}
		return true
	})
	return slices.ContainsFunc(names, func(name string) bool {
		hash := maphash.String(seed, name)
		_, has := r.hashes[hash]
		return has || !whole || running.has(hash)
	})
}
