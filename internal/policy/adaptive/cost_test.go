package adaptive

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/shardlru/shardlru/internal/engine/table"
)

func TestEntryKeepsItsCostWhenTheOriginMoves(t *testing.T) {
	s := newSim()
	s.play(2, cycle(0, 2))
	p, kept, other := s.policy, uint32(table.First), uint32(table.First+1)
	assert.Zero(t, p.CostOf(kept))
	p.Price(kept, UnknownCost, true)
	assert.Equal(t, UnknownCost, p.CostOf(kept))
	p.Price(other, CostOf(3), true)
	assert.Equal(t, CostOf(3), p.CostOf(kept), "the first known cost stands for those before it")

	origin := p.origin
	for range 20_000 {
		p.Price(other, CostOf(3e4), false)
	}
	assert.Greater(t, p.origin, origin)
	assert.Equal(t, CostOf(3), p.CostOf(kept))
	assert.Equal(t, CostOf(3e4), p.CostOf(other))
}
