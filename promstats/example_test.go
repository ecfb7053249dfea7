package promstats_test

import (
	"fmt"
	"log"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/promstats"
)

func ExampleNewCollector() {
	users, err := shardlru.New(shardlru.Config[int, string]{Capacity: 1000, RecordStats: true})
	if err != nil {
		log.Fatal(err)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(promstats.NewCollector("users", users))

	users.Add(1, "one")
	users.Get(1)

	families, err := registry.Gather()
	if err != nil {
		log.Fatal(err)
	}
	for _, family := range families {
		if hits := family.GetMetric()[0].GetCounter().GetValue(); hits > 0 {
			fmt.Println(family.GetName(), hits)
		}
	}
	// Output: shardlru_hits_total 1
}
