package flight

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/shardlru/shardlru/internal/flight/negative"
	"github.com/shardlru/shardlru/internal/flight/ticket"
)

// This file has the entry points, and all the code that sees a key or a value. Go compiles it
// again for each pair of types. The rest of the package is compiled once, and reaches keys and
// values through the interfaces item, typedPart and queued.

// A Group is the loads of one cache.
type Group[K comparable, V any] struct {
	group
	store Store[K, V]
	spare *sync.Pool // of zero *typedCall; a pointer, or the runtime's list of pools would keep the cache alive
}

// NewGroup returns a group that loads into store.
func NewGroup[K comparable, V any](store Store[K, V], cfg Config) *Group[K, V] {
	g := &Group[K, V]{store: store, spare: new(sync.Pool)}
	g.init(cfg)
	return g
}

// A Key is a key with its hash. Hashing may run a user's function, so it is done
// before a call begins.
type Key[K comparable] struct {
	Key  K
	Hash uint64
}

// A Loader is a user's function for one key, or one for many.
type Loader[K comparable, V any] struct {
	One  func(context.Context, K) (V, error)
	Many func(context.Context, []K) (map[K]V, error)
}

// Load returns the answer for a key that has just missed.
func (g *Group[K, V]) Load(ctx context.Context, key Key[K], mode Mode, loader func(context.Context, K) (V, error)) (none V, _ Answer) {
	began := g.cfg.TagLog.Len()
	var earlier Outcome // of a try that was told to ask again
	for {
		c := g.newCall([]Key[K]{key}, mode, Loader[K, V]{One: loader})
		err := c.do(ctx, began)
		value, answer := c.items[0].value, c.items[0].waiter.Answer
		c.letGo()
		if earlier != 0 && answer.Outcome != Loaded { // a call that has waited is no hit
			answer.Outcome = earlier
		}
		if err = cmp.Or(err, answer.Err); err == nil {
			return value, answer
		}
		if answer.Release != nil { // it had its value when a user's function panicked
			answer.Release()
		}
		if !mustAskAgain(err) {
			return none, Answer{Err: err, Outcome: answer.Outcome}
		}
		earlier = answer.Outcome
	}
}

// LoadMany sets in values those of keys that have just missed, and deletes from it the
// keys that it gets none for. It returns the first failure.
func (g *Group[K, V]) LoadMany(ctx context.Context, keys []Key[K], loader func(context.Context, []K) (map[K]V, error), values map[K]V) (err error) {
	began := g.cfg.TagLog.Len()
	for len(keys) > 0 {
		c := g.newCall(keys, Get, Loader[K, V]{Many: loader})
		err = cmp.Or(err, c.do(ctx, began))
		keys = nil
		for i := range c.items {
			it := &c.items[i]
			key, answer := it.ticket.Key(), &it.waiter.Answer
			if answer.Found {
				values[key] = it.value
			} else {
				delete(values, key)
			}
			if mustAskAgain(answer.Err) {
				keys = append(keys, Key[K]{key, it.hash})
			} else if !answer.Absent {
				err = cmp.Or(err, answer.Err)
			}
		}
	}
	return BatchFailure(err) // it may be that of a load of one key
}

// Refresh starts one load in the background, for those of keys that are still due for a
// refresh and have no load or only a hung one. While MaxRefreshes are running, the load waits for
// its turn. Refresh does nothing after Close. It may change keys.
func (g *Group[K, V]) Refresh(ctx context.Context, keys []Key[K], loader Loader[K, V]) {
	if g.closed.Load() {
		return
	}
	from := cascadeOf(ctx)
	if from != nil {
		keys = slices.DeleteFunc(keys, func(key Key[K]) bool { return !from.admit(name{&g.group, key.Key}) })
	}
	if len(keys) == 0 {
		return
	}
	if place := g.refreshes.acquire(); place != nil {
		g.newCall(keys, Background, loader).refresh(ctx, place, from)
		return
	}
	values, now := g.valuesFor(ctx), g.cfg.Clock.Now() // these may panic, so they come before the marks
	keys = slices.DeleteFunc(keys, func(key Key[K]) bool { return !g.store.MarkQueued(key, now) })
	if len(keys) > 0 {
		g.enqueue(&queuedRefresh[K, V]{g, slices.Clone(keys), loader, values, from}, now)
	}
}

// A queuedRefresh is the arguments of a Refresh, which take far less memory than its call.
type queuedRefresh[K comparable, V any] struct {
	group  *Group[K, V]
	keys   []Key[K]
	loader Loader[K, V]
	values context.Context
	from   *cascade
}

func (q *queuedRefresh[K, V]) size() int { return len(q.keys) }

func (q *queuedRefresh[K, V]) start(p *place) {
	c := q.group.newCall(q.keys, Background, q.loader)
	c.prepare(q.values)
	q.group.guard(func() { c.refresh(q.values, p, q.from) }, func(error) { q.drop(1) }) // the user's clock has panicked
}

