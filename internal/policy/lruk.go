package policy

import "github.com/shardlru/shardlru/internal/table"

type lruKGroup struct {
	k     int
	share float64 // of the room that history may hold
}

func (g *lruKGroup) New(columns *table.Columns) Policy { return &lruK{lruKGroup: g, columns: columns} }

// The heads of the two queues.
const (
	mainQueue = iota
	history
)

// lruK keeps new entries in a history queue, and promotes an entry to the main
// queue on its k-th use. Both are in LRU order.
type lruK struct {
	*lruKGroup
	columns   *table.Columns
	links     lists
	uses      []uint32 // of each entry in history; 0 in the main queue
	inHistory int64    // the weight of those entries
}

func (p *lruK) Insert(i uint32) uint32 {
	p.links.pushFront(history, i)
	p.uses[i] = 1
	p.inHistory += p.columns.WeightOf(i)
	return 0
}

func (p *lruK) Use(i uint32) {
	switch uses := p.uses[i]; {
	case uses == 0:
		p.links.moveToFront(mainQueue, i)
	case int64(uses)+1 >= int64(p.k) || uses+1 == 0:
		p.inHistory -= p.columns.WeightOf(i)
		p.uses[i] = 0
		p.links.moveToFront(mainQueue, i)
	default:
		p.uses[i]++
		p.links.moveToFront(history, i)
	}
}

func (p *lruK) Reweigh(i uint32, change int64) {
	if p.uses[i] != 0 {
		p.inHistory += change
	}
}

func (p *lruK) Remove(i uint32, _ bool) {
	p.Reweigh(i, -p.columns.WeightOf(i))
	p.links.unlink(i)
}

// Victim takes from history while that holds more than its share of the room.
func (p *lruK) Victim(skip uint32, room int64) uint32 {
	fromHistory, fromMain := p.links.oldest(history, skip), p.links.oldest(mainQueue, skip)
	if fromMain == 0 || fromHistory != 0 && float64(p.inHistory) > p.share*float64(room) {
		return fromHistory
	}
	return fromMain
}

func (p *lruK) Order(slots []uint32) []uint32 {
	return p.links.appendList(p.links.appendList(slots, history), mainQueue)
}

func (p *lruK) Rebuilt() {
	n := len(p.columns.Hashes)
	p.links, p.uses = p.links.resized(n), table.Resized(p.uses, n)
}

func (p *lruK) Clear() { p.links, p.uses, p.inHistory = nil, nil, 0 }
