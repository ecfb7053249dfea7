package shardlru

import (
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// fixtureValue is spelled out in testdata/v1.snapshot, so it must not change.
type fixtureValue struct {
	Name   string
	Count  *int
	Scores map[string][]float64
	Digest [2]byte
	At     time.Time
	Extra  any
	Next   *fixtureValue
}

// Every release must open this file, so never write it again. It was saved when
// synctest's clock starts, by a cache with a TTL of an hour, an IdleTTL of 30
// minutes and a RefreshAfter of 20.
func TestVersion1SnapshotOpens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		elapse(10 * time.Minute)
		c := build(t, Config[string, *fixtureValue]{Capacity: 10, IdleTTL: 2 * time.Hour})
		require.NoError(t, c.RestoreFile("testdata/v1.snapshot"))

		require.Equal(t, []string{"full", "nil", "forever"}, slices.Collect(c.Keys()))
		require.Equal(t, map[string]*fixtureValue{
			"full": {
				Name: "né", Count: new(int), Scores: map[string][]float64{"a": {1.5}}, Digest: [2]byte{1, 255},
				At: time.Date(2025, 6, 1, 12, 0, 0, 0, time.UTC), Extra: []string{"x"}, Next: &fixtureValue{Name: "next"},
			},
			"nil":     nil,
			"forever": {},
		}, maps.Collect(c.All()))

		left := func(key string) time.Duration {
			d, _ := c.TTL(key)
			return d
		}
		require.Equal(t, 20*time.Minute, left("full"))
		c.Get("full")
		c.Get("forever")
		require.Equal(t, 50*time.Minute, left("full"))
		require.Equal(t, 2*time.Hour, left("forever"))
	})
}
