package policy

import "math/bits"

// ghosts is a lossy memory of evicted keys. It is allocated at the first
// eviction, with five slots for every four entries.
type ghosts struct {
	buckets [][4]ghost
	evicted [2]uint32 // from each queue
	scale   uint8     // a ghost's number is evicted >> scale, to fit 16 bits
	random  uint32
}

type ghost struct {
	use    uint32 // with its queue in place of the count
	print  uint16 // 0: the slot is empty
	number uint16
}

// empty returns 1 if g is empty, else 0.
func (g *ghost) empty() uint32 { return (uint32(g.print) - 1) >> 31 }

func printOf(hash uint32) uint16 { return max(uint16(hash), 1) }

func (g *ghosts) bucket(hash uint32) *[4]ghost {
	return &g.buckets[uint64(hash*0x9e3779b1)*uint64(len(g.buckets))>>32]
}

// put remembers an eviction from a cache of so many entries. A full bucket
// forgets at random: forgetting its oldest would lose every key of a long loop
// just before it came round.
func (g *ghosts) put(hash, use, queue, entries uint32) {
	if int(entries/4) >= len(g.buckets) {
		g.buckets = make([][4]ghost, entries/16*5+5)
		g.scale = uint8(max(bits.Len32(entries)-10, 0))
	}
	g.evicted[queue]++
	g.random = g.random*1664525 + 1013904223
	// The choice has no branch: the bucket is seldom in the processor's cache, and
	// a wrong guess would throw away the work done while it comes.
	b := g.bucket(hash)
	empty := b[0].empty() | b[1].empty()<<1 | b[2].empty()<<2 | b[3].empty()<<3
	at := bits.TrailingZeros32(empty|16<<(g.random>>30)) & 3
	b[at] = ghost{use&^countMask | queue, printOf(hash), uint16(g.evicted[queue] >> g.scale)}
}

// take removes the ghost of hash. It returns the key's last use, the queue that
// it left, and how many entries have left that queue since.
func (g *ghosts) take(hash uint32) (use, queue, since uint32, ok bool) {
	if g.buckets == nil {
		return 0, 0, 0, false
	}
	b := g.bucket(hash)
	for i := range b {
		if s := &b[i]; s.print == printOf(hash) {
			s.print, queue = 0, s.use&1
			return s.use, queue, uint32(uint16(g.evicted[queue]>>g.scale)-s.number) << g.scale, true
		}
	}
	return 0, 0, 0, false
}
