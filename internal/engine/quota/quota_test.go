package quota

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/internal/policy"
)

// byNumber is a policy under which a candidate is worth its own number.
type byNumber struct{ policy.Family }

func (byNumber) Worth(c policy.Candidate) int32 { return int32(c) }

func newQuota(capacity int64, shards int) *Quota {
	q := new(Quota)
	q.Init(shards, byNumber{})
	q.Resize(capacity)
	return q
}

func TestTakeStopsAtTheCapacity(t *testing.T) {
	q := newQuota(10, 4)
	r := Reservation{Weight: q.Take(7)}
	require.Equal(t, []int64{3, 0, 10}, []int64{q.Take(7), q.Take(1), q.Used()})
	q.Release(&r)
	require.EqualValues(t, 3, q.Used())
	require.Zero(t, r)
}

func TestFillKeepsNoSurplus(t *testing.T) {
	q := newQuota(10, 4)
	r := Reservation{Weight: q.Take(9)}
	require.True(t, q.Fill(&r, 2))
	require.Equal(t, []int64{2, 2}, []int64{r.Weight, q.Used()})
}

func TestLeastPassesOverEmptyShardsAndTheAsker(t *testing.T) {
	q := newQuota(10, 256)
	least, _ := q.Least(0, -1, 16)
	require.EqualValues(t, None, least.Worth)
	q.Publish(7, 1)
	q.Publish(9, 3)
	q.Publish(3, 2)
	least, _ = q.Least(100, 7, 16)
	require.Equal(t, Offer{3, 2}, least)
}

func TestSearchesGoRoundEveryShard(t *testing.T) {
	const compared, shards = 16, 64
	for worst := range shards {
		q := newQuota(10, shards)
		for shard := range shards {
			q.Publish(shard, 5)
		}
		q.Publish(worst, 1)
		found := 0
		for n, from := 0, 0; n < 4; n++ {
			var least Offer
			if least, from = q.Least(from, -1, compared); least.Shard == worst && least.Worth == 1 {
				found++
			}
		}
		require.Equal(t, 1, found)
	}
}

func TestOnlyOneWriterKeepsItsRoomWhileItWaits(t *testing.T) {
	q := newQuota(10, 1)
	var wg sync.WaitGroup
	for _, r := range []Reservation{{Weight: q.Take(5)}, {Weight: q.Take(5)}} {
		wg.Go(func() {
			for !q.Fill(&r, 10) {
				q.AwaitTurn(&r)
			}
			assert.EqualValues(t, 10, q.Used())
			q.Release(&r)
		})
	}
	wg.Wait()
	require.Zero(t, q.Used())
}
