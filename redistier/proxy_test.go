package redistier

import (
	"bytes"
	"context"
	"crypto/tls"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// A proxy stands for the network between a cache and Redis.
type proxy struct {
	addr    string
	target  atomic.Pointer[server] // of new connections; nil closes them at once
	perByte atomic.Int64           // nanoseconds, in each direction
	cut     atomic.Int64           // if positive, a connection loses what Redis sends after so many bytes
}

func startProxy(t *testing.T, target *server) *proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	p := &proxy{addr: listener.Addr().String()}
	p.target.Store(target)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { p.serve(ctx, client) })
		}
	})
	t.Cleanup(func() {
		cancel()
		_ = listener.Close()
		running.Wait()
	})
	return p
}

func (p *proxy) serve(ctx context.Context, client net.Conn) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = client.Close() })
	target := p.target.Load()
	if target == nil {
		return
	}
	redis, err := net.Dial("tcp", target.Addr)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = redis.Close() })
	go func() {
		defer cancel()
		p.copy(redis, client, new(atomic.Int64))
	}()
	p.copy(client, redis, &p.cut)
}

func (p *proxy) copy(to, from net.Conn, cut *atomic.Int64) {
	buffer := make([]byte, 64<<10)
	for total := int64(0); ; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		time.Sleep(time.Duration(int64(n) * p.perByte.Load()))
		if total += int64(n); cut.Load() > 0 && total > cut.Load() {
			continue
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}

// A sentCount counts how often a cache has sent word to Redis, as a command or argument.
type sentCount struct {
	word string

	mu   sync.Mutex
	sent []byte
}

func (n *sentCount) option(cfg *Config[string]) {
	cfg.Redis.DialCtxFn = func(ctx context.Context, addr string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
		raw, err := d.DialContext(ctx, "tcp", addr)
		return countedConn{raw, n}, err
	}
}

func (n *sentCount) get() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return bytes.Count(n.sent, []byte("\n"+n.word+"\r"))
}

type countedConn struct {
	net.Conn
	count *sentCount
}

func (c countedConn) Write(p []byte) (int, error) {
	c.count.mu.Lock()
	c.count.sent = append(c.count.sent, p...)
	c.count.mu.Unlock()
	return c.Conn.Write(p)
}
