package flight

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shardlru/shardlru/internal/event"
)

// maxRetryPause bounds the wait after a failed refresh, which is otherwise
// RefreshAfter.
const maxRetryPause = 5 * time.Second

func (g *Group[K, V]) retryPause() time.Duration { return min(g.opts.RefreshAfter, maxRetryPause) }

// Refresh starts one load in the background, for those of keys that are still
// stale and have no load or only a hung one. It does nothing after Close, or
// while MaxRefreshes are running.
func (g *Group[K, V]) Refresh(ctx context.Context, keys []Key[K], loader Loader[K, V]) {
	start := g.realTime()
	if start < g.refreshes.fullUntil.Load() {
		return
	}
	now, c := g.cacheTime(start), g.newCall(keys, Get, loader)
	defer c.letGo()
	c.prepare(ctx, now)
	c.start, c.refresh = start, &refresh{ctx: c.ctx, hungAt: after(start, hungAfter)}
	c.detached.Store(true)
	if !g.refreshes.add(c.refresh, start, g.opts.MaxRefreshes) {
		return
	}
	for i := range c.keys {
		r := &c.keys[i]
		c.refreshKey(g.cache.Lock(r.Hash), r, now)
		g.cache.Unlock(r.Hash)
	}
	if c.size == 0 {
		g.refreshes.remove(c.refresh)
	}
	c.launch()
}

func (l *Load[K, V]) refreshKey(s *Slot[K, V], r *request[K, V], now int64) {
	g := l.group
	if _, state := g.cache.Peek(r.Key, now); state != Stale {
		return
	}
	f := l.flightOf(s, r)
	f.review()
	if f.open.front == nil {
		f.start(&r.Attempt, l)
	} else if f.needsRival(l.start) {
		f.startRival(&r.Attempt, l)
	}

	// Hits pass the entry as fresh for a while. They must come back in time to
	// start a rival, and soon after a load that is not a refresh has failed.
	pause := g.retryPause()
	if untilRival := f.open.first().rivalAt - l.start; untilRival > 0 {
		pause = min(pause, time.Duration(untilRival))
	}
	g.cache.Postpone(r.Key, after(now, pause))
}

// Close cancels the refreshes and discards their results, and keeps more from
// starting. Other loads are not affected.
func (g *Group[K, V]) Close() {
	rs := &g.refreshes
	rs.mu.Lock()
	defer rs.mu.Unlock()
	rs.closed.Store(true)
	rs.fullUntil.Store(Never)
	for r := range rs.young.all {
		r.ctx.end(context.Canceled)
	}
	for r := range rs.hung.all {
		r.ctx.end(context.Canceled)
	}
}

func (l *Load[K, V]) discarded() bool { return l.refresh != nil && l.group.refreshes.closed.Load() }

// A refresh is a background load's place among the others.
type refresh struct {
	ctx    *loadContext
	hungAt int64 // in real time
	hung   bool
	link   link[refresh]
}

// refreshes are the background loads that are running.
type refreshes struct {
	mu          sync.Mutex
	young, hung list[refresh]
	count       int // of the young

	// These change under mu. Before the real time fullUntil no refresh can start,
	// which a stale hit sees with no lock and no allocation.
	closed    atomic.Bool
	fullUntil atomic.Int64
}

// add notes r at the real time now, unless limit are running already.
func (rs *refreshes) add(r *refresh, now int64, limit int) (ok bool) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if rs.closed.Load() {
		return false
	}
	for old := rs.young.first(); old != nil && old.hungAt <= now; old = rs.young.first() {
		rs.young.remove(&old.link)
		rs.hung.push(&old.link, old)
		old.hung = true
		rs.count--
	}
	if ok = rs.count < limit; ok {
		rs.young.push(&r.link, r)
		rs.count++
	}
	if rs.count == limit {
		rs.fullUntil.Store(rs.young.first().hungAt)
	}
	return ok
}

func (rs *refreshes) remove(r *refresh) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if r.hung {
		rs.hung.remove(&r.link)
		return
	}
	rs.young.remove(&r.link)
	if rs.count--; !rs.closed.Load() {
		rs.fullUntil.Store(0)
	}
}

// A refreshError is the failure of a refresh for one key.
type refreshError[K comparable] struct {
	key K
	err error
}

// report tells OnRefreshError of a refresh's failures. A panic in its events is a
// failure for all its keys. A panic in OnRefreshError has nowhere to go.
func (l *Load[K, V]) report(out *outcome[K, V], panicked error) {
	g := l.group
	if l.refresh == nil || g.opts.OnRefreshError == nil {
		return
	}
	failed := *out.failed
	if panicked != nil {
		failed = nil
		for a := range l.attempts {
			failed = append(failed, refreshError[K]{a.Key.Key, panicked})
		}
	}
	event.Each(func() bool {
		if len(failed) == 0 {
			return false
		}
		next := failed[0]
		failed = failed[1:]
		g.guard(func() { g.opts.OnRefreshError(next.key, next.err) }, func(error) {})
		return true
	})
}
