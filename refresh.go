package shardlru

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/shardlru/shardlru/internal/table"
)

// maxRetryPause bounds the wait after a failed refresh, which is otherwise
// RefreshAfter.
const maxRetryPause = 5 * time.Second

// refresh starts one background load for those of keys that are still stale.
func (c *Cache[K, V]) refresh(ctx context.Context, keys []K, fetch fetcher[K, V]) {
	if c.loads.closed.Load() {
		return
	}
	flights, l := c.newFlights(keys), c.newLoad(ctx, true)
	if !c.loads.track(l) {
		return
	}
	for _, f := range flights {
		now := c.clock()
		s, i, _ := c.lockToRead(f.key, f.hash)
		if i != 0 && s.entries.Life(i).Stale <= now {
			c.postponeLocked(s, i, table.Never) // until this refresh ends
			c.claimLocked(s, f, l)
		}
		s.mu.Unlock()
	}
	if len(l.flights) == 0 {
		c.endRefresh(l)
	}
	c.launch(l, fetch)
}

// postponeLocked sets the time at which entry i next counts as stale.
func (c *Cache[K, V]) postponeLocked(s *shard[K, V], i uint32, until int64) {
	life := s.entries.Life(i)
	life.Stale = until
	s.entries.SetLife(i, life.OrNil())
}

// discards reports whether f is a refresh that Close has cancelled, and notes
// that in f.
func (c *Cache[K, V]) discards(f *flight[K, V]) bool {
	f.discarded = f.load.refresh && c.loads.closed.Load()
	return f.discarded
}

// endRefresh releases l if it is a refresh, and reports its failures.
func (c *Cache[K, V]) endRefresh(l *load[K, V]) {
	if !l.refresh {
		return
	}
	c.loads.mu.Lock()
	delete(c.loads.refreshes, l)
	c.loads.mu.Unlock()
	l.cancel()
	if c.cfg.OnRefreshError == nil {
		return
	}
	guardEach(l.flights, func(f *flight[K, V]) {
		if err := cmp.Or(l.panicked, f.err); err != nil && !f.discarded && !errors.Is(err, ErrNotFound) {
			c.cfg.OnRefreshError(f.key, err)
		}
	}, func(*flight[K, V], error) {})
}

// track notes a refresh for close to cancel, unless that has been called.
func (ls *loadState[K, V]) track(l *load[K, V]) bool {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if ls.closed.Load() {
		return false
	}
	if ls.refreshes == nil {
		ls.refreshes = map[*load[K, V]]bool{}
	}
	ls.refreshes[l] = true
	return true
}

func (ls *loadState[K, V]) close() {
	ls.mu.Lock()
	ls.closed.Store(true)
	running := ls.refreshes
	ls.refreshes = nil
	ls.mu.Unlock()
	for l := range running {
		l.cancel()
	}
}
