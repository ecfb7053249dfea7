package shardlru_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"math/rand/v2"
	"runtime/trace"
	"strconv"
	"strings"
	"time"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
	"github.com/shardlru/shardlru/memory"
)

// A page is what these examples cache.
type page struct {
	body, etag   string
	cacheControl string
}

func loadPage(_ context.Context, path string) (*page, error) {
	return &page{body: "the page at " + path}, nil
}

// These settings serve fresh values while the back end is well, and old ones through an
// outage. The gate keeps it answering under a flood of misses.
func ExampleConfig_production() {
	pages, err := shardlru.New(shardlru.Config[string, *page]{
		Capacity:       8 << 20,
		Weigher:        memory.Weigh[string, *page],
		Policy:         shardlru.Adaptive(),
		RefreshAfter:   time.Minute,
		TTL:            6 * time.Hour,
		LoadTimeout:    3 * time.Second,
		FinishLoads:    true,
		NotFoundTTL:    10 * time.Second,
		ErrorTTL:       time.Second,
		MaxRefreshes:   32,
		OnRefreshError: func(id string, err error) { slog.Warn("refresh", "id", id, "err", err) },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer pages.Close()
	gate, err := backend.NewGate(backend.Config{MaxCalls: 16})
	if err != nil {
		log.Fatal(err)
	}
	load := backend.Limit(gate, loadPage)

	p, err := pages.GetOrLoad(context.Background(), "/about", load)
	fmt.Println(p.body, err)
	// Output: the page at /about <nil>
}

// A loader outlives the request that started it, so it gets the request's tenant and not
// its transaction.
func ExampleConfig_loadContext() {
	type tenantKey struct{}
	type transactionKey struct{}
	pages := shardlru.Must(shardlru.New(shardlru.Config[string, *page]{
		Capacity: 1000,
		LoadContext: func(request context.Context) context.Context {
			return context.WithValue(context.Background(), tenantKey{}, request.Value(tenantKey{}))
		},
	}))

	request := context.WithValue(context.Background(), tenantKey{}, "acme")
	request = context.WithValue(request, transactionKey{}, "ends with the request")
	_, _ = pages.GetOrLoad(request, "acme/about", func(ctx context.Context, path string) (*page, error) {
		fmt.Println(ctx.Value(tenantKey{}), ctx.Value(transactionKey{}))
		return loadPage(ctx, path)
	})
	// Output: acme <nil>
}

// Each page is fresh for as long as its Cache-Control header says, less up to a tenth at
// random, so that pages which were loaded together are not refreshed together.
func ExampleConfig_refreshFunc() {
	now := time.Now()
	pages := shardlru.Must(shardlru.New(shardlru.Config[string, *page]{
		Capacity: 1000,
		TTL:      24 * time.Hour,
		RefreshFunc: func(_ string, p *page) time.Duration {
			for directive := range strings.SplitSeq(p.cacheControl, ",") {
				if text, ok := strings.CutPrefix(strings.TrimSpace(directive), "max-age="); ok {
					seconds, _ := strconv.ParseUint(text, 10, 31) // 0 if it is no number
					maxAge := time.Duration(seconds) * time.Second
					return maxAge - rand.N(maxAge/10+1)
				}
			}
			return 0
		},
		Now: func() time.Time { return now },
	}))
	pages.Close() // so that no background work reads now, which this example changes

	pages.Add("/news", &page{cacheControl: "public, max-age=10"})
	pages.Add("/about", &page{cacheControl: "max-age=3600"})
	now = now.Add(time.Minute)
	for _, path := range []string{"/news", "/about"} {
		_, outcome, _ := pages.Fetch(context.Background(), path, loadPage)
		fmt.Println(path, outcome)
	}
	// Output:
	// /news Stale
	// /about Hit
}

// A token is renewed in the background when most of its life has passed, and is never
// served after its end.
func ExampleConfig_token() {
	type token struct{ expires time.Time }
	tokens := shardlru.Must(shardlru.New(shardlru.Config[string, *token]{
		Capacity:    100,
		RefreshFunc: func(_ string, t *token) time.Duration { return time.Until(t.expires) / 4 * 3 },
		TTLFunc:     func(_ string, t *token) time.Duration { return time.Until(t.expires) },
	}))
	defer tokens.Close()

	_, _ = tokens.GetOrLoad(context.Background(), "billing", func(context.Context, string) (*token, error) {
		return &token{expires: time.Now().Add(time.Hour)}, nil
	})
	left, _ := tokens.TTL("billing")
	fmt.Println(left.Round(time.Hour))
	// Output: 1h0m0s
}

// The loader peeks at the old value, and asks the origin only whether it has changed.
func ExampleCache_Refresh_conditional() {
	origin := func(ifNoneMatch string) (p *page, modified bool) {
		if ifNoneMatch == "v1" {
			fmt.Println("304 Not Modified")
			return nil, false
		}
		fmt.Println("200 OK")
		return &page{body: "hello", etag: "v1"}, true
	}
	pages := shardlru.Must(shardlru.New(shardlru.Config[string, *page]{Capacity: 1000}))
	load := func(_ context.Context, path string) (*page, error) {
		etag := ""
		old, cached := pages.Peek(path)
		if cached {
			etag = old.etag
		}
		if p, modified := origin(etag); modified {
			return p, nil
		}
		return old, nil // stored again, so its times start again
	}

	_, _ = pages.GetOrLoad(context.Background(), "/", load)
	p, _ := pages.Refresh(context.Background(), "/", load)
	fmt.Println(p.body)
	// Output:
	// 200 OK
	// 304 Not Modified
	// hello
}

// A span around the call records the outcome. Here it is a task of runtime/trace; a span
// of OpenTelemetry takes the same three calls.
func ExampleCache_Fetch() {
	pages := shardlru.Must(shardlru.New(shardlru.Config[string, *page]{Capacity: 1000}))
	for range 2 {
		ctx, span := trace.NewTask(context.Background(), "cache.fetch")
		_, outcome, err := pages.Fetch(ctx, "/about", loadPage)
		trace.Log(ctx, "outcome", outcome.String())
		span.End()
		fmt.Println(outcome, err)
	}
	// Output:
	// Loaded <nil>
	// Hit <nil>
}

// Shutdown comes after the HTTP server's, and before the database is closed.
func ExampleCache_Shutdown() {
	pages := shardlru.Must(shardlru.New(shardlru.Config[string, *page]{Capacity: 1000, FinishLoads: true}))
	request, hangUp := context.WithCancel(context.Background())
	_, _ = pages.GetOrLoad(request, "/slow", func(ctx context.Context, _ string) (*page, error) {
		hangUp()
		<-ctx.Done()
		fmt.Println("the loader has let go of its connection")
		return nil, ctx.Err()
	})

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	fmt.Println(pages.Shutdown(ctx))
	// Output:
	// the loader has let go of its connection
	// <nil>
}
