package flight

import (
	"context"
	"hash/maphash"
	"sync"
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/flight/negative"
	"github.com/shardlru/shardlru/internal/flight/ticket"
)

// A Shared is a group with no cache under it. It shares loads by the same rules, and
// keeps none of their results.
//
// Module redistier uses it, and may be built with a later root module than its own. So
// its methods, the Options, IsAbsence and BatchFailure must stay compatible.
type Shared[K comparable, V any] struct {
	*Group[K, V]
	store *noStore[K, V]
	seed  maphash.Seed
}

// Options is Config, by the name that module redistier knows.
type Options[K comparable] = Config

// NewShared returns a Shared. It sets the Clock and the Stripes of opts itself.
func NewShared[K comparable, V any](opts Options[K]) *Shared[K, V] {
	store := new(noStore[K, V])
	opts.Clock, opts.Stripes = new(clock.Clock), 16
	opts.Clock.Init(nil)
	return &Shared[K, V]{NewGroup(store, opts), store, maphash.MakeSeed()}
}

// Do runs loader for key, or joins the load that is under way.
func (s *Shared[K, V]) Do(ctx context.Context, key K, loader func(context.Context, K) (V, error)) (V, error) {
	value, answer := s.Load(ctx, s.keyOf(key), Get, loader)
	return value, answer.Err
}

// DoMany is Do for distinct keys. It returns the values that it has, even with an error.
func (s *Shared[K, V]) DoMany(ctx context.Context, keys []K, loader func(context.Context, []K) (map[K]V, error)) (map[K]V, error) {
	hashed := make([]Key[K], len(keys))
	for i, key := range keys {
		hashed[i] = s.keyOf(key)
	}
	values := make(map[K]V, len(keys))
	return values, s.LoadMany(ctx, hashed, loader, values)
}

// Forget keeps later calls from joining the loads of key that are under way.
func (s *Shared[K, V]) Forget(key K) {
	s.store.mu.Lock()
	defer s.store.mu.Unlock()
	s.store.tickets.Void(key)
}

// ForgetAll is Forget for every key.
func (s *Shared[K, V]) ForgetAll() {
	s.store.mu.Lock()
	defer s.store.mu.Unlock()
	s.store.tickets.VoidAll()
}

func (s *Shared[K, V]) keyOf(key K) Key[K] { return Key[K]{key, maphash.Comparable(s.seed, key)} }

// noStore is a Store that has only tickets.
type noStore[K comparable, V any] struct {
	mu      sync.Mutex
	tickets ticket.Book[K]
}

func (n *noStore[K, V]) Begin(own *ticket.Ticket[K], _ Mode, _ int64) (none V, _ Answer, _ *ticket.Ticket[K]) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return none, Answer{}, n.tickets.Issue(own)
}

func (n *noStore[K, V]) LastTicket(key Key[K]) *ticket.Ticket[K] {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.tickets.Last(key.Key)
}

func (n *noStore[K, V]) End(t *ticket.Ticket[K]) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.tickets.Return(t)
}

func (*noStore[K, V]) Prepare(K, V, time.Duration) EntryConfig             { return EntryConfig{} }
func (*noStore[K, V]) Commit(*ticket.Ticket[K], V, Result) Receipt         { return Receipt{} }
func (*noStore[K, V]) Remember(*ticket.Ticket[K], negative.Failure, int64) {}
func (*noStore[K, V]) Postpone(*ticket.Ticket[K], int64, int64)            {}
func (*noStore[K, V]) ReportFailure(K, error)                              {}
func (*noStore[K, V]) MarkQueued(Key[K], int64) bool                       { return false }
func (*noStore[K, V]) UnmarkQueued(Key[K], int64)                          {}
