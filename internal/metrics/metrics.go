// Package metrics lists the figures that promstats and otelstats export, and reads them. So the
// two always have the same, each under the names of its own conventions.
//
// Those modules may be built with a later root module than their own, so what they use of this
// package must stay compatible.
package metrics

import (
	"math"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
)

// A Kind says how a metric's values behave.
type Kind uint8

// The kinds.
const (
	Counter Kind = iota // a total, which never falls
	Level               // an amount now, which makes sense summed over processes
	Gauge               // a value now, which does not
)

// A Metric describes one figure.
type Metric struct {
	Prometheus string // its name there, after shardlru_
	OTel       string // its name in OpenTelemetry, after shardlru.
	Kind       Kind
	Unit       string // as OpenTelemetry writes it
	Help       string
}

// A Set is the metrics of one cache or gate.
type Set struct {
	Metrics []Metric
	Scaled  []Metric // those that have one value for each of Scales

	// Read returns a value for each of Metrics. For each of Scales it returns those of
	// Scaled, or none while there is no forecast. It is safe for concurrent use.
	Read func() (values []float64, scaled [][]float64)
}

// Scales are the multiples of the capacity that the forecast covers. They label its series, as
// capacities would start new ones at each Resize, and those of a tiny cache round to one number.
var Scales = [...]string{"0.25", "0.5", "1", "2", "4"}

// A Source is a cache.
type Source interface {
	Stats() shardlru.Stats
	Len() int
	Weight() int64
	Capacity() int64
	Forecast() []shardlru.Estimate
}

// A figure is a Metric, and how to get its value from a reading.
type figure[R any] struct {
	Metric
	value func(R) float64
}

type cacheReading struct {
	shardlru.Stats
	Source
}

var cacheFigures = []figure[cacheReading]{
	{Metric{"hits_total", "cache.hits", Counter, "{lookup}", "Lookups that found their key."},
		func(r cacheReading) float64 { return float64(r.Hits) }},
	{Metric{"misses_total", "cache.misses", Counter, "{lookup}", "Lookups that did not find their key."},
		func(r cacheReading) float64 { return float64(r.Misses) }},
	{Metric{"stale_hits_total", "cache.stale_hits", Counter, "{lookup}", "Hits that were past their refresh time."},
		func(r cacheReading) float64 { return float64(r.StaleHits) }},
	{Metric{"remembered_total", "cache.remembered_misses", Counter, "{lookup}", "Misses that a remembered absence or error answered."},
		func(r cacheReading) float64 { return float64(r.Remembered) }},
	{Metric{"evictions_total", "cache.evictions", Counter, "{entry}", "Values pushed out to make room."},
		func(r cacheReading) float64 { return float64(r.Evictions) }},
	{Metric{"expirations_total", "cache.expirations", Counter, "{entry}", "Values that expired."},
		func(r cacheReading) float64 { return float64(r.Expirations) }},
	{Metric{"removals_total", "cache.removals", Counter, "{entry}", "Values that a call removed."},
		func(r cacheReading) float64 { return float64(r.Removals) }},
	{Metric{"rejections_total", "cache.rejections", Counter, "{entry}", "Values that the cache declined to store."},
		func(r cacheReading) float64 { return float64(r.Rejections) }},
	{Metric{"loads_total", "cache.loads", Counter, "{load}", "Loader calls that ended or timed out, refreshes included."},
		func(r cacheReading) float64 { return float64(r.Loads) }},
	{Metric{"load_errors_total", "cache.load.errors", Counter, "{load}", "Loader calls that failed, other than by ErrNotFound."},
		func(r cacheReading) float64 { return float64(r.LoadErrors) }},
	{Metric{"loads_abandoned_total", "cache.load.abandoned", Counter, "{load}", "Loader calls that were cancelled because their callers had left."},
		func(r cacheReading) float64 { return float64(r.LoadsAbandoned) }},
	{Metric{"load_duration_seconds_total", "cache.load.time", Counter, "s", "Time spent in loader calls."},
		func(r cacheReading) float64 { return r.LoadTime.Seconds() }},
	{Metric{"loading", "cache.load.active", Level, "{load}", "Loader calls that are running."},
		func(r cacheReading) float64 { return float64(r.Loading) }},
	{Metric{"refreshes_total", "cache.refreshes", Counter, "{load}", "Loader calls that ran in the background, for a stale hit."},
		func(r cacheReading) float64 { return float64(r.Refreshes) }},
	{Metric{"refresh_errors_total", "cache.refresh.errors", Counter, "{load}", "Refreshes that failed, other than by ErrNotFound."},
		func(r cacheReading) float64 { return float64(r.RefreshErrors) }},
	{Metric{"entries", "cache.entry.count", Level, "{entry}", "Entries in the cache."},
		func(r cacheReading) float64 { return float64(r.Len()) }},
	{Metric{"weight", "cache.weight.usage", Level, "{weight}", "Total weight of the entries."},
		func(r cacheReading) float64 { return float64(r.Weight()) }},
	{Metric{"capacity", "cache.weight.limit", Level, "{weight}", "Bound on the total weight."},
		func(r cacheReading) float64 { return bound(r.Capacity()) }},
}

