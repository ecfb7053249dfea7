// Package otelstats exports a shardlru cache's statistics, size and forecast to
// OpenTelemetry, and the figures of a back end's gate. It has the same figures as
// package promstats, under names and units that follow OpenTelemetry's conventions.
package otelstats

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"unicode/utf8"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
	"github.com/shardlru/shardlru/internal/metrics"
)

// A Source is what [Register] reads. Every [shardlru.Cache] is one, and so is
// every Cache of package redistier.
type Source interface {
	Stats() shardlru.Stats
	Len() int
	Weight() int64
	Capacity() int64
	Forecast() []shardlru.Estimate
}

// Register has meter read source at each collection, until the registration is
// unregistered. The instruments start with "shardlru.cache." and have name as their
// attribute "shardlru.cache.name", so caches with different names can share a meter.
//
// The counters of its Stats stay at 0 without Config.RecordStats. The forecast is left
// out when the cache has none, and so is a capacity that is unbounded.
func Register(meter metric.Meter, name string, source Source) (metric.Registration, error) {
	if source == nil {
		return nil, errors.New("otelstats: the source is nil")
	}
	return register(meter, metrics.OfCache(source), attribute.String("shardlru.cache.name", name))
}

// RegisterGate is [Register] for a gate. Its instruments start with "shardlru.gate." and
// have name as their attribute "shardlru.gate.name".
func RegisterGate(meter metric.Meter, name string, gate *backend.Gate) (metric.Registration, error) {
	if gate == nil {
		return nil, errors.New("otelstats: the gate is nil")
	}
	return register(meter, metrics.OfGate(gate), attribute.String("shardlru.gate.name", name))
}

func register(meter metric.Meter, set metrics.Set, name attribute.KeyValue) (metric.Registration, error) {
	if meter == nil {
		return nil, errors.New("otelstats: the meter is nil")
	}
	if !utf8.ValidString(name.Value.AsString()) { // or else OTLP would refuse every export
		return nil, fmt.Errorf("otelstats: the name %q is not valid UTF-8", name.Value.AsString())
	}
	var all []metric.Observable
	for _, m := range slices.Concat(set.Metrics, set.Scaled) {
		instrument, err := newInstrument(meter, m)
		if err != nil {
			return nil, fmt.Errorf("otelstats: %w", err)
		}
		all = append(all, instrument)
	}
	return meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		values, scaled := set.Read()
		observe(o, all, values, metric.WithAttributes(name))
		for i, values := range scaled {
			scale := attribute.String("shardlru.cache.forecast.scale", metrics.Scales[i])
			observe(o, all[len(set.Metrics):], values, metric.WithAttributes(name, scale))
		}
		return nil
	}, all...)
}

func newInstrument(meter metric.Meter, m metrics.Metric) (metric.Observable, error) {
	name, unit, help := "shardlru."+m.OTel, metric.WithUnit(m.Unit), metric.WithDescription(m.Help)
	switch {
	case m.Kind == metrics.Level:
		return meter.Int64ObservableUpDownCounter(name, unit, help)
	case m.Kind == metrics.Gauge:
		return meter.Float64ObservableGauge(name, unit, help)
	case m.Unit == "s":
		return meter.Float64ObservableCounter(name, unit, help)
	}
	return meter.Int64ObservableCounter(name, unit, help)
}

// observe gives each of values to the instrument at its index.
func observe(o metric.Observer, instruments []metric.Observable, values []float64, attributes metric.ObserveOption) {
	for i, value := range values {
		switch instrument := instruments[i].(type) {
		case metric.Float64Observable:
			o.ObserveFloat64(instrument, value, attributes)
		case metric.Int64Observable:
			if value < math.MaxInt64 {
				o.ObserveInt64(instrument, int64(value), attributes)
			}
		}
	}
}
