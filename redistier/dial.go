package redistier

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/redis/rueidis"
)

const (
	probeEvery = 100 * time.Millisecond

	// probeFor is how long a silent node is probed after the last try to dial
	// it. It may have left the cluster for good.
	probeFor = time.Minute
)

type dialFunc = func(context.Context, string, *net.Dialer, *tls.Config) (net.Conn, error)

// A dialer makes calls to a silent node fail at once. It breaks a connection
// that has not answered within the timeout, and refuses to dial that node until
// a probe gets an answer. It works at this level because only rueidis knows
// which node a key is on, and the other nodes of a cluster must stay in use.
type dialer struct {
	connect dialFunc
	timeout time.Duration
	open    context.Context // ends every connection and probe
	close   context.CancelFunc

	mu     sync.Mutex
	silent map[string]time.Time // when each silent node was last wanted; each has a probe
}

func newDialer(opt rueidis.ClientOption, timeout time.Duration) *dialer {
	d := &dialer{connect: opt.DialCtxFn, timeout: timeout, silent: map[string]time.Time{}}
	d.open, d.close = context.WithCancel(context.Background())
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

func (d *dialer) dial(_ context.Context, addr string, nd *net.Dialer, tc *tls.Config) (net.Conn, error) {
	if d.open.Err() != nil {
		return nil, errClosed
	}
	d.mu.Lock()
	_, silent := d.silent[addr]
	if silent {
		d.silent[addr] = time.Now()
	}
	d.mu.Unlock()
	if silent {
		return nil, fmt.Errorf("%s is not answering", addr)
	}
	connect := func(ctx context.Context) (net.Conn, error) { return d.connect(ctx, addr, nd, tc) }
	failed := func(err error) {
		// Other failures are quick, so the next call may as well try.
		if ne, ok := errors.AsType[net.Error](err); ok && ne.Timeout() {
			d.shun(addr, connect)
		}
	}
	ctx, cancel := context.WithTimeout(d.open, d.timeout)
	defer cancel()
	raw, err := connect(ctx)
	if err != nil {
		failed(err)
		return nil, err
	}
	c := &conn{Conn: raw, timeout: d.timeout, failed: failed}
	c.alarm = time.AfterFunc(maxTTL, func() { _ = raw.SetReadDeadline(time.Now()) })
	c.detach = context.AfterFunc(d.open, func() { _ = raw.Close() })
	return c, nil
}

// shun marks addr as silent until it answers.
func (d *dialer) shun(addr string, connect func(context.Context) (net.Conn, error)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, ok := d.silent[addr]; ok {
		return
	}
	d.silent[addr] = time.Now()
	go func() {
		for !d.pardon(addr, d.answers(connect)) {
			select {
			case <-d.open.Done():
				return
			case <-time.After(probeEvery):
			}
		}
	}()
}

// pardon ends the mark on addr if it answered or is no longer wanted.
func (d *dialer) pardon(addr string, answered bool) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !answered && time.Since(d.silent[addr]) < probeFor {
		return false
	}
	delete(d.silent, addr)
	return true
}

// answers sends a PING on a new connection. Any reply will do, even NOAUTH.
func (d *dialer) answers(connect func(context.Context) (net.Conn, error)) bool {
	ctx, cancel := context.WithTimeout(d.open, d.timeout)
	defer cancel()
	raw, err := connect(ctx)
	if err != nil {
		return false
	}
	context.AfterFunc(ctx, func() { _ = raw.Close() })
	if _, err = io.WriteString(raw, "*1\r\n$4\r\nPING\r\n"); err == nil {
		_, err = raw.Read(make([]byte, 64))
	}
	return err == nil
}

// A conn fails its reader if nothing at all arrives within the timeout after a
// write. It keeps a timer of its own because rueidis resets the deadlines.
type conn struct {
	net.Conn
	timeout time.Duration
	failed  func(error)
	detach  func() bool // from dialer.open

	mu    sync.Mutex
	alarm *time.Timer
	armed bool
}

func (c *conn) Write(p []byte) (int, error) {
	c.arm(true)
	return c.Conn.Write(p)
}

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.arm(false)
	if err != nil {
		c.failed(err)
	}
	return n, err
}

func (c *conn) Close() error {
	c.detach()
	c.alarm.Stop()
	return c.Conn.Close()
}

func (c *conn) arm(on bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !on {
		c.alarm.Stop()
	} else if !c.armed {
		c.alarm.Reset(c.timeout)
	}
	c.armed = on
}
