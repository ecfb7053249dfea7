package otelstats_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/metric/noop"
	sdk "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/metricstest"
	"github.com/shardlru/shardlru/otelstats"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// newMeter returns a meter of the SDK. collect maps each of its series, as its type, name, unit
// and attributes, to its value.
func newMeter(t *testing.T) (meter metric.Meter, collect func() map[string]float64) {
	reader := sdk.NewManualReader()
	return sdk.NewMeterProvider(sdk.WithReader(reader)).Meter("test"), func() map[string]float64 {
		var data metricdata.ResourceMetrics
		require.NoError(t, reader.Collect(context.Background(), &data))
		series := map[string]float64{}
		for _, scope := range data.ScopeMetrics {
			for _, m := range scope.Metrics {
				require.NotEmpty(t, m.Description)
				addSeries[int64](series, m)
				addSeries[float64](series, m)
			}
		}
		return series
	}
}

func addSeries[N int64 | float64](series map[string]float64, m metricdata.Metrics) {
	kind, points := "", []metricdata.DataPoint[N]{}
	switch data := m.Data.(type) {
	case metricdata.Gauge[N]:
		kind, points = "gauge", data.DataPoints
	case metricdata.Sum[N]:
		kind, points = map[bool]string{true: "counter", false: "updown"}[data.IsMonotonic], data.DataPoints
	}
	for _, p := range points {
		series[fmt.Sprintf("%s %s %s %s", kind, m.Name, m.Unit, p.Attributes.Encoded(attribute.DefaultEncoder()))] = float64(p.Value)
	}
}

func TestEachInstrumentHasItsOwnFigure(t *testing.T) {
	meter, collect := newMeter(t)
	_, err := otelstats.Register(meter, "c", metricstest.Fixed{})
	require.NoError(t, err)
	want := map[string]float64{}
	for series, value := range map[string]float64{
		"counter shardlru.cache.hits {lookup}":              1,
		"counter shardlru.cache.misses {lookup}":            99,
		"counter shardlru.cache.evictions {entry}":          3,
		"counter shardlru.cache.expirations {entry}":        4,
		"counter shardlru.cache.rejections {entry}":         5,
		"counter shardlru.cache.loads {load}":               6,
		"counter shardlru.cache.load.errors {load}":         7,
		"counter shardlru.cache.load.time s":                8.5,
		"updown shardlru.cache.entry.count {entry}":         9,
		"updown shardlru.cache.weight.usage {weight}":       10,
		"updown shardlru.cache.weight.limit {weight}":       100,
		"counter shardlru.cache.refreshes {load}":           11,
		"counter shardlru.cache.refresh.errors {load}":      12,
		"counter shardlru.cache.remembered_misses {lookup}": 13,
		"counter shardlru.cache.stale_hits {lookup}":        14,
		"counter shardlru.cache.removals {entry}":           15,
		"counter shardlru.cache.load.abandoned {load}":      16,
		"updown shardlru.cache.load.active {load}":          17,
	} {
		want[series+" shardlru.cache.name=c"] = value
	}
	for i, scale := range []string{"0.25", "0.5", "1", "2", "4"} {
		attributes := " shardlru.cache.forecast.scale=" + scale + ",shardlru.cache.name=c"
		want["counter shardlru.cache.forecast.hits {lookup}"+attributes] = float64(10 + 10*i)
		want["counter shardlru.cache.forecast.lookups {lookup}"+attributes] = 100
		want["gauge shardlru.cache.forecast.hit_ratio 1"+attributes] = float64(1+i) / 10
		want["updown shardlru.cache.forecast.weight.limit {weight}"+attributes] = float64(int(25) << i)
	}
	require.Equal(t, want, collect())
}

func TestAGateHasItsOwnFigures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		meter, collect := newMeter(t)
		_, err := otelstats.RegisterGate(meter, "db", metricstest.BusyGate(t))
		require.NoError(t, err)
		require.Equal(t, map[string]float64{
			"updown shardlru.gate.call.active {call} shardlru.gate.name=db":   1,
			"updown shardlru.gate.load.pending {load} shardlru.gate.name=db":  2,
			"counter shardlru.gate.calls {call} shardlru.gate.name=db":        3,
			"counter shardlru.gate.keys {key} shardlru.gate.name=db":          4,
			"counter shardlru.gate.load.refused {load} shardlru.gate.name=db": 5,
		}, collect())
	})
}

func TestCachesShareAMeterUntilTheyAreUnregistered(t *testing.T) {
	meter, collect := newMeter(t)
	unbounded := shardlru.Must(shardlru.New(shardlru.Config[int, string]{Capacity: shardlru.Unbounded, RecordStats: true, Forecast: true}))
	unbounded.Get(1)
	first, err := otelstats.Register(meter, "first", metricstest.Fixed{})
	require.NoError(t, err)
	_, err = otelstats.Register(meter, "second", unbounded)
	require.NoError(t, err)
	const misses = "counter shardlru.cache.misses {lookup} shardlru.cache.name="
	require.Equal(t, []float64{99, 1}, []float64{collect()[misses+"first"], collect()[misses+"second"]})

	require.NoError(t, first.Unregister())
	require.Contains(t, collect(), misses+"second")
	for series := range collect() {
		require.NotRegexp(t, "first|forecast|limit", series)
	}
}

func TestBadArgumentsAreNamed(t *testing.T) {
	meter := noop.Meter{}
	_, err := otelstats.Register(nil, "c", metricstest.Fixed{})
	require.ErrorContains(t, err, "meter is nil")
	_, err = otelstats.Register(meter, "c", nil)
	require.ErrorContains(t, err, "source is nil")
	_, err = otelstats.RegisterGate(meter, "db", nil)
	require.ErrorContains(t, err, "gate is nil")
	_, err = otelstats.Register(meter, "\xff", metricstest.Fixed{})
	require.ErrorContains(t, err, "not valid UTF-8")
	_, err = otelstats.Register(meter, "c", metricstest.Fixed{})
	require.NoError(t, err)
}
