package engine

type ghost struct {
	use   uint32
	since uint32
	queue uint32
}

type ghostSlot struct {
	use   uint32
	print uint16
	n     uint16
}

type ghosts struct {
	buckets [][4]ghostSlot
	evicted [2]uint32
	rng     uint32
}

func (g *ghosts) bucket(h uint32) *[4]ghostSlot {
	return &g.buckets[uint64(h*0x9e3779b1)*uint64(len(g.buckets))>>32]
}

func (g *ghosts) put(h, use, queue, count uint32) {
	if int(count) > len(g.buckets)*4 {
		g.buckets = make([][4]ghostSlot, count*3/8+1)
	}
	b := g.bucket(h)
	g.evicted[queue]++
	g.rng = g.rng*1664525 + 1013904223
	at := int(g.rng >> 30)
	for j := range b {
		if b[j].print == 0 {
			at = j
		}
	}
	b[at] = ghostSlot{use&^countMask | queue, uint16(h) | 1, uint16(g.evicted[queue] >> 2)}
}

func (g *ghosts) take(h uint32) (ghost, bool) {
	if g.buckets == nil {
		return ghost{}, false
	}
	b := g.bucket(h)
	for j := range b {
		if s := b[j]; s.print == uint16(h)|1 {
			b[j].print = 0
			return ghost{s.use, uint32(uint16(g.evicted[s.use&1]>>2)-s.n) << 2, s.use & 1}, true
		}
	}
	return ghost{}, false
}
