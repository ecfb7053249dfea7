package shardlru

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestNewNamesTheBadField(t *testing.T) {
	cases := map[string][]intConfig{
		"Capacity": {{}, {Capacity: -1}, {Capacity: math.MinInt64}},
		"Shards":   {{Capacity: 1, Shards: -1}, {Capacity: 1, Shards: 65537}, {Capacity: 1, Shards: math.MaxInt}},
		"Policy": {
			{Capacity: 1, Policy: LRUK(0)},
			{Capacity: 1, Policy: LRUK(-1)},
			{Capacity: 1, Policy: TwoQueue().WithHistory(0)},
			{Capacity: 1, Policy: TwoQueue().WithHistory(1)},
			{Capacity: 1, Policy: TwoQueue().WithHistory(math.NaN())},
			{Capacity: 1, Policy: LRU().WithHistory(0.5)},
			{Capacity: 1, Policy: Adaptive().WithHistory(0.5)},
		},
		"TTL":          {{Capacity: 1, TTL: -1}},
		"TTLFunc":      {{Capacity: 1, TTL: 1, TTLFunc: func(int, int) time.Duration { return 1 }}},
		"IdleTTL":      {{Capacity: 1, IdleTTL: -1}, {Shards: -1, IdleTTL: -1}},
		"RefreshAfter": {{Capacity: 1, RefreshAfter: -1}},
		"NotFoundTTL":  {{Capacity: 1, NotFoundTTL: -1}},
	}
	for field, configs := range cases {
		for _, cfg := range configs {
			c, err := New(cfg)
			require.ErrorContains(t, err, " "+field, "%+v", cfg)
			require.Nil(t, c)
		}
	}
}

func TestShardCountIsAPowerOfTwo(t *testing.T) {
	for shards, want := range map[int]int{1: 1, 2: 2, 3: 4, 16: 16, 17: 32, 65536: 65536} {
		c := build(t, intConfig{Capacity: 2, Shards: shards})
		require.Len(t, c.shards, want)
		addRange(c, 0, 3)
		require.Equal(t, 2, c.Len())
	}
	for _, capacity := range []int64{1, 255, 511, 512, 3000, 1e6, Unbounded} {
		n := len(build(t, intConfig{Capacity: capacity}).shards)
		require.Zero(t, n&(n-1))
		require.Equal(t, capacity < 512, n == 1)
	}
}

func TestExtremeSettingsWork(t *testing.T) {
	policies := []Policy{{}, LRUK(math.MaxInt), TwoQueue().WithHistory(1e-300), TwoQueue().WithHistory(0.999999), Adaptive()}
	for _, policy := range policies {
		for _, capacity := range []int64{1, 5, Unbounded - 1, Unbounded} {
			c := build(t, intConfig{
				Capacity: capacity, Policy: policy, RecordStats: true, Forecast: true,
				TTL: Forever, IdleTTL: Forever, RefreshAfter: Forever, NotFoundTTL: Forever,
			})
			for key := range 20 {
				c.Add(key, 1)
				c.Get(key)
			}
			require.EqualValues(t, min(capacity, 20), c.Len())
			requireTTL(t, c, 19, Forever)
		}
	}
}

func TestNewNamesBadSettingsOfLoading(t *testing.T) {
	_, err := New(intConfig{Capacity: 1, LoadTimeout: -1, ErrorTTL: -1, MaxRefreshes: -1, RefreshAfter: 1, RefreshFunc: func(int, int) time.Duration { return 1 }})
	for _, field := range []string{"LoadTimeout", "ErrorTTL", "MaxRefreshes", "RefreshFunc"} {
		require.ErrorContains(t, err, field)
	}
}
