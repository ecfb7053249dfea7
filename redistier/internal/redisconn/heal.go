package redisconn

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// rueidis can get into states that it never leaves. It takes the empty topology of
// a node that was reset for the cluster's. It keeps dialling a dead primary that it
// was redirected to. It stays connected to a replica after the address has moved.
//
// This file tells none of these apart. After a call has failed, it tries a harmless
// command on that call's key. While the current session fails that trial, it makes
// new sessions, through one known node after another. One that passes the trial,
// while the current one still fails it, takes its place. So an outage, in which no
// session passes, leaves the current one serving whatever it can.

const (
	// tryEvery is the time between new sessions. They overlap, so that a silent
	// node does not hold up the try of the next one.
	tryEvery = 500 * time.Millisecond

	// maxTries bounds the new sessions that are being made at once. Each holds a
	// socket and its buffers, for as long as the timeouts and the user's functions allow.
	maxTries = 16

	// tryFor is how long the tries go on after the last call that failed.
	tryFor = time.Minute

	// noteEvery is how often the session's nodes are added to the known ones.
	noteEvery = time.Second
)

// health is what the calls have found out about the current session.
type health struct {
	failure   atomic.Pointer[failure] // the latest; nil once a trial has passed
	failed    chan struct{}           // wakes the healer
	succeeded atomic.Bool             // a call has succeeded since the nodes were noted
}

// A failure is a call that failed.
type failure struct {
	key string
	err error
	at  time.Time
}

func (h *health) record(key string, err error) {
	if err == nil {
		h.succeeded.Store(true)
		return
	}
	h.failure.Store(&failure{key, err, time.Now()})
	select {
	case h.failed <- struct{}{}:
	default:
	}
}

// startHealing starts the goroutine that makes new sessions until c is closed.
func (c *Client) startHealing() {
	c.noteNodes() // before any call, which might lose the topology
	go c.heal()
}

func (c *Client) heal() {
	var untried []string
	var tries atomic.Int32 // those in progress
	tryNextSeed := func(try func(seed string)) {
		if tries.Load() >= maxTries {
			return
		}
		if len(untried) == 0 {
			untried = c.seeds()
		}
		tries.Add(1)
		go func(seed string) {
			defer tries.Add(-1)
			try(seed)
		}(untried[0])
		untried = untried[1:]
	}
	for ; ; c.noteNodes() {
		s, offline := c.session()
		switch f := c.health.failure.Load(); {
		case errors.Is(offline, ErrClosed):
			return
		case s == nil:
			tryNextSeed(func(seed string) {
				if err := c.connect(seed); err != nil {
					c.reportOffline(err)
				}
			})
		case f == nil:
			untried = nil
			c.roster.setFailing(false, time.Now())
			select {
			case <-c.health.failed:
			case <-time.After(noteEvery):
			case <-c.open.Done():
			}
			continue
		case time.Since(f.at) > tryFor || c.passes(s, f):
			c.health.failure.CompareAndSwap(f, nil)
		default:
			c.roster.setFailing(true, time.Now())
			challenge := func(seed string) { c.challenge(s, f, seed) }
			// The configured way must not wait for the turn of every dead node.
			if len(untried) > 0 && untried[0] != "" && c.roster.isGone(time.Now()) {
				untried = slices.Insert(untried, 0, "")
				tryNextSeed(challenge)
			}
			tryNextSeed(challenge)
		}
		Sleep(c.open, tryEvery)
	}
}

// challenge replaces old with a session through seed, if only that one passes the
// trial. It tries old last, as the outage may have ended for both.
func (c *Client) challenge(old *session, f *failure, seed string) {
	if c.current.Load() != old { // it was closed or replaced during its trial
		return
	}
	next, err := c.newSession(seed)
	if err != nil {
		return
	}
	if c.trial(c.open, next, f) == nil && !c.passes(old, f) {
		if c.replace(old, next) {
			c.report(fmt.Errorf("the cache changed to a new client of Redis, and dropped its copies, as calls kept failing: %w", f.err))
		}
	} else {
		next.close()
	}
}

// passes runs the trial on a session that is in use, and waits as a call would.
func (c *Client) passes(s *session, f *failure) bool {
	ctx, cancel := c.Bound(c.open)
	defer cancel()
	return c.trial(ctx, s, f) == nil
}

// trial runs a command that changes nothing on the key of f. It is a write only if
// Redis refused the call. A call that timed out may have met a server that has
// paused writes, and another write would then hold up the reads behind it.
func (c *Client) trial(ctx context.Context, s *session, f *failure) error {
	_, err := s.await(ctx, func() rueidis.RedisResult {
		name, build := c.cfg.Prefix+f.key, s.client.B()
		if isRefusal(f.err) { // GT never shortens a key's life
			return s.client.Do(context.Background(), build.Pexpire().Key(name).Milliseconds(0).Gt().Build())
		}
		return s.client.Do(context.Background(), build.Exists().Key(name).Build())
	})
	return err
}

func (c *Client) noteNodes() {
	if s := c.current.Load(); s != nil && c.hasPeers.Load() {
		c.roster.note(s.nodes(), time.Now(), c.health.succeeded.Swap(false) && c.health.failure.Load() == nil)
	}
}

// seeds leaves out the nodes that the user did not configure, if none could prove itself.
func (c *Client) seeds() []string {
	opt := &c.cfg.Options
	seeds := c.roster.seeds(opt)
	if c.roster.hasIDs() {
		return seeds
	}
	return slices.DeleteFunc(seeds, func(seed string) bool {
		learned := seed != "" && !slices.Contains(opt.InitAddress, seed)
		if learned && opt.Standalone.EnableRedirect {
			c.warnOnce.Do(func() {
				c.report(errors.New("the Redis user lacks +info, so the cache reconnects only through Redis.InitAddress"))
			})
		}
		return learned
	})
}
