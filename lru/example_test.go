package lru_test

import (
	"fmt"
	"log"
	"slices"

	"github.com/shardlru/shardlru/lru"
)

func Example() {
	cache, err := lru.New(lru.Config[string, int]{Capacity: 2})
	if err != nil {
		log.Fatal(err)
	}
	cache.Add("a", 1)
	cache.Add("b", 2)
	cache.Get("a")
	cache.Add("c", 3)
	fmt.Println(slices.Collect(cache.Keys()))
	// Output: [a c]
}

func ExampleCache_RemoveOldest() {
	var cache lru.Cache[string, int] // empty and unbounded
	cache.Add("a", 1)
	cache.Add("b", 2)
	fmt.Println(cache.RemoveOldest())
	// Output: a 1 true
}
