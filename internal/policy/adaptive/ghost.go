package adaptive

import (
	"math/bits"
	"sync/atomic"
	"unsafe"

	"github.com/shardlru/shardlru/internal/cpu/prefetch"
)

// ghosts is a lossy memory of evicted keys, which all shards share. It takes no
// lock: a race can only lose a ghost, or count a reuse twice.
//
// A table for each shard would have to follow the shard's size, and a shard that
// is too small for its traffic would never learn that it should grow.
type ghosts struct{ buckets [][4]atomic.Uint32 }

// ghostsPerSlot gives a ghost a mean life of three turnovers.
const ghostsPerSlot = 3

// While nothing is read, only one in so many unread victims leaves a ghost. That is enough to
// notice when they come back, and spares the ghosts of keys that were read.
const floodGhosts = 4

func bucketsFor(slots int64) int { return int(max(slots*ghostsPerSlot/4, 16)) }

// A ghost is what is remembered of an evicted key, or 0. From the top, it holds
// some bits of the key's hash, the tick of its last use, a flag and its class.
// The tick wraps after 64 turnovers, which hardly any ghost lives to see.
type ghost uint32

const (
	// ghostMissed is set if a lookup has counted the key's return, so that the insert
	// which follows fills a miss, and is not a write of a key that nobody asked for.
	ghostMissed ghost = 1 << classBits

	ghostTimeShift  = classBits + 1
	ghostTicks      = 1 << 12
	ghostPrintShift = ghostTimeShift + 12
)

// fingerprint returns the bits by which a bucket knows a key. They are never 0.
func fingerprint(key uint64) ghost { return max(ghost(key)>>ghostPrintShift, 1) }

func newGhost(key uint64, c class, lastUse uint32) ghost {
	return fingerprint(key)<<ghostPrintShift | ghost(lastUse/tick%ghostTicks)<<ghostTimeShift | ghost(c)
}

func (g ghost) class() class          { return class(g & classMask) }
func (g ghost) missed() bool          { return g&ghostMissed != 0 }
func (g ghost) age(now uint32) ageBin { return g.record(now).age(now) }

// record returns a record of the ghost's class and age.
func (g ghost) record(now uint32) record {
	return newRecord(g.class(), now-(now/tick-uint32(g>>ghostTimeShift))%ghostTicks*tick)
}

func (t *ghosts) bucket(key uint64) *[4]atomic.Uint32 {
	return &t.buckets[key>>32*uint64(len(t.buckets))>>32]
}

// prefetch starts to load the bucket of a key. t may be nil.
func (t *ghosts) prefetch(key uint64) {
	if t != nil {
		bucket := uintptr(unsafe.Pointer(t.bucket(key)))
		prefetch.Lines(bucket, bucket)
	}
}

// find returns a key's ghost and its slot, or a nil slot. t may be nil.
func (t *ghosts) find(key uint64) (*atomic.Uint32, ghost) {
	if t != nil {
		bucket, want := t.bucket(key), fingerprint(key)
		for i := range bucket {
			if g := ghost(bucket[i].Load()); g>>ghostPrintShift == want {
				return &bucket[i], g
			}
		}
	}
	return nil, 0
}

// put stores a ghost. A full bucket forgets the one that turn points at, which is
// as good as a random one. To forget its oldest would lose every key of a long
// loop just before it came round.
func (t *ghosts) put(key uint64, g ghost, turn uint32) {
	// The choice has no branch: the bucket is seldom in the processor's cache, and
	// a wrong guess would throw away the work done while it comes.
	bucket := t.bucket(key)
	empty := func(i int) uint64 { return (uint64(bucket[i].Load()) - 1) >> 63 << i }
	bucket[bits.TrailingZeros64(empty(0)|empty(1)|empty(2)|empty(3)|16<<(turn%4))%4].Store(uint32(g))
}
