package main

import (
	"context"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru"
)

// A backend stands for a database that takes a while to answer.
type backend struct {
	delay   time.Duration
	queries atomic.Int64
}

func (b *backend) product(ctx context.Context, id string) (string, error) {
	b.queries.Add(1)
	select {
	case <-time.After(b.delay):
		return page(id), nil
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

func page(id string) string { return "product " + id + "\n" }

func newCache() (*shardlru.Cache[string, string], error) {
	return shardlru.New(shardlru.Config[string, string]{
		Capacity:    2000,
		Policy:      shardlru.Adaptive(),
		TTL:         time.Minute,
		RecordStats: true,
		Forecast:    true,
	})
}

// newHandler serves /products/{id} from the cache, in front of db.
func newHandler(cache *shardlru.Cache[string, string], db *backend) http.Handler {
	load := db.product
	mux := http.NewServeMux()
	mux.HandleFunc("GET /products/{id}", func(w http.ResponseWriter, r *http.Request) {
		body, err := cache.GetOrLoad(r.Context(), r.PathValue("id"), load)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		_, _ = fmt.Fprint(w, body) // the client may have left
	})
	return mux
}
