package table

import (
	"math/bits"
	"math/rand/v2"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/cpu/inline"
)

const (
	bucketSize = 6

	tagLows     = 0x0101_0101_0101
	tagHighs    = 0x8080_8080_8080
	overflowOne = 1 << (8 * bucketSize)

	// maxProbe is how far from home an entry may land before the hashes are
	// taken for hostile. Random ones get that far about once in 10^11 inserts.
	maxProbe = 32
)

// A bucket is half a cache line of the index. It names up to six slots, and the
// low six bytes of ctrl are their tags: 0 if empty, else seven bits of the hash
// under a set high bit. The top two count the entries that passed this bucket
// because it was full.
//
// One word answers for six slots with no branch to mispredict, and the count
// lets a removal just clear its tag: there are no tombstones, and no entry ever
// moves, which is what lets a reader without the lock trust a miss.
type bucket struct {
	_     [0]atomic.Uint64 // aligns ctrl on 32-bit platforms
	ctrl  uint64
	slots [bucketSize]uint32
}

// An index maps hashes to slots. It never fills: the table sizes it.
type index struct {
	buckets    []bucket
	concurrent bool // readers without the lock exist: every store is atomic
	reseeded   bool // keys are indexed by Hash, as the given hashes collided
}

// bucketsFor sizes an index to hold 3.5 entries in each bucket of six.
func bucketsFor(entries int) int { return entries/7*2 + 2 }

// multiplier is random and odd, so that outsiders cannot aim at a bucket. All indexes
// share it, which lets a lookup multiply while it is still fetching its index.
var multiplier = rand.Uint32() | 1

func (x *index) home(h uint32) int { return homeAmong(len(x.buckets), h) }

func homeAmong(buckets int, h uint32) int { return int(uint64(h*multiplier) * uint64(buckets) >> 32) }

func (x *index) after(g int) int {
	g++
	if g == len(x.buckets) {
		return 0
	}
	return g
}

// match sets the high bit of each byte of ctrl that holds h's tag. It may set a
// few more, but never that of an empty tag.
func match(ctrl uint64, h uint32) uint64 {
	ctrl ^= uint64(h&0xff|0x80) * tagLows
	return (ctrl - tagLows) &^ ctrl & tagHighs
}

// firstMatch returns the place in its bucket of the first tag that match found.
func firstMatch(matches uint64) int { return bits.TrailingZeros64(matches) >> 3 }

// guess returns the first slot that h's home bucket offers, or 0, and the bucket's
// ctrl.
func (x *index) guess(h uint32) (i uint32, ctrl uint64) {
	if at := uint64(h*multiplier) * uint64(len(x.buckets)) >> 32; at < uint64(len(x.buckets)) {
		g := &x.buckets[at]
		ctrl = g.ctrl
		if m := match(ctrl, h); m != 0 {
			i = g.slots[bits.TrailingZeros64(m)>>3]
		}
	}
	return i, ctrl
}

// provesMiss reports whether a home bucket that offers nothing proves a miss.
func (x *index) provesMiss(ctrl uint64) bool { return ctrl < overflowOne && !x.reseeded }

// candidates yields every slot that may hold a key with hash h. A writer may be
// at work meanwhile.
//
// It returns no iterator: where that was not inlined, the body of the loop would go
// to the heap, and with it a key that may be from [words.Borrow].
func candidates(x *index, h uint32, yield func(uint32) bool) {
	inline.Do3(func() {
		at := x.home(h)
		for range x.buckets {
			g := &x.buckets[at]
			ctrl := atomic.LoadUint64(&g.ctrl)
			for m := match(ctrl, h); m != 0; m &= m - 1 {
				if !yield(atomic.LoadUint32(&g.slots[firstMatch(m)])) {
					return
				}
			}
			if ctrl < overflowOne {
				return
			}
			at = x.after(at)
		}
	})
}

func (x *index) setCtrl(g *bucket, ctrl uint64) {
	if x.concurrent {
		atomic.StoreUint64(&g.ctrl, ctrl)
	} else {
		g.ctrl = ctrl
	}
}

// insert adds entry i and returns how many full buckets it passed.
func (x *index) insert(h, i uint32) (passed int) {
	for at := x.home(h); ; at = x.after(at) {
		g := &x.buckets[at]
		if empty := ^g.ctrl & tagHighs; empty != 0 {
			s := firstMatch(empty)
			if x.concurrent {
				atomic.StoreUint32(&g.slots[s], i)
			} else {
				g.slots[s] = i
			}
			x.setCtrl(g, g.ctrl|uint64(h&0xff|0x80)<<(8*s&63))
			return passed
		}
		x.setCtrl(g, g.ctrl+overflowOne)
		passed++
	}
}

// remove deletes entry i, which must be there.
func (x *index) remove(h, i uint32) {
	for at := x.home(h); ; at = x.after(at) {
		g := &x.buckets[at]
		for m := match(g.ctrl, h); m != 0; m &= m - 1 {
			if s := firstMatch(m); g.slots[s] == i {
				x.setCtrl(g, g.ctrl&^(0xff<<(8*s&63)))
				return
			}
		}
		x.setCtrl(g, g.ctrl-overflowOne)
	}
}
