// Command example runs an HTTP server on loopback that caches a slow back end,
// drives it with its own clients for a few seconds, and prints what the cache did.
// With -serve it keeps running, and serves the debug page.
package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/shardlru/shardlru/memory"
)

const (
	clients  = 64
	requests = 1000 // at most, from each client
)

func main() {
	serving := flag.Bool("serve", false, "keep running until interrupted, and serve the debug page on loopback")
	flag.Parse()
	var err error
	if *serving {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
		err = serve(ctx, os.Stdout)
		stop()
	} else {
		err = run(os.Stdout, 3*time.Second)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer, limit time.Duration) error {
	cache, err := newCache()
	if err != nil {
		return err
	}
	defer cache.Close()
	bound := "under a budget of half of GOMEMLIMIT"
	budget, err := newBudget(cache)
	switch {
	case errors.Is(err, memory.ErrNoLimit):
		bound = "with no budget, as GOMEMLIMIT is not set"
	case err != nil:
		return err
	default:
		defer budget.Close()
	}
	db := &database{delay: 5 * time.Millisecond}
	load, err := newLoader(db)
	if err != nil {
		return err
	}
	server := httptest.NewServer(newHandler(cache, load))
	defer server.Close()
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: clients}, Timeout: 30 * time.Second}
	defer client.CloseIdleConnections()
	get := func(id string) error { return fetch(client, server.URL, id) }

	if err := together(func(int) error { return get("0") }); err != nil {
		return err
	}
	report := fmt.Sprintf("burst:        %d requests for one cold key, %d to the back end\n", clients, db.queries.Load())

	start := time.Now()
	err = together(func(client int) error {
		popularity := rand.NewZipf(rand.New(rand.NewPCG(uint64(client), 0)), 1.1, 1, products-1)
		for n := 0; n < requests && time.Since(start) < limit; n++ {
			if err := get(strconv.FormatUint(popularity.Uint64(), 10)); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	stats, took := cache.Stats(), time.Since(start)
	served := stats.Hits + stats.Misses - clients
	report += fmt.Sprintf("traffic:      %d requests from %d clients in %.1f s\n", served, clients, took.Seconds())
	report += fmt.Sprintf("request rate: %.0f a second\n", float64(served)/took.Seconds())
	report += fmt.Sprintf("hit ratio:    %.1f%% with %d of %d products cached\n", 100*stats.HitRatio(), cache.Len(), products)
	report += fmt.Sprintf("memory:       %.1f of %.1f MiB, %s\n", mebibytes(cache.Weight()), mebibytes(cache.Capacity()), bound)
	report += fmt.Sprintf("evictions:    %d\nforecast:    ", stats.Evictions)
	var curve []string
	for _, e := range cache.Forecast() {
		curve = append(curve, fmt.Sprintf("%.0f%% at %.3g MiB", 100*e.HitRatio, mebibytes(e.Capacity)))
	}
	_, err = fmt.Fprintln(out, report, strings.Join(curve, ", "))
	return err
}

func mebibytes(n int64) float64 { return float64(n) / (1 << 20) }

// together runs f for every client at once.
func together(f func(client int) error) error {
	var wg sync.WaitGroup
	errs := make([]error, clients)
	for i := range errs {
		wg.Go(func() { errs[i] = f(i) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

// fetch asks the server for a product, and checks that it got the right one.
func fetch(client *http.Client, server, id string) error {
	resp, err := client.Get(server + "/products/" + id)
	if err != nil {
		return err
	}
	body, err := io.ReadAll(resp.Body)
	if err := errors.Join(err, resp.Body.Close()); err != nil {
		return err
	}
	if !bytes.Equal(body, render(id)) {
		return fmt.Errorf("product %s: got %s, %.40q", id, resp.Status, body)
	}
	return nil
}
