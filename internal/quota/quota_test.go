package quota

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func newQuota(capacity int64, shards int) *Quota {
	q := new(Quota)
	q.Init(shards)
	q.Resize(capacity)
	return q
}

func TestTakeStopsAtTheCapacity(t *testing.T) {
	q := newQuota(10, 4)
	r := Reservation{Held: q.Take(7)}
	require.Equal(t, []int64{3, 0, 10}, []int64{q.Take(7), q.Take(1), q.Used()})
	q.Release(&r)
	require.EqualValues(t, 3, q.Used())
	require.Zero(t, r)
}

func TestShardThatIsShortOfItsShareKeepsItsEntries(t *testing.T) {
	q := newQuota(400, 4)
	require.True(t, q.MayEvict(100, 1))
	require.False(t, q.MayEvict(50, 1))
}
