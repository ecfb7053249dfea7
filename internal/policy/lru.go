package policy

import "github.com/shardlru/shardlru/internal/table"

type lruGroup struct{}

func (lruGroup) New(columns *table.Columns) Policy { return &lru{columns: columns} }

// lru evicts the entry whose last use is oldest. It keeps one list, at head 0.
type lru struct {
	links   lists
	columns *table.Columns
}

func (p *lru) Insert(i uint32) uint32 {
	p.links.pushFront(0, i)
	return 0
}

func (p *lru) Use(i uint32) { p.links.moveToFront(0, i) }

func (p *lru) UseAll(slots []uint16) {
	links := p.links
	for _, i := range slots {
		links.unlink(uint32(i))
		links.pushFront(0, uint32(i))
	}
}

func (p *lru) Reweigh(uint32, int64)              {}
func (p *lru) Remove(i uint32, _ bool)            { p.links.unlink(i) }
func (p *lru) Victim(skip uint32, _ int64) uint32 { return p.links.oldest(0, skip) }
func (p *lru) Order(slots []uint32) []uint32      { return p.links.appendList(slots, 0) }
func (p *lru) Rebuilt()                           { p.links = p.links.resized(len(p.columns.Hashes)) }
func (p *lru) Clear()                             { p.links = nil }
