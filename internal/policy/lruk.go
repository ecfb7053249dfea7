package policy

import (
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/engine/table"
)

// LRU-K keeps new entries in a history queue, and promotes an entry to the main
// queue on its k-th use. Both are in LRU order. History gives room while it holds
// more than its share of the whole cache, and main does otherwise.
const (
	mainQueue = iota
	history
)

type lruKFamily struct {
	clock     ageClock
	k         int
	share     float64
	capacity  atomic.Int64
	inHistory atomic.Int64 // the weight of all histories, as far as the shards have told
}

func (f *lruKFamily) New(columns *table.Columns) Policy {
	return &lruK{recency: recency{clock: &f.clock, columns: columns}, family: f}
}

// giver returns the queue that should give room, counting untold weight in history.
func (f *lruKFamily) giver(untold int64) uint32 {
	if float64(f.inHistory.Load()+untold) > f.share*float64(f.capacity.Load()) {
		return history
	}
	return mainQueue
}

// Worth puts every entry of the queue that gives room below those of the other.
func (f *lruKFamily) Worth(c Candidate) int32 {
	worth := f.clock.worth(uint32(c))
	if uint32(c>>32&1) != f.giver(0) {
		worth += 1 << 20
	}
	return worth
}

type lruK struct {
	recency
	family    *lruKFamily
	uses      []uint32 // of each entry in history; 0 in the main queue
	inHistory int64    // the weight of this shard's history
	told      int64    // what the family takes that to be
}

func (p *lruK) queueOf(i uint32) uint32 { return min(p.uses[i], history) }

// addHistory tells the family only of large changes, to keep shared writes rare.
func (p *lruK) addHistory(change int64) {
	p.inHistory += change
	if untold := p.inHistory - p.told; max(untold, -untold) > p.inHistory/32 {
		p.tell()
	}
}

func (p *lruK) tell() {
	if p.told != p.inHistory {
		p.family.inHistory.Add(p.inHistory - p.told)
		p.told = p.inHistory
	}
}

func (p *lruK) Insert(i uint32) uint32 {
	p.insert(history, i)
	p.uses[i] = 1
	p.addHistory(p.columns.WeightOf(i))
	return 0
}

func (p *lruK) Use(i uint32) {
	switch uses := p.uses[i]; {
	case uses == 0:
	case int64(uses)+1 >= int64(p.family.k) || uses+1 == 0:
		p.addHistory(-p.columns.WeightOf(i))
		p.uses[i] = 0
	default:
		p.uses[i]++
	}
	p.use(p.queueOf(i), i)
}

func (p *lruK) Reweigh(i uint32, change int64) {
	if p.uses[i] != 0 {
		p.addHistory(change)
	}
}

func (p *lruK) Remove(i uint32, _ bool) {
	p.Reweigh(i, -p.columns.WeightOf(i))
	p.links.unlink(i)
}

func (p *lruK) Victim(skip uint32) uint32 {
	giver := p.family.giver(p.inHistory - p.told)
	if i := p.links.oldest(giver, skip); i != 0 {
		return i
	}
	return p.links.oldest(giver^1, skip)
}

// Candidate first tells the family all, so that Worth agrees with Victim.
func (p *lruK) Candidate(i uint32) Candidate {
	p.tell()
	return Candidate(2|p.queueOf(i))<<32 | Candidate(p.lastUse(i))
}

func (p *lruK) Resize(capacity int64) { p.family.capacity.Store(capacity) }

func (p *lruK) Order(slots []uint32) []uint32 {
	return p.links.appendList(p.links.appendList(slots, history), mainQueue)
}

func (p *lruK) Rebuilt(moves table.Moves) {
	p.recency.Rebuilt(moves)
	p.uses = table.Moved(p.uses, moves, len(p.links))
}

func (p *lruK) Clear() {
	p.recency.Clear()
	p.uses, p.inHistory = nil, 0
	p.tell()
}
