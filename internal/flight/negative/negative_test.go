package negative_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/flight/negative"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	errDown = errors.New("down")
	absence negative.Failure
)

func TestEachKindIsBoundedAndSweptInOrder(t *testing.T) {
	var c negative.Cache[int]
	limit := negative.Limit{Keys: 3, Pool: new(negative.Pool), PoolBytes: 100}
	for key := range 5 {
		c.Add(key, absence, int64(100+key), limit)
		c.Add(10+key, negative.Measure(errDown), int64(50+key), limit)
	}
	c.Add(14, absence, 105, limit)
	require.ElementsMatch(t, []int{3, 4, 12, 13, 14}, slices.Collect(c.Keys))

	found, failure := c.Get(12, 51)
	require.True(t, found)
	require.Equal(t, errDown, failure)
	found, _ = c.Get(12, 52)
	require.False(t, found)

	require.EqualValues(t, 52, c.NextDue())
	c.Sweep(104, 3)
	require.ElementsMatch(t, []int{4, 14}, slices.Collect(c.Keys))
	c.Sweep(104, 3)
	require.EqualValues(t, 105, c.NextDue())
	c.Remove(14)
	require.True(t, c.Empty())
	require.Equal(t, clock.Never, c.NextDue())
}

func TestStringsCountWhereverTheyAreInAKey(t *testing.T) {
	type parts struct {
		n     int
		names [2]string
	}
	long := strings.Repeat("x", 100)
	for _, key := range []func(n byte) any{
		func(n byte) any { return long[1:] + string(n) },
		func(n byte) any { return parts{int(n), [2]string{long[:40], long[40:]}} },
		func(n byte) any { return [100]byte{n} },
	} {
		var c negative.Cache[any]
		pool := new(negative.Pool)
		c.Add(key(0), absence, 1, negative.Limit{Keys: 10, Pool: pool, PoolBytes: 99})
		require.True(t, c.Empty())
		for n := range byte(10) {
			c.Add(key(n), absence, 1, negative.Limit{Keys: 10, Pool: pool, PoolBytes: 250})
		}
		require.ElementsMatch(t, []any{key(8), key(9)}, slices.Collect(c.Keys))
	}
}

func TestCacheKeepsItsOwnBytesWhenOthersHaveFilledThePool(t *testing.T) {
	var greedy, late negative.Cache[int]
	limit := negative.Limit{Keys: 100, Pool: new(negative.Pool), PoolBytes: 40, OwnBytes: 8}
	fill := func(c *negative.Cache[int]) int {
		for key := range 50 {
			c.Add(key, negative.Measure(errDown), 1, limit)
		}
		return len(slices.Collect(c.Keys))
	}
	require.Equal(t, []int{10, 2}, []int{fill(&greedy), fill(&late)})
	greedy.Clear()
	require.Equal(t, 10, fill(&late))
}

func TestNewcomerGetsInThoughEveryRecordIsInUse(t *testing.T) {
	var c negative.Cache[int]
	limit := negative.Limit{Keys: 3, Pool: new(negative.Pool)}
	for _, key := range []int{1, 2, 3, 1, 4} {
		if !c.Absent(key, 0) {
			c.Add(key, absence, 1, limit)
		}
		_, _ = c.Get(key, 0)
	}
	require.ElementsMatch(t, []int{1, 3, 4}, slices.Collect(c.Keys))
}

type pointerError struct{ text string }

func (e *pointerError) Error() string { return e.text }

func TestMeasureSurvivesANilPointer(t *testing.T) {
	require.NotPanics(t, func() { negative.Measure((*pointerError)(nil)) })
}
