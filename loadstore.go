package shardlru

import (
	"cmp"
	"errors"
	"time"

	"github.com/shardlru/shardlru/internal/clock"
	"github.com/shardlru/shardlru/internal/flight"
	"github.com/shardlru/shardlru/internal/flight/hold"
	"github.com/shardlru/shardlru/internal/flight/negative"
	"github.com/shardlru/shardlru/internal/flight/ticket"
)

const (
	defaultMaxRefreshes = 1024

	// A cache remembers as many absences as its capacity, and as many errors, within
	// these bounds for the whole and for a shard. They take none of that capacity.
	maxRemembered, minShardRemembered           = 1 << 16, 16
	maxRememberedBytes, minShardRememberedBytes = 3 << 20, 16 << 10
)

// loading is what a cache needs once it loads: the layer that runs the loads, and the
// [flight.Store] that the layer calls, whose methods that interface describes.
type loading[K comparable, V any] struct {
	group  *flight.Group[K, V]
	c      *sharded[K, V]
	keeper *hold.Keeper[K, V, Reason]
	pool   negative.Pool // the bytes that all shards remember
}

// loading returns c.loads, which it makes the first time.
func (c *sharded[K, V]) loading() *loading[K, V] {
	if loads := c.loads.Load(); loads != nil {
		return loads
	}
	cfg := &c.cfg
	opts := flight.Config{
		Clock:        &c.clock,
		Stripes:      len(c.shards),
		FinishLoads:  cfg.FinishLoads,
		LoadContext:  cfg.LoadContext,
		RecordStats:  cfg.RecordStats,
		TimesLoads:   cfg.Cost != nil,
		TagLog:       c.tagLog,
		RefreshAfter: cfg.RefreshAfter,
		ErrorTTL:     cfg.ErrorTTL,
		MaxRefreshes: cmp.Or(cfg.MaxRefreshes, defaultMaxRefreshes),
		PanicError:   func(value any, stack []byte) error { return &PanicError{Value: value, Stack: stack} },
		IsPanic:      func(err error) bool { return errors.As(err, new(*PanicError)) },
	}
	if !cfg.RecordStats && !opts.TimesLoads && cfg.NotFoundTTL == 0 && cfg.ErrorTTL == 0 && !cfg.refreshes() { // nothing needs a load's times exactly
		opts.Precision = c.readPrecision
	}
	if limited(cfg.LoadTimeout) {
		opts.Timeout = cfg.LoadTimeout
	}
	l := &loading[K, V]{c: c, keeper: &hold.Keeper[K, V, Reason]{Deliver: cfg.OnEvict}}
	l.group = flight.NewGroup[K, V](l, opts)
	c.loads.CompareAndSwap(nil, l)
	return c.loads.Load()
}

// of returns the loads of s, which it makes the first time. s is locked.
func (l *loading[K, V]) of(s *shard[K, V]) *shardLoads[K, V] {
	if s.loads == nil {
		l.initShard(s)
	}
	return s.loads
}

//go:noinline
func (l *loading[K, V]) initShard(s *shard[K, V]) {
	s.loads = new(shardLoads[K, V])
	s.loads.holds.Init(&s.mu.Mutex, l.keeper, s.entries.Released)
}

//go:noinline
func (l *loading[K, V]) lock(hash uint64) *shard[K, V] {
	s := l.c.shardOf(hash)
	s.mu.Lock()
	return s
}

func (l *loading[K, V]) Begin(t *ticket.Ticket[K], mode flight.Mode, now int64) (value V, answer flight.Answer, inForce *ticket.Ticket[K]) {
	s := l.lock(t.Hash())
	defer s.mu.Unlock()
	i, state := s.peek(t.Key(), t.Hash(), now)
	switch {
	case mode == flight.Reload:
	case mode == flight.Background:
		if due := state == refreshDue || state == refreshPostponed && s.isQueued(i); !due {
			answer.Outcome = flight.Hit // there is nothing to do
		}
	case state != absent:
		value, answer.Found, answer.Outcome = s.entries.Value(i), true, flight.Hit
		if state != fresh {
			answer.Outcome = flight.Stale
		}
		if mode == flight.Hold {
			answer.Release = l.of(s).holds.Hold(t.Key(), uint32(t.Hash()))
		}
	default:
		if found, failure := l.of(s).remembered.Get(t.Key(), now); found {
			answer.Err, answer.Absent, answer.Outcome = cmp.Or(failure, ErrNotFound), failure == nil, flight.Remembered
		}
	}
	if answer.Outcome == 0 {
		inForce = l.of(s).tickets.Issue(t)
	}
	return value, answer, inForce
}

func (l *loading[K, V]) Prepare(key K, value V, loadTime time.Duration) (t flight.EntryConfig) {
	l.c.configure(&t, key, value, loadTime)
	l.c.pace(t.Weight) // here and not in Commit, as it may sleep
	return t
}

