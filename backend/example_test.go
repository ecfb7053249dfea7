package backend_test

import (
	"context"
	"fmt"
	"log"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
)

// selectPrices stands for SELECT id, price FROM products WHERE id = ANY($1).
func selectPrices(_ context.Context, ids []int) (map[int]int, error) {
	prices := map[int]int{}
	for _, id := range ids {
		if id < 1000 {
			prices[id] = 100 + id
		}
	}
	return prices, nil
}

// Handlers ask for one key each. Those that find the database busy share a query.
func ExampleBatch() {
	gate, err := backend.NewGate(backend.Config{MaxCalls: 16})
	if err != nil {
		log.Fatal(err)
	}
	prices := shardlru.Must(shardlru.New(shardlru.Config[int, int]{Capacity: 10_000}))
	loadPrice := backend.Batch(gate, 100, selectPrices)

	fmt.Println(prices.GetOrLoad(context.Background(), 7, loadPrice))
	fmt.Println(prices.GetOrLoad(context.Background(), 7000, loadPrice))
	// Output:
	// 107 <nil>
	// 0 shardlru: not found
}

// Limit wraps a loader of one key, or as here of many.
func ExampleLimit() {
	gate, err := backend.NewGate(backend.Config{MaxCalls: 16})
	if err != nil {
		log.Fatal(err)
	}
	prices := shardlru.Must(shardlru.New(shardlru.Config[int, int]{Capacity: 10_000}))
	loadPrices := backend.Limit(gate, selectPrices)

	fmt.Println(prices.GetOrLoadMany(context.Background(), []int{1, 2, 3}, loadPrices))
	fmt.Printf("%+v\n", gate.Stats())
	// Output:
	// map[1:101 2:102 3:103] <nil>
	// {Running:0 Waiting:0 Calls:1 Keys:3 Refused:0}
}
