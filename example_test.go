package shardlru_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/shardlru/shardlru"
)

func Example() {
	cache, err := shardlru.New(shardlru.Config[string, int]{
		Capacity: 2,
		OnEvict:  func(key string, value int, why shardlru.Reason) { fmt.Println(why, key, value) },
	})
	if err != nil {
		log.Fatal(err)
	}
	cache.Add("a", 1)
	cache.Add("b", 2)
	cache.Get("a")
	cache.Add("c", 3)
	for key, value := range cache.All() {
		fmt.Println(key, value)
	}
	// Output:
	// Evicted b 2
	// a 1
	// c 3
}

func ExampleConfig_weigher() {
	cache, err := shardlru.New(shardlru.Config[string, []byte]{
		Capacity: 64 << 20,
		Weigher:  func(key string, body []byte) int64 { return int64(len(key) + len(body)) },
		Policy:   shardlru.Adaptive(),
	})
	if err != nil {
		log.Fatal(err)
	}
	cache.Add("/logo", make([]byte, 1000))
	fmt.Println(cache.Len(), cache.Weight())
	// Output: 1 1005
}

func ExampleCache_AddWithTTL() {
	cache, err := shardlru.New(shardlru.Config[string, string]{Capacity: 100})
	if err != nil {
		log.Fatal(err)
	}
	defer cache.Close()
	cache.AddWithTTL("valid", "token", time.Hour)
	cache.AddWithTTL("lapsed", "token", time.Until(time.Unix(0, 0)))
	fmt.Println(cache.Contains("valid"), cache.Contains("lapsed"))
	// Output: true false
}

func ExampleCache_GetOrLoad() {
	cache, err := shardlru.New(shardlru.Config[int, string]{Capacity: 100, NotFoundTTL: time.Minute})
	if err != nil {
		log.Fatal(err)
	}
	load := func(_ context.Context, id int) (string, error) {
		fmt.Println("query", id)
		if id != 1 {
			return "", shardlru.ErrNotFound
		}
		return "kettle", nil
	}
	for _, id := range []int{1, 1, 2, 2} {
		name, err := cache.GetOrLoad(context.Background(), id, load)
		fmt.Printf("%q %v\n", name, err)
	}
	// Output:
	// query 1
	// "kettle" <nil>
	// "kettle" <nil>
	// query 2
	// "" shardlru: not found
	// "" shardlru: not found
}

func ExampleCache_GetOrLoadMany() {
	cache, err := shardlru.New(shardlru.Config[int, string]{Capacity: 100})
	if err != nil {
		log.Fatal(err)
	}
	cache.Add(1, "kettle")
	names, err := cache.GetOrLoadMany(context.Background(), []int{1, 2, 3},
		func(_ context.Context, ids []int) (map[int]string, error) {
			fmt.Println("query", ids)
			return map[int]string{2: "teapot"}, nil
		})
	fmt.Println(names, err)
	// Output:
	// query [2 3]
	// map[1:kettle 2:teapot] <nil>
}

func ExampleCache_Compute() {
	cache, err := shardlru.New(shardlru.Config[string, int]{Capacity: 100})
	if err != nil {
		log.Fatal(err)
	}
	increment := func(n int, _ bool) (int, shardlru.Op) { return n + 1, shardlru.Store }
	cache.Compute("visits", increment)
	fmt.Println(cache.Compute("visits", increment))
	// Output: 2 true
}

func ExampleCache_Forecast() {
	cache, err := shardlru.New(shardlru.Config[int, int]{Capacity: 100, Forecast: true})
	if err != nil {
		log.Fatal(err)
	}
	for i := range 1500 {
		cache.GetOrAdd(i%150, i) // a loop that an LRU of this size always misses
	}
	for _, e := range cache.Forecast() {
		fmt.Printf("%d: %.0f%%\n", e.Capacity, 100*e.HitRatio)
	}
	// Output:
	// 25: 0%
	// 50: 0%
	// 100: 0%
	// 200: 90%
	// 400: 90%
}
