package flight

import "context"

// Close cancels the refreshes and keeps more from starting. Other loads go on only while
// somebody waits for them.
func (g *group) Close() {
	g.closed.Store(true)
	g.refreshes.close()
	var all []*load
	g.eachRunning(func(l *load) { all = append(all, l) })
	for _, l := range all {
		l.stop()
	}
}

// stop is what Close does to one load. It runs no user's function.
func (l *load) stop() {
	if l.isRefresh() {
		l.abort(result{err: errAskAgain, failed: true})
		l.ctx.end(context.Canceled)
	}
	l.releaseSelf()
}

// Wait returns nil once the loads that are running now have finished, and those that their
// loaders start. If ctx ends first, it returns the error of ctx. It does not wait for the loads
// of later callers, which might never stop coming.
func (g *group) Wait(ctx context.Context) error {
	awaited := map[*load]bool{}
	for first := true; ; first = false {
		var all []*load
		g.eachRunning(func(l *load) {
			if first || l.isWithin(awaited) {
				if l.finished == nil {
					l.finished = make(chan struct{})
				}
				all, awaited[l] = append(all, l), true
			}
		})
		if len(all) == 0 {
			return nil
		}
		for _, l := range all {
			select {
			case <-l.finished:
				for _, query := range l.standIns() {
					awaited[query] = true
				}
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
}

// isWithin reports whether one of loads is around l.
func (l *load) isWithin(loads map[*load]bool) bool {
	for outer := l.outer; outer != nil; outer = outer.outer {
		if loads[outer] {
			return true
		}
	}
	return false
}

// eachRunning calls f for each load that is running, with every stripe locked. If it took one
// stripe at a time, a load could start another in a stripe that it had passed, and then end.
func (g *group) eachRunning(f func(*load)) {
	for i := range g.stripes {
		g.stripes[i].mu.Lock()
	}
	for i := range g.stripes {
		for l := range g.stripes[i].running.loads.All {
			l.pin()
			f(l)
		}
		g.stripes[i].mu.Unlock()
	}
}
