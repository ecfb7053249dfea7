package gdsf_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/policy/gdsf"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestVictimsGoBySizeCostAndUses(t *testing.T) {
	c := gdsf.New(1024)
	c.Add(1, 256, 1) // 256 to the power of 7/8 is 128, so its priority is 1/128
	c.Add(2, 256, 5)
	c.Add(3, 256, 1)
	c.Add(4, 1, 1.0/32)
	assert.True(t, c.Get(3))
	assert.True(t, c.Get(3))
	assert.Equal(t, []int{1, 3, 4, 2}, c.Add(5, 1024, 1))
	assert.False(t, c.Get(3))
}

func TestOldUsesLoseToNewKeysInTheEnd(t *testing.T) {
	c := gdsf.New(2)
	c.Add(0, 1, 1)
	c.Get(0)
	c.Get(0)
	var evicted []int
	for key := 1; key <= 4; key++ {
		evicted = append(evicted, c.Add(key, 1, 1)...)
	}
	assert.Equal(t, []int{1, 2, 0}, evicted)
}

func TestOverwriteKeepsUsesAndOnlyWhatCannotFitIsRefused(t *testing.T) {
	c := gdsf.New(2)
	c.Add(1, 1, 1)
	c.Get(1)
	assert.Empty(t, c.Add(1, 1, 1))
	assert.Empty(t, c.Add(2, 1, 1))
	assert.Equal(t, []int{2}, c.Add(3, 1, 1))
	assert.Equal(t, []int{1}, c.Add(1, 3, 1))
	assert.False(t, c.Get(1))
	assert.True(t, c.Get(3))
}
