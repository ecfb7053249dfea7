package main

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
	"github.com/shardlru/shardlru/memory"
)

// This file is the part to copy into a server.

func newCache() (*shardlru.Cache[string, []byte], error) {
	return shardlru.New(shardlru.Config[string, []byte]{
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

		RecordStats: true, // these two are for the report
		Forecast:    true,
	})
}

// newLoader puts a gate before db, so that a flood of misses cannot bring it down. All the
// caches that load from one database should share its gate.
func newLoader(db *database) (func(context.Context, string) ([]byte, error), error) {
	gate, err := backend.NewGate(backend.Config{MaxCalls: 16}) // the size of the connection pool
	if err != nil {
		return nil, err
	}
	return backend.Limit(gate, db.loadPage), nil
}

// newBudget shrinks cache whenever the process passes half of GOMEMLIMIT. If that is
// not set it returns memory.ErrNoLimit, and the cache's Capacity is its only bound.
func newBudget(cache memory.Cache) (*memory.Budget, error) {
	budget, err := memory.NewBudget(0.5)
	if err != nil {
		return nil, err
	}
	if err := budget.Add(cache); err != nil {
		budget.Close()
		return nil, err
	}
	return budget, nil
}

// newHandler serves /products/{id} from pages, and calls load for a page that is missing.
func newHandler(pages *shardlru.Cache[string, []byte], load func(context.Context, string) ([]byte, error)) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /products/{id}", func(w http.ResponseWriter, r *http.Request) {
		id := strings.Clone(r.PathValue("id")) // a substring would keep the whole URL alive
		page, outcome, err := pages.Fetch(r.Context(), id, load)
		w.Header().Set("X-Cache", outcome.String())
		switch {
		case errors.Is(err, shardlru.ErrNotFound):
			http.NotFound(w, r)
		case err != nil:
			http.Error(w, "the back end failed", http.StatusBadGateway)
		default:
			_, _ = w.Write(page) // the client may have left
		}
	})
	return mux
}
