package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"time"

	"github.com/shardlru/shardlru/debugpage"
)

// think is how long each client waits between its requests under -serve.
const think = 20 * time.Millisecond

// serve runs the server under its own traffic until ctx ends, with the debug page beside it.
func serve(ctx context.Context, out io.Writer) error {
	cache, err := newCache()
	if err != nil {
		return err
	}
	defer cache.Close()
	if budget, err := newBudget(cache); err == nil {
		defer budget.Close()
	}
	load, err := newLoader(&database{delay: 5 * time.Millisecond})
	if err != nil {
		return err
	}
	shop := httptest.NewServer(newHandler(cache, load))
	defer shop.Close()

	// The page shows keys, so it has a port of its own.
	var page debugpage.Page
	debugpage.Add(&page, "products", cache, func(id string) (string, error) { return id, nil })
	mux := http.NewServeMux()
	mux.Handle("/debug/caches", &page)
	internal := httptest.NewServer(mux)
	defer internal.Close()
	defer internal.CloseClientConnections() // which ends a sample of the hot keys
	if _, err := fmt.Fprintf(out, "The debug page is at %s/debug/caches\nPress Ctrl-C to stop.\n", internal.URL); err != nil {
		return err
	}

	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: clients}, Timeout: 30 * time.Second}
	defer client.CloseIdleConnections()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	return together(func(n int) error {
		defer stop() // an error ends the other clients too
		rng := rand.New(rand.NewPCG(uint64(n), 0))
		popularity := rand.NewZipf(rng, 1.1, 1, products-1)
		for ctx.Err() == nil {
			id := strconv.FormatUint(popularity.Uint64(), 10)
			if rng.IntN(100) == 0 {
				cache.Remove(id) // as if the product had been edited
			}
			if err := fetch(client, shop.URL, id); err != nil {
				return err
			}
			time.Sleep(think)
		}
		return nil
	})
}
