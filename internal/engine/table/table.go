// Package table stores entries in flat arrays, and finds them by key. It knows
// no policy, lock or clock.
//
// An entry is named by its slot, which is its position in those arrays. Only
// PrefetchIndex and what read.go has may run concurrently with a table's methods.
//
// # Terms
//
//   - A row is a slot's key and value and, in a table with times, the end of its TTL.
//   - A column is an array with one element for each slot. Those of weights, marks and
//     times exist only when they are used.
//   - A bucket is the six places of the index that one hash picks, with a byte of each
//     one's hash.
//   - A mark is the word of a slot that readers may change. It has the version of the
//     slot's seqlock, and Adaptive's record of the entry's use.
//   - An entry's deadline is the earlier of the ends of its TTL and its idle time.
package table

import (
	"hash/maphash"

	"github.com/shardlru/shardlru/internal/cpu/inline"
	"github.com/shardlru/shardlru/internal/cpu/words"
)

// First is the first slot that may hold an entry. So 0 can mean "no entry", and
// a policy can keep the heads of two lists at 0 and 1.
const First = 2

// Options are a table's fixed settings.
type Options struct {
	Weighted bool // entries may weigh other than 1
	Marked   bool // each entry has a Mark
	Idles    bool // keep Times.Idle
	Stales   bool // keep Times.Stale
}

// Columns are the facts about entries that do not depend on the types of keys
// and values. Policies read them. The arrays are indexed by slot.
type Columns struct {
	Len     int
	Weight  int64    // of all entries
	Hashes  []uint32 // a free slot holds the next free slot instead
	Weights []int64  // nil: every entry weighs 1
	Marks   []Mark   // nil unless Options.Marked
}

// WeightOf returns the weight of entry i, or 0 if i is 0.
func (c *Columns) WeightOf(i uint32) int64 {
	if c.Weights == nil {
		return int64(min(i, 1))
	}
	return c.Weights[i]
}

// A Table holds entries. The zero Table is empty, and has no free slot until
// [Rebuild]. Methods that take a hash need the same one for equal keys.
type Table[K comparable, V any] struct {
	arrays
	Columns
	free   uint32 // the first free slot; 0: none
	reader *Reader
	opts   Options
}

// What adds, changes, moves or removes entries is a function, and no method of Table. So a type
// can show a table by embedding it, and still make every change itself.

// arrays are what a lookup reads. They are never resized in place: Rebuild replaces them
// all. What a lookup under the lock needs of them fits in one cache line.
type arrays struct {
	index
	rows               rows
	times              *timeColumns // nil until an entry has Times
	several            bool         // times has a column of idles or of stales
	keyMask, valueMask words.Mask
}

func box[V any](value V) *V { return &value }

var seed = maphash.MakeSeed()

// Hash returns a hash of key that outsiders cannot predict. Like a map, it
// panics if the key holds an interface value that is not comparable.
func Hash[K comparable](key K) uint64 { return maphash.Comparable(seed, key) }

// IsNaN reports whether key is not equal to itself, and so could never be found.
func IsNaN[K comparable](key K) bool {
	same := key
	return key != same
}

// Init sets the options of a table that has never been used.
func Init[K comparable, V any](t *Table[K, V], opts Options) { t.opts = opts }

// Share lets r read a table that has never been used, and reports whether it can.
// That needs marks, and keys that are not large.
func (t *Table[K, V]) Share(r *Reader) bool {
	t.reader = r
	r.view.Store(emptyView)
	if t.opts.Marked {
		t.keyMask, t.concurrent = words.MaskOf[K]()
		t.valueMask, _ = words.MaskOf[V]()
		if t.boxed() {
			t.valueMask, _ = words.MaskOf[*V]()
		}
	}
	return t.concurrent
}

// Full reports whether no slot is free.
func (t *Table[K, V]) Full() bool { return t.free == 0 }

// indexHash returns the hash by which the index knows key.
func indexHash[K comparable](x *index, key K, hash uint32) uint32 {
	if x.reseeded {
		return uint32(Hash(key))
	}
	return hash
}

// Find returns the entry that has key, or 0. The first entry that the index
// offers settles 19 lookups in 20, so it is tried before any loop.
func (t *Table[K, V]) Find(key K, hash uint32) (i uint32) {
	inline.Do(func() {
		var ctrl uint64
		i, ctrl = t.guess(hash)
		if i != 0 && t.Key(i) != key || i == 0 && !t.provesMiss(ctrl) {
			i = t.findAll(key, hash)
		}
	})
	return i
}

func (t *Table[K, V]) findAll(key K, hash uint32) (found uint32) {
	candidates(&t.index, indexHash(&t.index, key, hash), func(i uint32) bool {
		if t.Key(i) != key {
			return true
		}
		found = i
		return false
	})
	return found
}

