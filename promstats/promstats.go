// Package promstats exports a shardlru cache's statistics, size and forecast to
// Prometheus, and the figures of a back end's gate.
package promstats

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
	"github.com/shardlru/shardlru/internal/metrics"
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

// NewCollector returns a collector that reads cache at each scrape. Its metrics
// start with shardlru_ and have name as their label "cache", so caches with
// different names can share a registry.
//
// The counters of its Stats stay at 0 without Config.RecordStats, and the forecast is
// left out when the cache has none. A capacity that is unbounded is +Inf.
func NewCollector(name string, cache Source) prometheus.Collector {
	return newCollector(metrics.OfCache(cache), prometheus.Labels{"cache": name})
}

// NewGateCollector is [NewCollector] for a gate. Its metrics start with shardlru_gate_
// and have name as their label "gate".
func NewGateCollector(name string, gate *backend.Gate) prometheus.Collector {
	return newCollector(metrics.OfGate(gate), prometheus.Labels{"gate": name})
}

type collector struct {
	read          func() ([]float64, [][]float64)
	plain, scaled []family
}

type family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func newCollector(set metrics.Set, labels prometheus.Labels) *collector {
	describe := func(list []metrics.Metric, variable ...string) (families []family) {
		for _, m := range list {
			kind := prometheus.GaugeValue
			if m.Kind == metrics.Counter {
				kind = prometheus.CounterValue
			}
			families = append(families, family{prometheus.NewDesc("shardlru_"+m.Prometheus, m.Help, variable, labels), kind})
		}
		return families
	}
	return &collector{set.Read, describe(set.Metrics), describe(set.Scaled, "scale")}
}

func (c *collector) Describe(ch chan<- *prometheus.Desc) {
	for _, f := range slices.Concat(c.plain, c.scaled) {
		ch <- f.desc
	}
}

func (c *collector) Collect(ch chan<- prometheus.Metric) {
	send := func(families []family, values []float64, labels ...string) {
		for i, f := range families {
			ch <- prometheus.MustNewConstMetric(f.desc, f.kind, values[i], labels...)
		}
	}
	values, scaled := c.read()
	send(c.plain, values)
	for i, values := range scaled {
		send(c.scaled, values, metrics.Scales[i])
	}
}
