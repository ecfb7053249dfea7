package metrics

import (
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
	"github.com/shardlru/shardlru/internal/forecast"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// requireEachFieldShows checks that each field of an S changes exactly one of its values.
func requireEachFieldShows[S any](t *testing.T, values func(S) []float64) {
	var zero S
	for i := range reflect.TypeFor[S]().NumField() {
		var stats S
		field := reflect.ValueOf(&stats).Elem().Field(i)
		field.Set(reflect.ValueOf(1).Convert(field.Type()))
		changed := 0
		for n, value := range values(stats) {
			if value != values(zero)[n] {
				changed++
			}
		}
		require.Equal(t, 1, changed, reflect.TypeFor[S]().Field(i).Name)
	}
}

func TestEveryStatisticIsExported(t *testing.T) {
	c := cachetest.Build(t, cachetest.Config{Capacity: 1})
	requireEachFieldShows(t, func(s shardlru.Stats) []float64 { return valuesOf(cacheFigures, cacheReading{s, c}) })
	requireEachFieldShows(t, func(s backend.Stats) []float64 { return valuesOf(gateFigures, s) })
}

// hidden is a user's Source, which does not embed its cache.
type hidden struct{ Source }

// After a quiet spell the working set doubles. The lifetime forecast hardly moves.
func TestTheForecastsCountersGiveRecentTraffic(t *testing.T) {
	for _, budget := range []bool{false, true} {
		c := cachetest.Build(t, cachetest.Config{Capacity: 100, Shards: 1, RecordStats: !budget, Forecast: true})
		reader, rng := forecastReader{cache: c}, rand.New(rand.NewPCG(1, 2))
		if !budget {
			reader.cache = hidden{c}
		}
		serve := func(lookups, keys int) []scaleReading {
			for range lookups {
				c.GetOrAdd(rng.IntN(keys), 1)
			}
			return reader.read()
		}
		serve(10_000, 100)
		before := serve(1000, 200)
		if budget { // this rewrites the lifetime forecast
			require.NoError(t, c.Resize(70))
			require.NoError(t, c.Resize(100))
		}
		after := serve(2000, 200)
		require.Greater(t, after[2].HitRatio, 0.7)
		for i, want := range []float64{0.125, 0.25, 0.5, 1, 1} {
			require.InDelta(t, want, float64(after[i].hits-before[i].hits)/float64(after[i].lookups-before[i].lookups), 0.06, Scales[i])
		}
	}
}

func TestTheForecastsCountersNeverFallOrPassTheLookups(t *testing.T) {
	var f forecastReader
	for i, step := range []struct {
		estimate float64
		want     uint64
	}{{5, 5}, {2, 5}, {9, 9}, {25, 19}, {25, 25}, {-1000, 25}, {-992, 25}, {-984, 31}} {
		f.advance(forecast.Tally{Lookups: 10 * uint64(i+1), Hits: [5]float64{step.estimate}})
		require.Equal(t, step.want, f.hits[0], "step %d", i)
	}
}