// An entry comes in two steps, Reserve and Publish, and goes in two, Withdraw and
// Free. Lookups find it from Publish to Withdraw, and the Columns count it from
// Reserve to Free.

// Reserve takes a free slot, of which there must be one.
func Reserve[K comparable, V any](t *Table[K, V], hash uint32, weight int64) uint32 {
	i := t.free
	t.free, t.Hashes[i] = t.Hashes[i], hash
	t.Len++
	t.Weight += weight
	if t.Weights != nil {
		t.Weights[i] = weight
	}
	return i
}

// Publish fills slot i with a key that is absent and equal to itself. use is the
// policy's half of its mark. times is ignored unless the table is Timed. It reports
// whether hashes collided so much that it has rebuilt the table.
func Publish[K comparable, V any](t *Table[K, V], i uint32, key K, value V, times *Times, use uint32) (rebuilt bool) {
	inline.Do(func() {
		switch row := t.rows.at(i); {
		case t.boxed():
			storeNode(nodeOf[K, *V](row), key, box(value), &t.arrays)
		case t.concurrent:
			storeNode(nodeOf[K, V](row), key, value, &t.arrays)
		default:
			n := nodeOf[K, V](row)
			n.key.V, n.value.V = key, value
		}
		if t.Timed() {
			t.setTimes(i, times)
		}
		passed := t.insert(indexHash(&t.index, key, t.Hashes[i]), i)
		if t.Marks != nil {
			t.Marks[i].Store(nextVersion(t.Marks[i].Load()) | uint64(use))
		}
		rebuilt = passed > maxProbe && !t.reseeded
		if rebuilt {
			t.reseeded = true
			Rebuild(t, t.Slots(), false)
		}
	})
	return rebuilt
}

func storeNode[K comparable, V any](n *node[K, V], key K, value V, a *arrays) {
	inline.Do3(func() {
		words.Store(&n.key, key, a.keyMask)
		words.Store(&n.value, value, a.valueMask)
	})
}

func (n *node[K, V]) release(a *arrays) {
	words.Release(&n.key, a.keyMask)
	words.Release(&n.value, a.valueMask)
}

// Withdraw hides entry i from lookups.
func Withdraw[K comparable, V any](t *Table[K, V], i uint32) {
	inline.Do(func() {
		if t.Marks != nil {
			advance(&t.Marks[i])
		}
		hash := t.Hashes[i]
		if t.reseeded { // only then is the key read, which is seldom in the processor's cache
			hash = indexHash(&t.index, t.Key(i), hash)
		}
		t.remove(hash, i)
	})
}

// Free gives back a withdrawn slot, and lets go of its key and value.
func Free[K comparable, V any](t *Table[K, V], i uint32) {
	t.Len--
	t.Weight -= t.WeightOf(i)
	t.free, t.Hashes[i] = i, t.free
	if t.Timed() {
		t.setTimes(i, nil)
	}
	switch row := t.rows.at(i); {
	case t.boxed():
		nodeOf[K, *V](row).release(&t.arrays)
	case t.concurrent:
		nodeOf[K, V](row).release(&t.arrays)
	default:
		*nodeOf[K, V](row) = node[K, V]{}
	}
}

// Reweigh sets the weight of entry i in a Weighted table.
func Reweigh[K comparable, V any](t *Table[K, V], i uint32, weight int64) {
	t.Weight += weight - t.Weights[i]
	t.Weights[i] = weight
}

// Update replaces the value and times of entry i. times is ignored unless the
// table is Timed.
func Update[K comparable, V any](t *Table[K, V], i uint32, value V, times *Times) {
	inline.Do(func() {
		switch {
		case !t.concurrent:
			nodeOf[K, V](t.rows.at(i)).value.V = value
			if t.Timed() {
				t.setTimes(i, times)
			}
		case !t.Timed() && words.Single[V]():
			words.Store(&nodeOf[K, V](t.rows.at(i)).value, value, t.valueMask) // one store cannot tear
		default:
			changed := value // so that the other cases keep value in registers
			update(t, i, &changed, times)
		}
	})
}

// SetTimes replaces the times of entry i in a Timed table.
func SetTimes[K comparable, V any](t *Table[K, V], i uint32, times *Times) { update(t, i, nil, times) }

// update changes entry i under an odd version. A nil value leaves the old one. Only
// a table with readers may be given a value.
func update[K comparable, V any](t *Table[K, V], i uint32, value *V, times *Times) {
	if t.concurrent {
		advance(&t.Marks[i])
	}
	switch {
	case value == nil:
	case t.boxed():
		words.Store(&nodeOf[K, *V](t.rows.at(i)).value, box(*value), t.valueMask)
	default:
		words.Store(&nodeOf[K, V](t.rows.at(i)).value, *value, t.valueMask)
	}
	if t.Timed() {
		t.setTimes(i, times)
	}
	if t.concurrent {
		advance(&t.Marks[i])
	}
}
