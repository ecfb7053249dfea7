package redistier

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func (s *server) killConnections() { s.do("CLIENT", "KILL", "TYPE", "normal", "SKIPME", "yes") }

func TestKilledConnectionDropsEveryCopy(t *testing.T) {
	s := start(t)
	c := s.tier()
	for i := range 3 { // each new connection must track too
		s.do("SET", prefix+"k", "old")
		warm(t, c, "k", "old")
		s.killConnections()
		s.do("SET", prefix+"k", strconv.Itoa(i))
		warm(t, c, "k", strconv.Itoa(i))
	}
}

func TestLeaseSurvivesAKilledConnection(t *testing.T) {
	s := start(t)
	c, other := s.tier(), s.tier()
	g, done := hold(t, c, "k")
	waiter := goLoad(t.Context(), other, "k", constant("wrong"))
	awaiting(t, other, "k")
	s.killConnections()
	g.open()
	assert.Equal(t, result{value: "loaded"}, receive(t, done))
	assert.Equal(t, result{value: "loaded"}, receive(t, waiter))
}

// checkOutage pins the behaviour of c from begin until after end.
func checkOutage(t *testing.T, s *server, timeout time.Duration, begin, end func()) {
	errs := make(chan error, 1)
	c := s.tier(withErrors(errs), func(cfg *Config[string]) { cfg.Timeout = timeout })
	s.do("SET", prefix+"k", "before")
	warm(t, c, "k", "before")
	begin()
	eventually(t, "the copy is dropped, with no call", func() bool { return !c.local.Contains("k") })
	assert.Contains(t, show(c, "k"), `error: redistier: get "k"`)
	assert.Error(t, c.Add(t.Context(), "other", "v"))
	assert.Error(t, c.Remove(t.Context(), "other"))

	g := newGate(t)
	var results []<-chan result
	for range 20 {
		results = append(results, goLoad(t.Context(), c, "k", g.before(constant("alone"))))
	}
	receive(t, g.entered)
	opened := time.Now()
	g.open()
	for _, done := range results {
		assert.Equal(t, result{value: "alone"}, receive(t, done))
	}
	assert.LessOrEqual(t, int(g.calls.Load()), 1+int(time.Since(opened)/spareTTL), "one load a second")
	assert.ErrorContains(t, receive(t, errs), `"k"`)

	eventually(t, "the result is not kept", func() bool { return loads(t, c, "k", constant("again")).value == "again" })
	left, _ := c.spare.TTL("k")
	assert.LessOrEqual(t, left, time.Second)
	assert.Error(t, c.Remove(t.Context(), "k"))
	assert.Equal(t, result{value: "removed"}, loads(t, c, "k", constant("removed")), "even a failed write drops it")

	began := time.Now()
	for i := range 200 {
		require.Equal(t, result{value: "v"}, loads(t, c, strconv.Itoa(i), constant("v")))
		require.Less(t, time.Since(began), patience, "calls wait out the timeout")
	}

	end()
	eventually(t, "the other client is back", func() bool { return s.try("SET", prefix+"k", "after").Error() == nil })
	warm(t, c, "k", "after")
	assert.Equal(t, result{value: "after"}, loads(t, c, "k", constant("wrong")))
	s.do("DEL", prefix+"k")
	becomes(t, c, "k", absent)
}

func TestRestart(t *testing.T) {
	t.Parallel()
	s := start(t)
	checkOutage(t, s, patience, s.Kill, func() { require.NoError(t, s.Run()) })
}

func TestOutageDuringALoad(t *testing.T) {
	s, errs := start(t), make(chan error, 1)
	c, other := s.tier(withErrors(errs)), s.tier()
	g, done := hold(t, c, "k")
	waiter := goLoad(t.Context(), other, "k", constant("alone"))
	awaiting(t, other, "k")
	s.Kill()
	assert.Equal(t, result{value: "alone"}, receive(t, waiter))
	g.open()
	assert.Equal(t, result{value: "loaded"}, receive(t, done))
	assert.ErrorContains(t, receive(t, errs), `store "k"`)
}

func TestFullRedisStillServesReadsAndLoads(t *testing.T) {
	s, errs := start(t), make(chan error, 1)
	c := s.tier(withErrors(errs))
	s.do("SET", prefix+"old", "v")
	s.do("CONFIG", "SET", "maxmemory", "1")
	assert.Equal(t, "v", show(c, "old"))
	assert.ErrorContains(t, c.Add(t.Context(), "k", "v"), "OOM")
	assert.Equal(t, result{value: "v"}, loads(t, c, "k", constant("v")))
	assert.ErrorContains(t, receive(t, errs), "OOM")
	assert.Zero(t, s.do("EXISTS", prefix+"k"))
}

func TestCloseDuringCallsAndReconnections(t *testing.T) {
	s := start(t)
	for range 10 {
		c := s.tier()
		var calls atomic.Int32
		ended := make(chan error)
		for worker := range 4 {
			go func() {
				var err error
				for key := strconv.Itoa(worker % 2); err == nil; calls.Add(1) {
					_ = c.Remove(t.Context(), key)
					_, err = c.GetOrLoad(context.Background(), key, constant("v"))
				}
				ended <- err
			}()
		}
		eventually(t, "calls are under way", func() bool { return calls.Load() > 8 })
		s.killConnections()
		c.Close()
		for range 4 {
			assert.ErrorIs(t, receive(t, ended), errClosed)
		}
		s.do("FLUSHALL")
	}
	eventually(t, "no connection is left", func() bool {
		return strings.Count(fmt.Sprint(s.do("CLIENT", "LIST")), "\n") == 1
	})
}

// heldConn can hold up a Write and then fail it, as a broken connection may.
type heldConn struct {
	net.Conn
	next *atomic.Pointer[gate]
}

func (c heldConn) Write(p []byte) (int, error) {
	if g := c.next.Swap(nil); g != nil {
		_ = c.Close()
		g.pass(context.Background())
	}
	return c.Conn.Write(p)
}

// rueidis fails a command while the broken connection's writer may still be
// reading it. If that same command were retried, its success would recycle it
// under the writer, which the race detector reports.
func TestReadIsRetriedOnANewConnection(t *testing.T) {
	s := start(t)
	var next atomic.Pointer[gate]
	c := s.tier(func(cfg *Config[string]) {
		cfg.Redis.WriteBufferEachConn = 32 // so that a write comes in mid-command
		cfg.Redis.DialCtxFn = func(ctx context.Context, addr string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
			raw, err := d.DialContext(ctx, "tcp", addr)
			return heldConn{raw, &next}, err
		}
	})
	for i := range 10 {
		key, g := strconv.Itoa(i), newGate(t)
		s.do("SET", prefix+key, "v")
		next.Store(g)
		assert.Equal(t, "v", show(c, key))
		assert.Equal(t, absent, show(c, "other"+key))
		g.open()
	}
}
