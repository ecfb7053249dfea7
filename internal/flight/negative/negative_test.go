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

var errDown = errors.New("down")

func TestEachKindIsBoundedAndSweptInOrder(t *testing.T) {
	var c negative.Cache[int]
	limit := negative.Limit{Keys: 3}
	for key := range 5 {
		c.Add(key, nil, int64(100+key), limit)
		c.Add(10+key, errDown, int64(50+key), limit)
	}
	c.Add(14, nil, 105, limit)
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
		c.Add(key(0), nil, 1, negative.Limit{Keys: 10, KeyBytes: 99})
		require.True(t, c.Empty())
		for n := range byte(10) {
			c.Add(key(n), nil, 1, negative.Limit{Keys: 10, KeyBytes: 250})
		}
		require.ElementsMatch(t, []any{key(8), key(9)}, slices.Collect(c.Keys))
	}
}
