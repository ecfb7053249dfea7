package redisconn

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// maxConnsPerNode bounds a dialer's connections to one node. A session needs only
// one, but rueidis dials anew for each redirection and closes the old connection
// five seconds later. Without a bound, two replicas that name each other as their
// primary would keep a call dialling until the process ran out of sockets.
const maxConnsPerNode = 16

type dialFunc = func(context.Context, string, *net.Dialer, *tls.Config) (net.Conn, error)

// A dialer makes the connections of one session.
//
// It makes calls to a silent node fail at once: it refuses to dial that node until
// a probe gets an answer. It works at this level because only rueidis knows which
// node a key is on, and the other nodes of a cluster must stay in use.
//
// Calls wait behind a dial, so it is normally given no more than their timeout.
// A probe has the net.Dialer's longer one. So has a dial before the session is in
// use, or to a node that is known to answer but may be slow to connect.
type dialer struct {
	connect dialFunc
	timeout time.Duration
	uploads uploads
	inUse   atomic.Bool     // the session has been given calls to serve
	open    context.Context // ends every connection and probe
	close   context.CancelFunc

	mu     sync.Mutex
	silent map[string]time.Time // when each silent node was last wanted; each has a probe
	slow   map[string]bool      // nodes whose next dial has the longer timeout
	conns  map[*connInfo]bool   // each connection that is open or being made, and whether it has had a reply
}

type connInfo struct {
	addr  string
	began time.Time
	abort context.CancelFunc
}

// newDialer returns a dialer that is closed when ctx ends, if not before.
func newDialer(ctx context.Context, opt rueidis.ClientOption, timeout time.Duration) *dialer {
	d := &dialer{
		connect: opt.DialCtxFn, timeout: timeout, uploads: uploads{bySize: map[int]int{}},
		silent: map[string]time.Time{}, slow: map[string]bool{}, conns: map[*connInfo]bool{},
	}
	d.open, d.close = context.WithCancel(ctx)
	if d.connect == nil {
		d.connect = func(ctx context.Context, addr string, nd *net.Dialer, tc *tls.Config) (net.Conn, error) {
			switch legacy := opt.DialFn; {
			case legacy != nil:
				return legacy(addr, nd, tc)
			case tc != nil:
				return (&tls.Dialer{NetDialer: nd, Config: tc}).DialContext(ctx, "tcp", addr)
			}
			return nd.DialContext(ctx, "tcp", addr)
		}
	}
	return d
}

// A node is a server, and the way to reach it.
type node struct {
	addr    string
	connect func(context.Context) (net.Conn, error)
	timeout time.Duration // the longer one
}

func (d *dialer) dial(_ context.Context, addr string, nd *net.Dialer, tc *tls.Config) (net.Conn, error) {
	n := node{
		addr:    addr,
		connect: func(ctx context.Context) (net.Conn, error) { return d.connect(ctx, addr, nd, tc) },
		timeout: max(d.timeout, cmp.Or(nd.Timeout, rueidis.DefaultDialTimeout)),
	}
	open, end := context.WithCancel(d.open)
	info := &connInfo{addr, time.Now(), end}
	limit, err := d.begin(n, info)
	if err != nil {
		end()
		return nil, err
	}
	ctx, cancel := context.WithTimeout(d.open, limit)
	defer cancel()
	raw, err := n.connect(ctx)
	if err != nil {
		d.forget(info)
		if isTimeout(err) || ctx.Err() != nil { // other failures are quick, so the next call may as well try
			d.shun(n)
		}
		return nil, err
	}
	detach := context.AfterFunc(open, func() { abort(raw) })
	idle := forever
	if nd.KeepAlive > 0 { // rueidis sends its PING after one or two of these
		idle = 2*min(nd.KeepAlive, forever/2) + d.timeout
	}
	return &timeoutConn{
		Conn: raw, timeout: d.timeout, limit: limit, idle: idle, uploads: &d.uploads,
		answered: sync.OnceFunc(func() { d.answered(info) }),
		silent:   func() { d.shun(n) },
		closed: func() {
			detach()
			d.forget(info)
		},
	}, nil
}

// begin records a dial and returns its timeout, or else says why n is not dialled.
func (d *dialer) begin(n node, info *connInfo) (time.Duration, error) {
	if d.open.Err() != nil {
		return 0, errDisconnected
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, silent := d.silent[n.addr]; silent {
		d.silent[n.addr] = info.began
		return 0, fmt.Errorf("%s is not answering", n.addr)
	}
	if d.countsLocked()[n.addr] >= maxConnsPerNode {
		return 0, fmt.Errorf("too many redirections to %s", n.addr)
	}
	d.conns[info] = false
	if d.slow[n.addr] || !d.inUse.Load() {
		return n.timeout, nil
	}
	return d.timeout, nil
}

// answered records the first reply on a connection.
func (d *dialer) answered(info *connInfo) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, open := d.conns[info]; open {
		d.conns[info] = true
	}
	if d.isSlow(info) {
		d.slow[info.addr] = true
	} else {
		delete(d.slow, info.addr)
	}
}

func (d *dialer) forget(info *connInfo) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.conns, info)
	info.abort()
}

// disconnect breaks the connections to a node.
func (d *dialer) disconnect(addr string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for info := range d.conns {
		if info.addr == addr {
			info.abort()
		}
	}
}

func (d *dialer) isSlow(info *connInfo) bool { return time.Since(info.began) > d.timeout/2 }

// lagging reports whether a slow dial is under way, which calls may be behind.
func (d *dialer) lagging() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	for info, answered := range d.conns {
		if !answered && d.isSlow(info) {
			return true
		}
	}
	return false
}

// addresses returns the nodes to which there is a connection.
func (d *dialer) addresses() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Collect(maps.Keys(d.countsLocked()))
}

// countsLocked returns the number of connections to each node.
func (d *dialer) countsLocked() map[string]int {
	counts := map[string]int{}
	for info := range d.conns {
		counts[info.addr]++
	}
	return counts
}
