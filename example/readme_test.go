package main

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"net/http/httptest"
	"time"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
	"github.com/shardlru/shardlru/memory"
)

type readmeDB struct{}

func (readmeDB) LoadPage(_ context.Context, id string) ([]byte, error) {
	return []byte("page " + id), nil
}

// This is the README's code.
func Example() {
	db, r, id := readmeDB{}, httptest.NewRequest("GET", "/", nil), "1"

	pages, err := shardlru.New(shardlru.Config[string, []byte]{
		Capacity:       8 << 20, // bytes of heap; give it what you can spare
		Weigher:        memory.Weigh[string, []byte],
		Policy:         shardlru.Adaptive(),
		RefreshAfter:   time.Minute,     // then a hit reloads the page in the background
		TTL:            6 * time.Hour,   // how old a page may get while reloads fail
		LoadTimeout:    3 * time.Second, // well over the slowest healthy query
		FinishLoads:    true,            // a query that outlasts its caller still fills the cache
		NotFoundTTL:    10 * time.Second,
		ErrorTTL:       time.Second, // a failing key is tried at most once a second
		MaxRefreshes:   32,
		OnRefreshError: func(id string, err error) { slog.Warn("refresh", "id", id, "err", err) },
	})
	if err != nil {
		log.Fatal(err)
	}
	gate, err := backend.NewGate(backend.Config{MaxCalls: 16}) // the size of the connection pool
	if err != nil {
		log.Fatal(err)
	}
	loadPage := backend.Limit(gate, db.LoadPage) // func(ctx context.Context, id string) ([]byte, error)

	// In a handler. All who miss the same id meanwhile share one load.
	page, err := pages.GetOrLoad(r.Context(), id, loadPage)

	fmt.Println(string(page), err)
	// Output: page 1 <nil>
}