func (q *queuedRefresh[K, V]) drop(until int64) {
	for _, key := range q.keys {
		q.group.store.UnmarkQueued(key, until)
	}
}

// A typedCall is a call with its keys, values and loader. For one key it is one allocation.
type typedCall[K comparable, V any] struct {
	call
	loader Loader[K, V]
	items  []typedItem[K, V]

	oneItem    [1]typedItem[K, V]
	oneRequest [1]*request
}

func (g *Group[K, V]) newCall(keys []Key[K], mode Mode, loader Loader[K, V]) *typedCall[K, V] {
	c, ok := g.spare.Get().(*typedCall[K, V])
	if !ok {
		c = new(typedCall[K, V])
	}
	c.group, c.mode, c.batch, c.typed, c.loader = &g.group, mode, loader.Many != nil, c, loader
	c.items, c.requests = c.oneItem[:], c.oneRequest[:]
	if len(keys) != 1 {
		c.items, c.requests = make([]typedItem[K, V], len(keys)), make([]*request, len(keys))
	}
	for i, key := range keys {
		it := &c.items[i]
		it.group, it.item, it.hash, it.ownFlight.owner = g, it, key.Hash, it
		it.ticket.Init(key.Key, key.Hash, &it.ownFlight)
		c.requests[i] = &it.request
	}
	return c
}

// A typedPart is a typedCall, as its load sees it.
type typedPart interface {
	// callLoader asks for the keys whose attempts have started, and notes which were found.
	callLoader(ctx context.Context) error
	recycle()
}

func (c *typedCall[K, V]) recycle() {
	spare := c.items[0].group.spare
	*c = typedCall[K, V]{}
	spare.Put(c)
}

func (c *typedCall[K, V]) callLoader(ctx context.Context) (err error) {
	if !c.batch {
		it := &c.items[0]
		it.loaded, err = c.loader.One(ctx, it.ticket.Key())
		it.attempt.found = err == nil
		return err
	}
	keys := make([]K, 0, c.size)
	for i := range c.items {
		if it := &c.items[i]; it.attempted() {
			keys = append(keys, it.ticket.Key())
		}
	}
	values, err := c.loader.Many(ctx, keys)
	for i := range c.items {
		if it := &c.items[i]; it.attempted() {
			it.loaded, it.attempt.found = values[it.ticket.Key()]
		}
	}
	return err
}

// An item is the key and the values of one request. Most of its methods pass those to the
// Store's method of the same name.
type item interface {
	// begin returns the store's answer, or else the flight of the key's ticket. That is the
	// request's own, which has not started, if the key had no ticket.
	begin(mode Mode, now int64) (Answer, *flight)
	// lastFlight returns the latest flight of the key, even if its ticket is void, or nil.
	lastFlight() *flight
	prepare(loadTime time.Duration) EntryConfig
	// serve gives this item the value that was loaded for another of the same key.
	serve(from item)
	reportFailure(err error)
	key() any

	// These use the item's ticket, so they are for the owner of a flight.
	commit(from item, r Result) Receipt
	remember(failure negative.Failure, now int64)
	postpone(now, until int64)
	end()
}

type typedItem[K comparable, V any] struct {
	request
	group  *Group[K, V]
	ticket ticket.Ticket[K] // has the key, and is issued only if the request's own flight is used
	loaded V                // by its attempt
	value  V                // for its waiter, perhaps from another attempt while its own still runs
}

func (it *typedItem[K, V]) begin(mode Mode, now int64) (Answer, *flight) {
	value, answer, inForce := it.group.store.Begin(&it.ticket, mode, now)
	it.value = value
	return answer, flightOf(inForce)
}

func (it *typedItem[K, V]) lastFlight() *flight {
	return flightOf(it.group.store.LastTicket(Key[K]{it.ticket.Key(), it.hash}))
}

func (it *typedItem[K, V]) prepare(loadTime time.Duration) EntryConfig {
	return it.group.store.Prepare(it.ticket.Key(), it.loaded, loadTime)
}

func (it *typedItem[K, V]) serve(from item) { it.value = from.(*typedItem[K, V]).loaded }

func (it *typedItem[K, V]) reportFailure(err error) {
	it.group.store.ReportFailure(it.ticket.Key(), err)
}

func (it *typedItem[K, V]) key() any { return it.ticket.Key() }

func (it *typedItem[K, V]) commit(from item, r Result) Receipt {
	return it.group.store.Commit(&it.ticket, from.(*typedItem[K, V]).loaded, r)
}

func (it *typedItem[K, V]) remember(failure negative.Failure, now int64) {
	it.group.store.Remember(&it.ticket, failure, now)
}

func (it *typedItem[K, V]) postpone(now, until int64) {
	it.group.store.Postpone(&it.ticket, now, until)
}

func (it *typedItem[K, V]) end() { it.group.store.End(&it.ticket) }

func flightOf[K comparable](t *ticket.Ticket[K]) *flight {
	if t == nil {
		return nil
	}
	return t.Flight().(*flight)
}
