package service

import (
	"context"
	"strconv"
	"time"

	golanglru "github.com/hashicorp/golang-lru/v2"
	"github.com/maypok86/otter/v2"
	"github.com/viccon/sturdyc"
	"golang.org/x/sync/singleflight"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/backend"
	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/memory"
)

// The production settings of docs/loading.md, which each peer has as far as it can.
const (
	RefreshAfter = time.Minute
	LoadTimeout  = 3 * time.Second
	MaxKeys      = 32 // in a batch

	ttl = 6 * time.Hour
)

// A Contender is one way to cache the pages.
type Contender struct {
	Label string
	Name  contender.Name // whose colour it has in a chart

	open func(*source) (cache, error)
}

// A cache is a contender's operations.
type cache struct {
	get          func(ctx context.Context, id int) (*page, error)
	remove       func(id int)
	removeTagged func(part int32) // or nil, if it needs a partIndex
	close        func()           // or nil
}

// The contenders.
var (
	golangLRU = Contender{"golang-lru, singleflight", contender.GolangLRU, openGolangLRU}
	otterOnly = Contender{"otter", contender.Otter, features{}.openOtter}
	otterGate = Contender{"otter, our Batch", contender.S3FIFO, features{batch: true}.openOtter}
	sturdy    = Contender{"sturdyc", contender.Theine, openSturdyc}

	oursNoGate = Contender{"shardlru, no gate", contender.LRUK, features{}.openOurs}
	oursLimit  = Contender{"shardlru, Limit", contender.LRU, features{limit: true}.openOurs}
	oursBatch  = Contender{"shardlru, Batch", contender.Adaptive, features{batch: true}.openOurs}
	oursCost   = Contender{"shardlru, Limit, Cost", contender.LRU, features{limit: true, cost: true}.openOurs}
	oursBoth   = Contender{"shardlru, Batch, Cost", contender.Adaptive, features{batch: true, cost: true}.openOurs}
	oursTags   = Contender{"shardlru, Batch, Tags", contender.Adaptive, features{batch: true, tags: true}.openOurs}
)

// features are what a contender uses of shardlru.
type features struct{ limit, batch, cost, tags bool }

// loader returns the loader of one page.
func (f features) loader(from *source) (func(context.Context, int) (*page, error), error) {
	gate, err := backend.NewGate(backend.Config{MaxCalls: Connections})
	switch {
	case err != nil:
		return nil, err
	case f.batch:
		return backend.Batch(gate, MaxKeys, from.pages), nil
	case f.limit:
		return backend.Limit(gate, from.page), nil
	}
	return from.page, nil
}

func (f features) openOurs(from *source) (cache, error) {
	load, err := f.loader(from)
	if err != nil {
		return cache{}, err
	}
	config := shardlru.Config[int, *page]{
		Capacity:     from.memory,
		Weigher:      memory.Weigh[int, *page],
		Policy:       shardlru.Adaptive(),
		RefreshAfter: from.refreshAfter,
		TTL:          ttl,
		LoadTimeout:  LoadTimeout,
		FinishLoads:  true,
		NotFoundTTL:  10 * time.Second,
		ErrorTTL:     time.Second,
		MaxRefreshes: 32,
		Now:          from.Now,
	}
	if f.cost { // from the row, as the time of a load includes its wait at the gate
		config.Cost = func(_ int, p *page, _ time.Duration) float64 { return (QueryTime + p.work).Seconds() }
	}
	if f.tags {
		config.Tags = func(_ int, p *page) (tags []string) {
			for _, part := range p.parts {
				tags = append(tags, tagOf(part))
			}
			return tags
		}
	}
	c, err := shardlru.New(config)
	if err != nil {
		return cache{}, err
	}
	ours := cache{
		get:    func(ctx context.Context, id int) (*page, error) { return c.GetOrLoad(ctx, id, load) },
		remove: func(id int) { c.Remove(id) },
		close:  c.Close,
	}
	if f.tags {
		ours.removeTagged = func(part int32) { c.RemoveTags(tagOf(part)) }
	}
	return ours, nil
}

func tagOf(part int32) string { return "part:" + strconv.Itoa(int(part)) }

