// Package promstats exports a shardlru cache's statistics, size and forecast to
// Prometheus.
package promstats

import (
	"math"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/shardlru/shardlru"
)

// A Source is what a collector reads. Every [shardlru.Cache] is one, and so is
// every Cache of package redistier.
type Source interface {
	Stats() shardlru.Stats
	Len() int
	Weight() int64
	Capacity() int64
	Forecast() []shardlru.Estimate
}

// A reading is what one scrape takes from a Source.
type reading struct {
	shardlru.Stats
	entries, weight, capacity float64
}

// metrics are those that have one series for each cache.
var metrics = []struct {
	name  string
	kind  prometheus.ValueType
	help  string
	value func(reading) float64
}{
	{"hits_total", prometheus.CounterValue, "Lookups that found their key.",
		func(r reading) float64 { return float64(r.Hits) }},
	{"misses_total", prometheus.CounterValue, "Lookups that did not find their key.",
		func(r reading) float64 { return float64(r.Misses) }},
	{"evictions_total", prometheus.CounterValue, "Values pushed out to make room.",
		func(r reading) float64 { return float64(r.Evictions) }},
	{"expirations_total", prometheus.CounterValue, "Values that expired.",
		func(r reading) float64 { return float64(r.Expirations) }},
	{"rejections_total", prometheus.CounterValue, "Values that the cache declined to store.",
		func(r reading) float64 { return float64(r.Rejections) }},
	{"loads_total", prometheus.CounterValue, "Loader calls that ended or timed out, refreshes included.",
		func(r reading) float64 { return float64(r.Loads) }},
	{"load_errors_total", prometheus.CounterValue, "Loader calls that failed, other than by ErrNotFound.",
		func(r reading) float64 { return float64(r.LoadErrors) }},
	{"refreshes_total", prometheus.CounterValue, "Loader calls that ran in the background, for a stale hit.",
		func(r reading) float64 { return float64(r.Refreshes) }},
	{"refresh_errors_total", prometheus.CounterValue, "Refreshes that failed, other than by ErrNotFound.",
		func(r reading) float64 { return float64(r.RefreshErrors) }},
	{"remembered_total", prometheus.CounterValue, "Misses that a remembered absence or error answered.",
		func(r reading) float64 { return float64(r.Remembered) }},
	{"load_duration_seconds_total", prometheus.CounterValue, "Time spent in loader calls.",
		func(r reading) float64 { return r.LoadTime.Seconds() }},
	{"entries", prometheus.GaugeValue, "Entries in the cache.",
		func(r reading) float64 { return r.entries }},
	{"weight", prometheus.GaugeValue, "Total weight of the entries.",
		func(r reading) float64 { return r.weight }},
	{"capacity", prometheus.GaugeValue, "Bound on the total weight; +Inf if there is none.",
		func(r reading) float64 { return r.capacity }},
}

type collector struct {
	cache                      Source
	descs                      []*prometheus.Desc // one for each of metrics
	forecastRatio, forecastCap *prometheus.Desc
}

// NewCollector returns a collector that reads cache at each scrape. Its metrics
// start with shardlru_ and have name as their label "cache", so caches with
// different names can share a registry.
//
// The counters stay at 0 without Config.RecordStats, and the forecast is left
// out when the cache has none.
func NewCollector(name string, cache Source) prometheus.Collector {
	desc := func(metric, help string, labels ...string) *prometheus.Desc {
		return prometheus.NewDesc("shardlru_"+metric, help, labels, prometheus.Labels{"cache": name})
	}
	c := &collector{
		cache:         cache,
		forecastRatio: desc("forecast_hit_ratio", "Hit ratio that the lookups so far would have had at scale times the capacity.", "scale"),
		forecastCap:   desc("forecast_capacity", "Capacity that the forecast at this scale stands for.", "scale"),
	}
	for _, m := range metrics {
		c.descs = append(c.descs, desc(m.name, m.help))
	}
	return c
}

func (c *collector) Describe(ch chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		ch <- desc
	}
	ch <- c.forecastRatio
	ch <- c.forecastCap
}

func (c *collector) Collect(ch chan<- prometheus.Metric) {
	r := reading{c.cache.Stats(), float64(c.cache.Len()), float64(c.cache.Weight()), bound(c.cache.Capacity())}
	for i, m := range metrics {
		ch <- prometheus.MustNewConstMetric(c.descs[i], m.kind, m.value(r))
	}
	// The label is the scale, which doubles from a quarter. Capacities would start
	// new series at each Resize, and those of a tiny cache round to the same number.
	for i, e := range c.cache.Forecast() {
		scale := strconv.FormatFloat(math.Ldexp(0.25, i), 'g', -1, 64)
		ch <- prometheus.MustNewConstMetric(c.forecastRatio, prometheus.GaugeValue, e.HitRatio, scale)
		ch <- prometheus.MustNewConstMetric(c.forecastCap, prometheus.GaugeValue, bound(e.Capacity), scale)
	}
}

func bound(capacity int64) float64 {
	if capacity == shardlru.Unbounded {
		return math.Inf(1)
	}
	return float64(capacity)
}
