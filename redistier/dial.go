package redistier

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// reconnectEvery keeps an address that stays a replica from being redialled for
// every write.
const reconnectEvery = time.Second

type dialFunc = func(context.Context, string, *net.Dialer, *tls.Config) (net.Conn, error)

// A dialer makes calls to a silent node fail at once: it refuses to dial that
// node until a probe gets an answer. It works at this level because only rueidis
// knows which node a key is on, and the other nodes of a cluster must stay in use.
//
// Calls wait behind a dial, so it is normally given no more than their timeout.
// A probe has the net.Dialer's longer one. So has a dial by New, or to a node
// that is known to answer but may be slow to connect.
type dialer struct {
	connect  dialFunc
	timeout  time.Duration
	uploads  uploads
	starting atomic.Bool     // New is waiting for the connection
	open     context.Context // ends every connection and probe
	close    context.CancelFunc

	mu          sync.Mutex
	silent      map[string]time.Time // when each silent node was last wanted; each has a probe
	slow        map[string]bool      // nodes whose next dial has the longer timeout
	connecting  map[*time.Time]bool  // the start of each dial that has had no reply yet
	current     context.Context      // ends the connections made since reconnected
	endCurrent  context.CancelFunc
	reconnected time.Time
}

func newDialer(opt rueidis.ClientOption, timeout time.Duration) *dialer {
	d := &dialer{
		connect: opt.DialCtxFn, timeout: timeout, uploads: uploads{bySize: map[int]int{}},
		silent: map[string]time.Time{}, slow: map[string]bool{}, connecting: map[*time.Time]bool{},
	}
	d.open, d.close = context.WithCancel(context.Background())
	d.current, d.endCurrent = context.WithCancel(d.open)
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
	began := time.Now()
	limit, err := d.begin(n, &began)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(d.open, limit)
	defer cancel()
	raw, err := n.connect(ctx)
	if err != nil {
		d.end(n, &began, false)
		if isTimeout(err) || ctx.Err() != nil { // other failures are quick, so the next call may as well try
			d.shun(n)
		}
		return nil, err
	}
	d.mu.Lock()
	detach := context.AfterFunc(d.current, func() { abort(raw) })
	d.mu.Unlock()
	idle := maxTTL
	if nd.KeepAlive > 0 { // rueidis sends its PING after one or two of these
		idle = 2*min(nd.KeepAlive, maxTTL/2) + d.timeout
	}
	return &conn{
		Conn: raw, timeout: d.timeout, limit: limit, idle: idle, uploads: &d.uploads,
		answered: sync.OnceFunc(func() { d.end(n, &began, true) }),
		silent:   func() { d.shun(n) },
		closed: func() {
			detach()
			d.end(n, &began, false)
		},
	}, nil
}

// begin records a dial and returns its timeout, unless n is silent.
func (d *dialer) begin(n node, began *time.Time) (time.Duration, error) {
	if d.open.Err() != nil {
		return 0, errClosed
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, silent := d.silent[n.addr]; silent {
		d.silent[n.addr] = *began
		return 0, fmt.Errorf("%s is not answering", n.addr)
	}
	d.connecting[began] = true
	if d.slow[n.addr] || d.starting.Load() {
		return n.timeout, nil
	}
	return d.timeout, nil
}

func (d *dialer) end(n node, began *time.Time, answered bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.connecting, began)
	if answered && d.isSlow(*began) {
		d.slow[n.addr] = true
	} else if answered {
		delete(d.slow, n.addr)
	}
}

func (d *dialer) isSlow(began time.Time) bool { return time.Since(began) > d.timeout/2 }

// lagging reports whether a slow dial is under way, which calls may be behind.
func (d *dialer) lagging() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	for began := range d.connecting {
		if d.isSlow(*began) {
			return true
		}
	}
	return false
}

// reconnect breaks every connection, so that each address is resolved again.
func (d *dialer) reconnect() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Since(d.reconnected) >= reconnectEvery {
		d.endCurrent()
		d.current, d.endCurrent = context.WithCancel(d.open)
		d.reconnected = time.Now()
	}
}