// detached gives a peer's loader what FinishLoads and LoadTimeout give ours. Under its caller's
// own context, a load that is slower than that caller would never fill the cache.
func detached[K, V any](load func(context.Context, K) (V, error)) func(context.Context, K) (V, error) {
	return func(ctx context.Context, key K) (V, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), LoadTimeout)
		defer cancel()
		return load(ctx, key)
	}
}

func (f features) openOtter(from *source) (cache, error) {
	load, err := f.loader(from)
	if err != nil {
		return cache{}, err
	}
	c, err := otter.New(&otter.Options[int, *page]{
		MaximumWeight:     uint64(from.memory),
		Weigher:           func(id int, p *page) uint32 { return uint32(memory.Weigh(id, p)) },
		ExpiryCalculator:  otter.ExpiryWriting[int, *page](ttl),
		RefreshCalculator: otter.RefreshWriting[int, *page](from.refreshAfter),
		Clock:             otterClock{from},
		Logger:            new(otter.NoopLogger),
	})
	if err != nil {
		return cache{}, err
	}
	loader := otter.LoaderFunc[int, *page](detached(load))
	return cache{
		get:    func(ctx context.Context, id int) (*page, error) { return c.Get(ctx, id, loader) },
		remove: func(id int) { c.Invalidate(id) },
		close:  func() { c.StopAllGoroutines() },
	}, nil
}

type otterClock struct{ from *source }

func (c otterClock) NowNano() int64                      { return c.from.Now().UnixNano() }
func (otterClock) Tick(d time.Duration) <-chan time.Time { return time.Tick(d) }

// openGolangLRU has no refresh, so to be as fresh as the others it reloads an old page while
// the request waits.
func openGolangLRU(from *source) (cache, error) {
	type entry struct {
		page   *page
		loaded time.Time
	}
	c, err := golanglru.New[int, entry](from.entries())
	if err != nil {
		return cache{}, err
	}
	var flights singleflight.Group
	load := detached(from.page)
	get := func(ctx context.Context, id int) (*page, error) {
		if e, ok := c.Get(id); ok && from.Now().Sub(e.loaded) < from.refreshAfter {
			return e.page, nil
		}
		loaded, err, _ := flights.Do(strconv.Itoa(id), func() (any, error) {
			p, err := load(ctx, id)
			if err == nil {
				c.Add(id, entry{p, from.Now()})
			}
			return p, err
		})
		return loaded.(*page), err
	}
	return cache{get: get, remove: func(id int) {
		flights.Forget(strconv.Itoa(id))
		c.Remove(id)
	}}, nil
}

// openSturdyc asks for batches of one, as only those have their refreshes gathered.
func openSturdyc(from *source) (cache, error) {
	const shards, evictedPercent = 10, 2
	c := sturdyc.New[*page](from.entries(), shards, ttl, evictedPercent,
		sturdyc.WithEarlyRefreshes(from.refreshAfter-time.Second, from.refreshAfter+time.Second, ttl, time.Second),
		sturdyc.WithRefreshCoalescing(MaxKeys, time.Second),
		sturdyc.WithNoContinuousEvictions(), // nothing expires, and that goroutine cannot be stopped
		sturdyc.WithClock(sturdycClock{sturdyc.NewClock(), from}),
		sturdyc.WithLog(new(sturdyc.NoopLogger)))
	keyOf := c.BatchKeyFn("page")
	load := detached(func(ctx context.Context, texts []string) (map[string]*page, error) {
		ids := make([]int, len(texts))
		for i, text := range texts {
			ids[i], _ = strconv.Atoi(text) // get made it
		}
		pages, err := from.pages(ctx, ids)
		byText := make(map[string]*page, len(pages))
		for id, p := range pages {
			byText[strconv.Itoa(id)] = p
		}
		return byText, err
	})
	get := func(ctx context.Context, id int) (*page, error) {
		text := strconv.Itoa(id)
		pages, err := c.GetOrFetchBatch(ctx, []string{text}, keyOf, load)
		return pages[text], err
	}
	return cache{get: get, remove: func(id int) { c.Delete(keyOf(strconv.Itoa(id))) }}, nil
}

type sturdycClock struct {
	sturdyc.Clock
	from *source
}

func (c sturdycClock) Now() time.Time                  { return c.from.Now() }
func (c sturdycClock) Since(t time.Time) time.Duration { return c.Now().Sub(t) }
