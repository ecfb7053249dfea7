// Guide is the server that docs/guide.md builds, step by step.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"log"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"time"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
	"github.com/shardlru/shardlru/debugpage"
	"github.com/shardlru/shardlru/memory"
)

// A Product is what the shop shows.
type Product struct {
	Name     string
	Brand    string
	Discount int // of the brand, in percent
}

type shop struct {
	db       *database
	products *shardlru.Cache[string, Product]
	load     func(ctx context.Context, id string) (Product, error)
}

func newShop(db *database) (*shop, error) {
	products, err := shardlru.New(shardlru.Config[string, Product]{
		Capacity: 64 << 20, // bytes of heap
		Weigher:  memory.Weigh[string, Product],
		Policy:   shardlru.Adaptive(),

		RefreshAfter:   time.Minute,   // how fresh values are while all is well
		TTL:            6 * time.Hour, // how stale they may get in an outage
		MaxRefreshes:   32,            // at once; the others wait for their turn
		OnRefreshError: func(id string, err error) { slog.Warn("refresh", "id", id, "err", err) },

		LoadTimeout: 3 * time.Second,  // well over the slowest healthy query
		FinishLoads: true,             // a query that is slower than its caller still fills the cache
		NotFoundTTL: 10 * time.Second, // an unknown id is not looked for at every request
		ErrorTTL:    time.Second,      // a failing id is tried at most once a second

		Tags: func(_ string, p Product) []string { return []string{"brand:" + p.Brand} },

		RecordStats: true,
		Forecast:    true,
	})
	if err != nil {
		return nil, err
	}
	gate, err := backend.NewGate(backend.Config{MaxCalls: 16}) // the size of the connection pool
	if err != nil {
		return nil, err
	}
	load := backend.Batch(gate, 100, db.Products) // func(ctx, ids []string) (map[string]Product, error)
	return &shop{db, products, load}, nil
}

func (s *shop) showProduct(w http.ResponseWriter, r *http.Request) {
	id := strings.Clone(r.PathValue("id")) // a substring would keep the whole URL alive
	product, err := s.products.GetOrLoad(r.Context(), id, s.load)
	switch {
	case errors.Is(err, shardlru.ErrNotFound):
		http.NotFound(w, r)
	case err != nil:
		http.Error(w, "please try again", http.StatusServiceUnavailable)
	default:
		_ = json.NewEncoder(w).Encode(product) // the client may have left
	}
}

func (s *shop) rename(id, name string) {
	s.db.Rename(id, name)
	s.products.Remove(id)
}

func (s *shop) startSale(brand string, discount int) {
	s.db.SetDiscount(brand, discount)
	s.products.RemoveTags("brand:" + brand)
}

// routes returns the handlers of the public port and of the internal one.
func (s *shop) routes() (public, internal *http.ServeMux) {
	public, internal = http.NewServeMux(), http.NewServeMux()
	public.HandleFunc("GET /products/{id}", s.showProduct)

	page := new(debugpage.Page)
	debugpage.Add(page, "products", s.products, func(id string) (string, error) { return id, nil })
	internal.Handle("/debug/cache/", page)

	internal.HandleFunc("POST /rename/{id}/{name}", func(_ http.ResponseWriter, r *http.Request) {
		s.rename(r.PathValue("id"), r.PathValue("name"))
	})
	internal.HandleFunc("POST /sale/{brand}", func(_ http.ResponseWriter, r *http.Request) {
		s.startSale(r.PathValue("brand"), 20)
	})
	return public, internal
}

func main() {
	if err := serve(); err != nil {
		log.Fatal(err)
	}
}

func serve() error {
	s, err := newShop(newDatabase())
	if err != nil {
		return err
	}
	budget, err := memory.NewBudget(0.5) // the process may use half of GOMEMLIMIT; the rest is for garbage
	if err == nil {
		defer budget.Close()
		err = budget.Add(s.products)
	}
	if err != nil && !errors.Is(err, memory.ErrNoLimit) {
		return err
	}

	public, internal := s.routes()
	server := &http.Server{Addr: "localhost:8080", Handler: public}
	stopped, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	failed := make(chan error, 2)
	go func() { failed <- server.ListenAndServe() }()
	go func() { failed <- http.ListenAndServe("localhost:6060", internal) }()
	log.Print("try http://localhost:8080/products/1 and http://localhost:6060/debug/cache/")
	select {
	case err := <-failed:
		return err
	case <-stopped.Done():
	}

	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	return errors.Join(
		server.Shutdown(ctx),     // no more callers
		s.products.Shutdown(ctx), // no more loaders, so the database may now be closed
	)
}
