// Package redisconn keeps the Redis tier connected. It knows nothing of what the
// tier stores.
//
// A [Client] sends each call through its current session, which is one rueidis
// client with its connections. Faults are mended at three levels:
//
//   - A connection that falls silent fails its calls (timeout.go).
//   - A silent node is not dialled again until it answers a probe (dialer.go, probe.go).
//   - A session whose calls keep failing is replaced by one that works (heal.go).
//
// A deployment is the servers that hold one set of keys: a cluster, or a primary with
// its replicas and Sentinels. Its servers are members, and any other is a stranger.
// No session is given a connection to a stranger (roster.go, identify.go).
package redisconn

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// forever stands for no limit, and is safe to add to.
const forever = 100 * 365 * 24 * time.Hour

// Config holds the settings of a [Client]. Every field is required.
type Config struct {
	Options rueidis.ClientOption // must have passed [CheckOptions]
	Prefix  string               // goes before every key
	Timeout time.Duration        // how long Redis may stay silent while it owes a reply

	// Invalidate is told of a change to a key that was read, and InvalidateAll
	// that any key may have changed. They run on a connection's reader, so they
	// must not block.
	Invalidate    func(key string)
	InvalidateAll func()

	// Check finds out whether a server can serve the caller, before the first
	// session is used. Its error is an [UnfitError] if waiting would not help.
	Check func(rueidis.Client) error

	// Report is told why [Client.StartOffline] has not connected yet, of each stranger,
	// and of each change of session or of deployment.
	Report func(error)
}

// A Client is safe for concurrent use. Start it once, and close it when done.
type Client struct {
	cfg  Config
	open context.Context // ended by Close
	shut context.CancelFunc

	current atomic.Pointer[session] // set under mu; nil before the first, and after Close
	health  health

	roster   roster
	hasPeers atomic.Bool // the data nodes name one another, as in a cluster or by redirection
	warnOnce sync.Once

	mu       sync.Mutex
	offline  error           // why current is nil
	reported map[string]bool // the errors that Report has been given
}

// New returns a client that is not connected yet.
func New(cfg Config) *Client {
	cfg.Timeout = min(cfg.Timeout, forever)
	c := &Client{cfg: cfg, offline: errors.New("not connected to Redis yet"), reported: map[string]bool{}}
	c.open, c.shut = context.WithCancel(context.Background())
	c.health.failed = make(chan struct{}, 1)
	c.roster = roster{
		configured: cfg.Options.InitAddress, sentinels: cfg.Options.Sentinel.MasterSet != "", report: c.report,
		known: knownNodes{}, strangers: map[string]bool{},
	}
	c.hasPeers.Store(c.redirects())
	return c
}

func (c *Client) redirects() bool {
	return c.cfg.Options.Standalone.EnableRedirect && c.cfg.Options.Sentinel.MasterSet == ""
}

// report does not wait for Report, as its caller may be a dial that calls are behind.
func (c *Client) report(err error) { go c.cfg.Report(fmt.Errorf("redistier: %w", err)) }

// Start connects.
func (c *Client) Start() error {
	s, err := c.newSession("")
	if err != nil {
		return err
	}
	// Any other error may be of one node alone, and the rest of a cluster can be used.
	if err := c.cfg.Check(s.client); isUnfit(err) || RefusedWith(err, "BUSY") {
		s.close()
		return err
	}
	c.replace(nil, s)
	c.startHealing()
	return nil
}

// StartOffline connects in the background. It waits up to the timeout for the
// first try, and returns an error only if that found the server unfit.
func (c *Client) StartOffline() error {
	first := make(chan error, 1)
	go func() { first <- c.connect("") }()
	select {
	case err := <-first:
		if isUnfit(err) {
			return err
		}
	case <-time.After(min(c.cfg.Timeout, rueidis.DefaultDialTimeout)):
	}
	c.startHealing()
	return nil
}

// connect tries once to make the first session. If it fails, calls are given its error.
func (c *Client) connect(seed string) error {
	s, err := c.newSession(seed)
	if err == nil {
		if err = c.cfg.Check(s.client); err == nil {
			c.replace(nil, s)
			return nil
		}
		s.close()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !errors.Is(c.offline, ErrClosed) {
		c.offline = err
	}
	return err
}

// reportOffline reports the first failure to connect, and each new way in which
// the server is unfit. That is enough, as each call that fails has the reason too.
func (c *Client) reportOffline(err error) {
	c.mu.Lock()
	news := c.current.Load() == nil && (len(c.reported) == 0 || isUnfit(err) && !c.reported[err.Error()])
	if news {
		c.reported[err.Error()] = true
	}
	c.mu.Unlock()
	if news {
		c.cfg.Report(fmt.Errorf("redistier: %w", err))
	}
}

// replace makes next the current session, if old still is. It closes the one of
// the two that is left over.
func (c *Client) replace(old, next *session) (replaced bool) {
	c.mu.Lock()
	replaced = c.current.Load() == old && !errors.Is(c.offline, ErrClosed)
	if replaced {
		next.dialer.inUse.Store(true)
		c.hasPeers.Store(c.redirects() || next.client.Mode() == rueidis.ClientModeCluster)
		c.current.Store(next)
	}
	c.mu.Unlock()
	if !replaced {
		next.close()
		return false
	}
	if old != nil {
		c.cfg.InvalidateAll() // what was read through old may be from the wrong server
		old.close()
	}
	if c.hasPeers.Load() && !errors.Is(c.survey(next, 0), errNoIDs) {
		go c.watch(next)
	}
	return true
}

// session returns the current session, or else the reason that there is none.
func (c *Client) session() (*session, error) {
	if s := c.current.Load(); s != nil {
		return s, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return nil, c.offline
}

// Close disconnects. Later calls return [ErrClosed].
func (c *Client) Close() {
	c.mu.Lock()
	c.offline = ErrClosed
	s := c.current.Swap(nil)
	c.mu.Unlock()
	if s != nil {
		s.close()
	}
	c.shut()
}