var forecastFigures = []figure[scaleReading]{
	{Metric{"forecast_hits_total", "cache.forecast.hits", Counter, "{lookup}", "Lookups that would have hit at scale times the capacity."},
		func(r scaleReading) float64 { return float64(r.hits) }},
	{Metric{"forecast_lookups_total", "cache.forecast.lookups", Counter, "{lookup}", "Lookups that the forecast covers."},
		func(r scaleReading) float64 { return float64(r.lookups) }},
	{Metric{"forecast_hit_ratio", "cache.forecast.hit_ratio", Gauge, "1", "Hit ratio that the lookups so far would have had at scale times the capacity."},
		func(r scaleReading) float64 { return r.HitRatio }},
	{Metric{"forecast_capacity", "cache.forecast.weight.limit", Level, "{weight}", "Capacity that the forecast at this scale stands for."},
		func(r scaleReading) float64 { return bound(r.Capacity) }},
}

var gateFigures = []figure[backend.Stats]{
	{Metric{"gate_running", "gate.call.active", Level, "{call}", "Calls of the back end that are running."},
		func(s backend.Stats) float64 { return float64(s.Running) }},
	{Metric{"gate_waiting", "gate.load.pending", Level, "{load}", "Loads that wait for a call."},
		func(s backend.Stats) float64 { return float64(s.Waiting) }},
	{Metric{"gate_calls_total", "gate.calls", Counter, "{call}", "Calls of the back end that have started."},
		func(s backend.Stats) float64 { return float64(s.Calls) }},
	{Metric{"gate_keys_total", "gate.keys", Counter, "{key}", "Keys that those calls asked for."},
		func(s backend.Stats) float64 { return float64(s.Keys) }},
	{Metric{"gate_refused_total", "gate.load.refused", Counter, "{load}", "Loads that were refused because too many were waiting."},
		func(s backend.Stats) float64 { return float64(s.Refused) }},
}

// OfCache returns the metrics of a cache. A capacity that is unbounded reads as +Inf.
func OfCache(cache Source) Set {
	forecast := &forecastReader{cache: cache}
	read := func() (values []float64, scaled [][]float64) {
		for _, r := range forecast.read() {
			scaled = append(scaled, valuesOf(forecastFigures, r))
		}
		return valuesOf(cacheFigures, cacheReading{cache.Stats(), cache}), scaled
	}
	return Set{Metrics: metricsOf(cacheFigures), Scaled: metricsOf(forecastFigures), Read: read}
}

// OfGate returns the metrics of a gate.
func OfGate(gate *backend.Gate) Set {
	read := func() ([]float64, [][]float64) { return valuesOf(gateFigures, gate.Stats()), nil }
	return Set{Metrics: metricsOf(gateFigures), Read: read}
}

func metricsOf[R any](figures []figure[R]) (metrics []Metric) {
	for _, f := range figures {
		metrics = append(metrics, f.Metric)
	}
	return metrics
}

func valuesOf[R any](figures []figure[R], reading R) (values []float64) {
	for _, f := range figures {
		values = append(values, f.value(reading))
	}
	return values
}

func bound(capacity int64) float64 {
	if capacity == shardlru.Unbounded {
		return math.Inf(1)
	}
	return float64(capacity)
}