func (l *loading[K, V]) Commit(t *ticket.Ticket[K], value V, r flight.Result) (receipt flight.Receipt) {
	c := l.c
	ch := c.begin()
	if r.Absent {
		ch.now = r.Now
		l.commitAbsence(&ch, t, r.Late)
	} else {
		w := write[K, V]{key: t.Key(), value: value, hash: t.Hash(), keepsTicket: true, paced: true}
		if c.clock.Custom() { // it must not be read under the lock that the caller holds
			c.startAt(&w.metadata, &r.Config, r.Now)
		} else {
			c.startNow(&w.metadata, &r.Config)
		}
		ch.releases = make([]func(), r.Holders)
		c.store(&ch, &w, func(s *shard[K, V], _ uint32) bool {
			if r.Late || t.IsVoid() || w.Tags.Outdated() {
				s.refuse(&ch, &w, Rejected)
				return false
			}
			return true
		})
		receipt.Releases = ch.releases
	}
	if ch.events.Len() > 0 {
		events := ch.events
		receipt.Events = &events
	}
	return receipt
}

// commitAbsence removes a key that its loader has not found, and remembers that.
func (l *loading[K, V]) commitAbsence(ch *change[K, V], t *ticket.Ticket[K], late bool) {
	s, i := l.c.lock(ch, t.Key(), t.Hash())
	current := !late && !t.IsVoid()
	if current {
		if i != 0 {
			ch.reserved.Weight += s.drop(ch, i, Removed)
		}
		l.remember(s, t.Key(), negative.Failure{}, ch.now, l.c.cfg.NotFoundTTL)
	}
	s.unlock(ch)
	if current && i != 0 {
		l.c.forecast.Remove(t.Hash())
	}
}

func (l *loading[K, V]) Remember(t *ticket.Ticket[K], failure negative.Failure, now int64) {
	s := l.lock(t.Hash())
	defer s.mu.Unlock()
	_, state := s.peek(t.Key(), t.Hash(), now)
	if !t.IsVoid() && state == absent && !l.of(s).remembered.Absent(t.Key(), now) {
		l.remember(s, t.Key(), failure, now, l.c.cfg.ErrorTTL)
	}
}

// remember replaces what s remembers of key by a failure or an absence.
func (l *loading[K, V]) remember(s *shard[K, V], key K, failure negative.Failure, now int64, ttl time.Duration) {
	if ttl == 0 || l.c.unfindable(key) {
		l.of(s).remembered.Remove(key)
		return
	}
	shards, until := len(l.c.shards), clock.After(now, ttl)
	l.of(s).remembered.Add(key, failure, until, negative.Limit{
		Keys:      max(int(min(l.c.Capacity(), maxRemembered))/shards, minShardRemembered),
		Pool:      &l.pool,
		PoolBytes: maxRememberedBytes,
		OwnBytes:  minShardRememberedBytes,
	})
	s.alarm.Lower(until, now)
}

func (l *loading[K, V]) Postpone(t *ticket.Ticket[K], now, until int64) {
	s := l.lock(t.Hash())
	defer s.mu.Unlock()
	if i, state := s.peek(t.Key(), t.Hash(), now); !t.IsVoid() && state > fresh {
		s.entries.Postpone(i, until)
	}
}

func (l *loading[K, V]) MarkQueued(key flight.Key[K], now int64) bool {
	s := l.lock(key.Hash)
	defer s.mu.Unlock()
	i, state := s.peek(key.Key, key.Hash, now)
	if state == refreshDue {
		s.entries.Postpone(i, clock.Never)
	}
	return state == refreshDue
}

func (l *loading[K, V]) UnmarkQueued(key flight.Key[K], until int64) {
	s := l.lock(key.Hash)
	defer s.mu.Unlock()
	if i := s.rareFind(key.Key, key.Hash); i != 0 && s.isQueued(i) {
		s.entries.Postpone(i, until)
	}
}

// isQueued reports whether the refresh of entry i waits for its turn. It is then postponed for ever.
func (s *shard[K, V]) isQueued(i uint32) bool { return s.entries.Times(i).Postponed(clock.Never - 1) }

func (l *loading[K, V]) End(t *ticket.Ticket[K]) {
	s := l.lock(t.Hash())
	defer s.mu.Unlock()
	l.of(s).tickets.Return(t)
}

func (l *loading[K, V]) LastTicket(key flight.Key[K]) *ticket.Ticket[K] {
	s := l.lock(key.Hash)
	defer s.mu.Unlock()
	return l.of(s).tickets.Last(key.Key)
}

func (l *loading[K, V]) ReportFailure(key K, failure error) {
	if report := l.c.cfg.OnRefreshError; report != nil {
		report(key, failure)
	}
}
