package flight

import (
	"cmp"
	"context"
	"sync/atomic"

	"github.com/shardlru/shardlru/internal/flight/gated"
)

// This file is the loading layer's side of package gated.

// gating is what a load keeps for the gates of package backend.
type gating struct {
	gatedCall *gated.Call // the one that made the call which started the load, or nil
	repeat    atomic.Bool // that call could not join another load, which is waiting for it

	blocks         atomic.Pointer[gated.Call] // the latest to wait for the load, if through others
	callersChanged gated.Signal
}

// enclosing returns the load whose running loader was given ctx, and the call that a gate has
// let through for it. Either may be nil.
func enclosing(ctx context.Context) (*load, *gated.Call) {
	switch around := ctx.Value(gated.Key{}).(type) {
	case *loadContext:
		return around.running(), nil
	case *gated.Call:
		if len(around.Loads) == 1 {
			return around.Loads[0].(*loadContext).running(), around
		}
		return around.Node(func() any { return standIn(around.Loads) }).(*load), around
	}
	return nil, nil
}

// standIn returns a load with no keys, for which all of members wait. It stands for their one
// query in the graph, so that the query cannot join any of them.
//
// It shows no cycle, as its keys have come together by chance. But a cycle through it leads
// to a repeat, and a gate gives each of those a call of its own.
func standIn(members []gated.Load) *load {
	query := new(load)
	query.detached.Store(true)
	query.returned.Store(true) // which ends the search for a cycle
	for _, member := range members {
		if l := member.(*loadContext).running(); l != nil {
			l.beginWait(query) // never ended, as a query that has returned waits for nothing
			query.cascade = cmp.Or(query.cascade, l.cascade)
		}
	}
	return query
}

// standIns returns the stand-ins of the queries that l has been a member of.
func (l *load) standIns() (queries []*load) {
	graph.Lock()
	defer graph.Unlock()
	for other := range l.awaits {
		if other.group == nil {
			queries = append(queries, other)
		}
	}
	return queries
}

// noteCaller is told that c has begun to wait for l.
func (l *load) noteCaller(c *call) {
	if c.gatedCall != nil {
		l.blocks.Store(c.gatedCall)
	} else if c.outer != nil {
		if blocked := c.outer.blocks.Load(); blocked != nil {
			l.blocks.Store(blocked)
		}
	}
	l.callersChanged.Raise()
}

// Demand implements [gated.Load].
func (c *loadContext) Demand() (d gated.Demand) {
	l := c.running()
	if l == nil { // a goroutine has outlived its loader, and is its own caller
		return gated.Demand{Callers: 1}
	}
	d.Callers, d.Repeat = int(l.refs.Load()), l.repeat.Load()
	if l.holdsSelf.Load() {
		d.Callers--
	}
	if d.Callers > 0 {
		d.Blocks = l.blocks.Load()
	}
	if l.isRefresh() {
		d.MaxRefreshes = l.group.cfg.MaxRefreshes
	}
	return d
}

// Changed implements [gated.Load].
func (c *loadContext) Changed() <-chan struct{} {
	if l := c.running(); l != nil {
		return l.callersChanged.Next()
	}
	return nil
}
