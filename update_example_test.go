package shardlru_test

import (
	"crypto/rand"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru"
)

// A rate limiter allows each client two requests in a window of one minute, which
// starts at its first request.
func ExampleCache_Compute_rateLimiter() {
	var elapsed atomic.Int64 // a fake clock; leave Now out for the real one
	requests := shardlru.Must(shardlru.New(shardlru.Config[string, int]{
		Capacity: 100_000,
		TTL:      time.Minute,
		Now:      func() time.Time { return time.Unix(elapsed.Load(), 0) },
	}))
	defer requests.Close()
	allow := func(client string) bool {
		// Store would start the minute again at each request.
		n, _ := requests.Compute(client, func(n int, _ bool) (int, shardlru.Op) { return n + 1, shardlru.StoreKeepTTL })
		return n <= 2
	}
	for range 4 {
		fmt.Println(elapsed.Load(), allow("client"))
		elapsed.Add(20)
	}
	// Output:
	// 0 true
	// 20 true
	// 40 false
	// 60 true
}

// A one-time token is redeemed once, however many requests race for it.
func ExampleCache_Take() {
	tokens := shardlru.Must(shardlru.New(shardlru.Config[string, int]{Capacity: 100_000, TTL: 15 * time.Minute}))
	defer tokens.Close()
	token, account := rand.Text(), 42
	tokens.Add(token, account)
	fmt.Println(tokens.Take(token))
	fmt.Println(tokens.Take(token))
	// Output:
	// 42 true
	// 0 false
}

// Dropping one tenant also keeps its loads that are under way from being stored.
func ExampleCache_RemoveKeys() {
	type key struct{ tenant, row int }
	rows := shardlru.Must(shardlru.New(shardlru.Config[key, string]{Capacity: 100_000}))
	rows.Add(key{tenant: 1, row: 1}, "kettle")
	rows.Add(key{tenant: 1, row: 2}, "teapot")
	rows.Add(key{tenant: 2, row: 1}, "ladle")
	removed := rows.RemoveKeys(func(k key) bool { return k.tenant == 1 })
	fmt.Println(removed, slices.Collect(rows.Values()))
	// Output: 2 [ladle]
}
