package redistier

import (
	"context"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/redis/rueidis"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
)

// BenchmarkLocalHit reads 1,024 small structs in turn, on one goroutine.
func BenchmarkLocalHit(b *testing.B) {
	s, ctx := start(b), b.Context()
	cfg := config[user](s.Addr)
	cfg.Local.Capacity = 1 << 16
	tier := open(b, cfg)
	timed, err := shardlru.New(cfg.Local)
	require.NoError(b, err)
	defer timed.Close()
	cfg.Local.TTL = 0
	untimed, err := shardlru.New(cfg.Local)
	require.NoError(b, err)
	client, err := rueidis.NewClient(cfg.Redis)
	require.NoError(b, err)
	defer client.Close()

	var keys, names [1024]string
	for i := range keys {
		keys[i] = "user:" + strconv.Itoa(i)
		names[i] = prefix + keys[i]
		value := user{ID: i, Name: "Ada Lovelace"}
		require.NoError(b, tier.Add(ctx, keys[i], value))
		timed.Add(keys[i], value)
		untimed.Add(keys[i], value)
	}
	run := func(name string, get func(i int) user) {
		b.Run(name, func(b *testing.B) {
			for i := range keys {
				require.Equal(b, i, get(i).ID)
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				get(i % len(keys))
			}
		})
	}
	run("TierGet", func(i int) user {
		value, _, _ := tier.Get(ctx, keys[i])
		return value
	})
	run("TierGetOrLoad", func(i int) user {
		value, _ := tier.GetOrLoad(ctx, keys[i], func(context.Context, string) (user, error) { return user{}, errBoom })
		return value
	})
	run("PlainGet", func(i int) user {
		value, _ := timed.Get(keys[i])
		return value
	})
	run("PlainGetNoTTL", func(i int) user {
		value, _ := untimed.Get(keys[i])
		return value
	})
	run("DoCacheAndDecode", func(i int) (value user) {
		_ = client.DoCache(ctx, client.B().Get().Key(names[i]).Cache(), time.Hour).DecodeJSON(&value)
		return value
	})
}

// BenchmarkInvalidation times from the call of Add on one tier until OnEvict on
// another, which is just after its copy is gone.
func BenchmarkInvalidation(b *testing.B) {
	s, dropped := start(b), make(chan time.Time, 1)
	writer := s.tier()
	reader := s.tier(func(cfg *Config[string]) {
		cfg.Local.OnEvict = func(string, string, shardlru.Reason) { dropped <- time.Now() }
	})
	require.NoError(b, writer.Add(b.Context(), "k", "v"))
	var delays []time.Duration
	for b.Loop() {
		warm(b, reader, "k", "v")
		began := time.Now()
		require.NoError(b, writer.Add(b.Context(), "k", "v"))
		delays = append(delays, receive(b, dropped).Sub(began))
	}
	slices.Sort(delays)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(delays[len(delays)/2].Microseconds()), "p50-µs")
	b.ReportMetric(float64(delays[len(delays)*99/100].Microseconds()), "p99-µs")
}
