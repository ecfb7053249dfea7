package otelstats_test

import (
	"context"
	"fmt"
	"log"

	sdk "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/otelstats"
)

func ExampleRegister() {
	users := shardlru.Must(shardlru.New(shardlru.Config[int, string]{Capacity: 1000, RecordStats: true}))
	reader := sdk.NewManualReader() // a server has a periodic reader, with an exporter
	meter := sdk.NewMeterProvider(sdk.WithReader(reader)).Meter("example.com/shop")
	if _, err := otelstats.Register(meter, "users", users); err != nil {
		log.Fatal(err)
	}

	users.Add(1, "one")
	users.Get(1)

	var data metricdata.ResourceMetrics
	if err := reader.Collect(context.Background(), &data); err != nil {
		log.Fatal(err)
	}
	for _, m := range data.ScopeMetrics[0].Metrics {
		if m.Name == "shardlru.cache.hits" {
			fmt.Println(m.Name, m.Data.(metricdata.Sum[int64]).DataPoints[0].Value)
		}
	}
	// Output: shardlru.cache.hits 1
}
