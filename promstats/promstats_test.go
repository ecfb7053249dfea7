package promstats_test

import (
	"math"
	"testing"
	"testing/synctest"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/metricstest"
	"github.com/shardlru/shardlru/promstats"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// scrape maps each series, as its type, name and label values, to its value.
func scrape(t *testing.T, collectors ...prometheus.Collector) map[string]float64 {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(collectors...)
	families, err := registry.Gather()
	require.NoError(t, err)
	series := map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			id := family.GetType().String() + " " + family.GetName()
			for _, label := range m.GetLabel() {
				id += " " + label.GetName() + "=" + label.GetValue()
			}
			series[id] = m.GetCounter().GetValue() + m.GetGauge().GetValue()
		}
	}
	return series
}

func newCache(t *testing.T, capacity int64) *shardlru.Cache[int, int] {
	cache, err := shardlru.New(shardlru.Config[int, int]{Capacity: capacity, RecordStats: true, Forecast: true})
	require.NoError(t, err)
	return cache
}

func TestEachMetricHasItsOwnFigure(t *testing.T) {
	want := map[string]float64{
		"COUNTER shardlru_hits_total cache=c":                  1,
		"COUNTER shardlru_misses_total cache=c":                99,
		"COUNTER shardlru_stale_hits_total cache=c":            14,
		"COUNTER shardlru_removals_total cache=c":              15,
		"COUNTER shardlru_loads_abandoned_total cache=c":       16,
		"GAUGE shardlru_loading cache=c":                       17,
		"COUNTER shardlru_evictions_total cache=c":             3,
		"COUNTER shardlru_expirations_total cache=c":           4,
		"COUNTER shardlru_rejections_total cache=c":            5,
		"COUNTER shardlru_loads_total cache=c":                 6,
		"COUNTER shardlru_load_errors_total cache=c":           7,
		"COUNTER shardlru_load_duration_seconds_total cache=c": 8.5,
		"COUNTER shardlru_refreshes_total cache=c":             11,
		"COUNTER shardlru_refresh_errors_total cache=c":        12,
		"COUNTER shardlru_remembered_total cache=c":            13,
		"GAUGE shardlru_entries cache=c":                       9,
		"GAUGE shardlru_weight cache=c":                        10,
		"GAUGE shardlru_capacity cache=c":                      100,
		"GAUGE shardlru_forecast_hit_ratio cache=c scale=0.25": 0.1,
		"GAUGE shardlru_forecast_hit_ratio cache=c scale=0.5":  0.2,
		"GAUGE shardlru_forecast_hit_ratio cache=c scale=1":    0.3,
		"GAUGE shardlru_forecast_hit_ratio cache=c scale=2":    0.4,
		"GAUGE shardlru_forecast_hit_ratio cache=c scale=4":    0.5,
		"GAUGE shardlru_forecast_capacity cache=c scale=0.25":  25,
		"GAUGE shardlru_forecast_capacity cache=c scale=0.5":   50,
		"GAUGE shardlru_forecast_capacity cache=c scale=1":     100,
		"GAUGE shardlru_forecast_capacity cache=c scale=2":     200,
		"GAUGE shardlru_forecast_capacity cache=c scale=4":     400,
	}
	for i, scale := range []string{"0.25", "0.5", "1", "2", "4"} {
		want["COUNTER shardlru_forecast_hits_total cache=c scale="+scale] = float64(10 + 10*i)
		want["COUNTER shardlru_forecast_lookups_total cache=c scale="+scale] = 100
	}
	require.Equal(t, want, scrape(t, promstats.NewCollector("c", metricstest.Fixed{})))
}

func TestAGateHasItsOwnFigures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		collector := promstats.NewGateCollector("db", metricstest.BusyGate(t))
		require.Equal(t, map[string]float64{
			"GAUGE shardlru_gate_running gate=db":         1,
			"GAUGE shardlru_gate_waiting gate=db":         2,
			"COUNTER shardlru_gate_calls_total gate=db":   3,
			"COUNTER shardlru_gate_keys_total gate=db":    4,
			"COUNTER shardlru_gate_refused_total gate=db": 5,
		}, scrape(t, collector))
		problems, err := testutil.CollectAndLint(collector)
		require.NoError(t, err)
		require.Empty(t, problems)
	})
}

func TestMetricsPassPromlint(t *testing.T) {
	problems, err := testutil.CollectAndLint(promstats.NewCollector("c", metricstest.Fixed{}))
	require.NoError(t, err)
	require.Empty(t, problems)
}

func TestCachesShareARegistry(t *testing.T) {
	tiny, unbounded := newCache(t, 1), newCache(t, shardlru.Unbounded)
	tiny.Get(1)
	series := scrape(t, promstats.NewCollector("tiny", tiny), promstats.NewCollector("unbounded", unbounded))

	require.Equal(t, 1.0, series["COUNTER shardlru_misses_total cache=tiny"])
	require.Equal(t, 4.0, series["GAUGE shardlru_forecast_capacity cache=tiny scale=4"])
	require.Zero(t, series["COUNTER shardlru_misses_total cache=unbounded"])
	require.Equal(t, math.Inf(1), series["GAUGE shardlru_capacity cache=unbounded"])
	require.NotContains(t, series, "GAUGE shardlru_forecast_hit_ratio cache=unbounded scale=1")
}

func TestRepeatedOrInvalidNamesDoNotRegister(t *testing.T) {
	registry := prometheus.NewRegistry()
	require.NoError(t, registry.Register(promstats.NewCollector("c", metricstest.Fixed{})))
	require.ErrorAs(t, registry.Register(promstats.NewCollector("c", metricstest.Fixed{})), new(prometheus.AlreadyRegisteredError))
	require.Error(t, registry.Register(promstats.NewCollector("\xff", metricstest.Fixed{})))
}
