package redisconn

import (
	"crypto/tls"
	"net"
	"sync"
	"time"
)

// A timeoutConn fails its reader once Redis owes a reply and has sent nothing for
// the timeout. A deadline for each call would not do: a call that is behind a
// burst or a large value is late on a connection that works.
//
// A write shows that a reply is owed. Bytes that arrive may not be all that was
// owed, but rueidis sends a PING on an idle connection, so a long silence shows
// it too.
type timeoutConn struct {
	net.Conn
	timeout  time.Duration
	idle     time.Duration // a connection that works is never silent for so long
	uploads  *uploads
	answered func() // is called when bytes arrive
	silent   func() // is called before the reader fails
	closed   func()

	mu     sync.Mutex
	limit  time.Duration // timeout, except that the first reply may have longer
	owed   time.Time     // since when a reply is known to be owed; zero if none is
	graced bool          // the last tenth of the limit has begun
}

func (c *timeoutConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	if c.owed.IsZero() {
		c.expectLocked()
	}
	c.mu.Unlock()
	return c.Conn.Write(p)
}

func (c *timeoutConn) Read(p []byte) (int, error) {
	for {
		n, err := c.Conn.Read(p)
		if n > 0 {
			c.received()
		}
		switch {
		case !isTimeout(err):
			return n, err
		case n > 0:
			return n, nil
		case !c.extend():
			c.silent()
			abort(c.Conn)
			return 0, noReply(c.timeout)
		}
	}
}

func (c *timeoutConn) received() {
	c.answered()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.limit, c.owed, c.graced = c.timeout, time.Time{}, false
	_ = c.SetReadDeadline(time.Now().Add(c.idle))
}

func (c *timeoutConn) expectLocked() {
	c.owed = time.Now()
	_ = c.SetReadDeadline(c.dueLocked())
}

// dueLocked returns when all but the last tenth of the limit is over.
func (c *timeoutConn) dueLocked() time.Time { return c.owed.Add(c.limit - c.limit/10) }

// extend sets a later read deadline, unless the silence has been too long. The
// last tenth counts from now, because a deadline also passes when this process
// is too busy to read what has arrived.
func (c *timeoutConn) extend() (extended bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch due := c.dueLocked().Add(c.uploads.allowance()); {
	case c.graced:
		return false
	case c.owed.IsZero():
		c.expectLocked()
	case time.Now().Before(due):
		_ = c.SetReadDeadline(due)
	default:
		c.graced = true
		_ = c.SetReadDeadline(time.Now().Add(c.limit / 10))
	}
	return true
}

// SetDeadline does nothing, so that rueidis cannot undo the read deadline.
func (c *timeoutConn) SetDeadline(time.Time) error { return nil }

func (c *timeoutConn) Close() error {
	c.closed()
	return c.Conn.Close()
}

// UploadTime returns the time allowed for a request of size bytes to reach Redis:
// a second for each megabyte. Buffers on the way hide how far it has got.
func UploadTime(size int) time.Duration { return time.Duration(size) * time.Microsecond }

// uploads knows the sizes of the requests in flight.
type uploads struct {
	mu     sync.Mutex
	bySize map[int]int // how many there are of each size; never 0
}

// count adds delta to the number of requests of size bytes.
func (u *uploads) count(size, delta int) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.bySize[size] += delta; u.bySize[size] == 0 {
		delete(u.bySize, size)
	}
}

// allowance returns how long the largest request may take to arrive. The others
// need none of their own, as Redis replies to each as soon as it has it.
func (u *uploads) allowance() time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	var largest int
	for size := range u.bySize {
		largest = max(largest, size)
	}
	return UploadTime(largest)
}

// abort closes raw without TLS's closing alert, whose write may block.
func abort(raw net.Conn) {
	if secure, ok := raw.(*tls.Conn); ok {
		raw = secure.NetConn()
	}
	_ = raw.Close()
}
