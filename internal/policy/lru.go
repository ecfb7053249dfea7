package policy

import "github.com/shardlru/shardlru/internal/engine/table"

type lruFamily struct{ clock ageClock }

func (f *lruFamily) New(columns *table.Columns) Policy {
	return &lru{recency{clock: &f.clock, columns: columns}}
}

func (f *lruFamily) Worth(c Candidate) int32 { return f.clock.worth(uint32(c)) }

// lru evicts the entry whose last use is oldest. It keeps one list, at head 0.
type lru struct{ recency }

func (p *lru) Insert(i uint32) uint32 {
	p.insert(0, i)
	return 0
}

func (p *lru) Reinsert(i uint32) uint32 {
	links := p.links
	links.unlink(i)
	links.pushFront(0, i)
	p.stamp(i, p.inserted())
	return links[0].prev
}

func (p *lru) Use(i uint32) { p.use(0, i) }

// UseAll keeps the front of the list in a register.
func (p *lru) UseAll(slots []uint16) {
	links, unstamped := p.links, p.unstamped
	front := links[0].next
	for _, short := range slots {
		i := uint32(short)
		if i&unstamped == 0 {
			p.stamp(i, p.clock.now.Load())
		}
		if i != front {
			links.unlink(i)
			links[i], links[front].prev = link{0, front}, i
			front = i
		}
	}
	links[0].next = front
}

func (p *lru) Reweigh(uint32, int64)         {}
func (p *lru) Remove(i uint32, _ bool)       { p.links.unlink(i) }
func (p *lru) Victim(skip uint32) uint32     { return p.links.oldest(0, skip) }
func (p *lru) Candidate(i uint32) Candidate  { return 1<<32 | Candidate(p.lastUse(i)) }
func (p *lru) Order(slots []uint32) []uint32 { return p.links.appendList(slots, 0) }
func (p *lru) Resize(int64)                  {}
