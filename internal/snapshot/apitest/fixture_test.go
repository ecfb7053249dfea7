package shardlru

import (
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// fixtureValue is spelled out in the files in the root's testdata, so it must not change.
type fixtureValue struct {
	Name   string
	Count  *int
	Scores map[string][]float64
	Digest [2]byte
	At     time.Time
	Extra  any
	Next   *fixtureValue
}

// Every release must open these files, so never write them again. Each was saved
// when synctest's clock starts, by a cache with a TTL of an hour, an IdleTTL of 30
// minutes and a RefreshAfter of 20.
func TestVersion1SnapshotsOpen(t *testing.T) {
	requireFixtureOpens(t, "v1.snapshot", nil, []string{"x"}) // from gob's own Encoder, with Zeros
	requireFixtureOpens(t, "v1.snapshot", shardlru.JSON[*fixtureValue]{}, []string{"x"})
	requireFixtureOpens(t, "v1-no-zeros.snapshot", nil, []string{"x"})
	requireFixtureOpens(t, "v1-json.snapshot", shardlru.JSON[*fixtureValue]{}, []any{"x"})
}

func requireFixtureOpens(t *testing.T, name string, codec shardlru.Codec[*fixtureValue], extra any) {
	synctest.Test(t, func(t *testing.T) {
		cachetest.Elapse(10 * time.Minute)
		c := cachetest.Build(t, shardlru.Config[string, *fixtureValue]{Capacity: 10, IdleTTL: 2 * time.Hour, Codec: codec})
		require.NoError(t, c.RestoreFile("../../../testdata/"+name))

		require.Equal(t, []string{"full", "nil", "forever"}, slices.Collect(c.Keys()))
		require.Equal(t, map[string]*fixtureValue{
			"full": {
				Name: "né", Count: new(int), Scores: map[string][]float64{"a": {1.5}}, Digest: [2]byte{1, 255},
				At: time.Date(2025, 6, 1, 12, 0, 0, 0, time.UTC), Extra: extra, Next: &fixtureValue{Name: "next"},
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
