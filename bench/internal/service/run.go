package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/shardlru/shardlru/bench/internal/liveheap"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

// warmTime is several times RefreshAfter, so that refreshes have spread out.
const warmTime = 5 * time.Minute

// A Result is what one contender did in one step of a scenario.
type Result struct {
	Demand, Served float64       // requests a second: all, and those answered within Patience
	P99            time.Duration // Patience if over one in a hundred was not answered
	Stale          int           // answers that showed a part as it was before an earlier change
	Queries        float64       // a second
	Busy           float64       // the share of the connections' time that queries took
	Heap           int64         // what the warm cache held, in bytes; 0 if it started cold
}

// Run measures each contender of s over the PostgreSQL at url, in a schema that it then drops.
// It gives report a result for each of s.Demands. length is about how long a step takes.
func (s Scenario) Run(ctx context.Context, url string, length time.Duration, report func(Contender, []Result)) (err error) {
	products := newProducts(s.equal, cmp.Or(s.dearWork, DearWork))
	db, err := openDatabase(ctx, url, products)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.close()) }()
	for _, c := range s.Contenders {
		results, err := s.run(ctx, c, &source{db: db, products: products}, length)
		if err != nil {
			return fmt.Errorf("%s, %s: %w", s.Name, c.Label, err)
		}
		report(c, results)
	}
	return nil
}

// run takes one contender through s. All get the same requests at the same times.
func (s Scenario) run(ctx context.Context, contender Contender, from *source, length time.Duration) ([]Result, error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer from.drain()
	defer stop(nil)
	from.open, from.memory, from.refreshAfter = ctx, cmp.Or(s.memory, Memory), cmp.Or(s.refreshAfter, RefreshAfter)
	nextID, before := s.productIDs(), liveheap.Bytes()
	c, err := contender.open(from)
	if err != nil {
		return nil, err
	}
	if c.close != nil {
		defer c.close()
	}
	if s.Changes > 0 && c.removeTagged == nil {
		from.index = new(partIndex)
	}
	var heap int64
	if s.warm {
		if err := warm(ctx, c, from, s.Demands[0], nextID); err != nil {
			return nil, err
		}
		heap = liveheap.Bytes() - before
	}

	site := newSite(c, from.products)
	defer site.close()
	var changing, asking sync.WaitGroup
	if s.Changes > 0 {
		changing.Go(func() { stop(site.changeParts(ctx, from, s.Changes)) })
	}
	random, due := rand.New(rand.NewPCG(2, 2)), time.Now()
	send := func(demand int, length time.Duration) *tally {
		t := &tally{length: length}
		queries, busy := from.db.usage()
		for end := due.Add(t.length); due.Before(end) && ctx.Err() == nil; {
			due = awaitNext(random, due, demand) // and never an answer, as real clients do not wait for each other
			id, sent := nextID(), due
			asking.Go(func() {
				a, err := site.ask(ctx, id, sent)
				if t.add(a); err != nil {
					stop(err)
				}
			})
		}
		t.queries, t.busy = from.db.usage()
		t.queries, t.busy = t.queries-queries, t.busy-busy
		return t
	}
	var tallies []*tally
	for _, demand := range s.Demands {
		send(demand, length*time.Duration(s.settle)/4)
		tallies = append(tallies, send(demand, length*time.Duration(s.measured)/4))
	}
	// The demand goes on, or the last requests would have the database to themselves.
	send(s.Demands[len(s.Demands)-1], min(Patience, length/4))
	asking.Wait()
	err = context.Cause(ctx)
	stop(nil)
	changing.Wait()
	if err != nil {
		return nil, err
	}
	results := make([]Result, len(tallies))
	for i, t := range tallies {
		results[i] = t.result()
		results[i].Heap = heap
		if c.removeTagged != nil && results[i].Stale > 0 {
			return nil, fmt.Errorf("%d answers were stale after RemoveTags", results[i].Stale)
		}
	}
	return results, nil
}

// awaitNext sleeps until the event after last is due, of so many a second at random times.
func awaitNext(random *rand.Rand, last time.Time, rate int) (due time.Time) {
	due = last.Add(time.Duration(random.ExpFloat64() * float64(time.Second) / float64(rate)))
	time.Sleep(time.Until(due))
	return due
}

// productIDs returns a function that gives the product of each request in turn.
func (s Scenario) productIDs() func() int {
	ids, n := workload.Every(Products), -1
	if !s.flood {
		ids = workload.Zipf(1<<20, Products)
	}
	return func() int {
		n++
		return int(ids[n%len(ids)])
	}
}

// warm gives c the traffic of warmTime, without the database.
func warm(ctx context.Context, c cache, from *source, demand int, nextID func() int) error {
	from.warming.Store(true)
	defer from.warming.Store(false)
	for range demand * int(warmTime.Seconds()) {
		if _, err := c.get(ctx, nextID()); err != nil {
			return err
		}
		from.skipped.Add(int64(time.Second) / int64(demand))
		runtime.Gosched() // for refreshes and evictions in the background
	}
	return nil
}

// A tally is the answers to the requests of one stretch of time, and the database's use in it.
type tally struct {
	length, busy time.Duration
	queries      int64

	mu      sync.Mutex
	answers []answer
}

func (t *tally) add(a answer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.answers = append(t.answers, a)
}

func (t *tally) result() Result {
	slices.SortFunc(t.answers, func(a, b answer) int { return cmp.Compare(a.took, b.took) })
	seconds := t.length.Seconds()
	r := Result{
		Demand:  float64(len(t.answers)) / seconds,
		P99:     t.answers[len(t.answers)*99/100].took,
		Queries: float64(t.queries) / seconds,
		Busy:    t.busy.Seconds() / seconds / Connections,
	}
	for _, a := range t.answers {
		if a.took < Patience {
			r.Served += 1 / seconds
		}
		if a.stale {
			r.Stale++
		}
	}
	return r
}
