package redisconn

import (
	"context"
	"errors"
	"time"

	"github.com/redis/rueidis"
)

// At most maxCalls calls are in flight, which is less than rueidis queues for a
// connection. Only MaxNewCalls of them may be new work, and the rest of a burst
// waits in a queue that urgent requests skip.
const (
	maxCalls    = 512
	MaxNewCalls = 256
)

// errNotSent is the error of a request whose session ended while it was queued.
var errNotSent = errors.New("the request was not sent")

// A Request is one command on one key.
type Request struct {
	Key        string // without the prefix
	Size       int    // of its arguments, in bytes
	Urgent     bool   // it must not wait behind a burst, as the renewal of a lease must not
	Idempotent bool   // it is sent again if the connection breaks under it

	// Send runs the command on name, which is the prefix and the key. It must give
	// rueidis no context that can end. It might be the one to dial, and its end
	// would break the handshake that other calls wait for.
	Send func(client rueidis.Client, name string) rueidis.RedisResult
}

// Do runs r for a caller, who may leave before the reply. Its error is then that of ctx.
func (c *Client) Do(ctx context.Context, r Request) (rueidis.RedisMessage, error) {
	bounded, cancel := c.Bound(ctx)
	defer cancel()
	reply, err := c.run(bounded, bounded, r)
	switch {
	case err == nil:
	case ctx.Err() != nil:
		err = ctx.Err()
	case bounded.Err() != nil:
		err = context.Cause(bounded)
	}
	return reply, err
}

// DoToEnd runs r, and waits for the reply once r is sent. ctx ends only the wait
// in the queue.
func (c *Client) DoToEnd(ctx context.Context, r Request) (rueidis.RedisMessage, error) {
	return c.run(ctx, context.Background(), r)
}

// Bound returns a context that also ends after the timeout, if a slow dial is
// then under way. A wait behind a connection that works has no limit, and a
// connection that does not work fails its own calls.
func (c *Client) Bound(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	var timer *time.Timer
	timer = time.AfterFunc(forever, func() {
		if s := c.current.Load(); s != nil && s.dialer.lagging() {
			cancel(noReply(c.cfg.Timeout))
		} else if ctx.Err() == nil {
			timer.Reset(c.cfg.Timeout)
		}
	})
	timer.Reset(c.cfg.Timeout)
	return ctx, func() {
		cancel(nil)
		timer.Stop()
	}
}

// run waits for its turn under queued, and for the reply under sent. If the
// session is replaced meanwhile, r moves to the new one where that is safe.
func (c *Client) run(queued, sent context.Context, r Request) (rueidis.RedisMessage, error) {
	for {
		s, err := c.session()
		if err != nil {
			return rueidis.RedisMessage{}, err
		}
		reply, err := c.runOn(queued, sent, s, r)
		switch current := c.current.Load(); {
		case err == nil:
			return reply, nil
		case current == s:
			if s.dialer.lagging() { // the dial may never end, and then no send would fail
				c.health.record(r.Key, err)
			}
			return reply, err
		case current != nil && !r.Idempotent && !errors.Is(err, errNotSent):
			return reply, err
		}
	}
}

func (c *Client) runOn(queued, sent context.Context, s *session, r Request) (rueidis.RedisMessage, error) {
	if err := s.acquire(queued, r); err != nil {
		return rueidis.RedisMessage{}, err
	}
	if c.current.Load() != s {
		s.release(r)
		return rueidis.RedisMessage{}, errNotSent
	}
	return s.await(sent, func() rueidis.RedisResult {
		defer s.release(r)
		result := s.send(r, c.cfg.Prefix+r.Key)
		c.health.record(r.Key, result.Error())
		return result
	})
}

// await runs send on another goroutine, so that its caller is free to leave.
func (s *session) await(ctx context.Context, send func() rueidis.RedisResult) (rueidis.RedisMessage, error) {
	results := make(chan rueidis.RedisResult, 1)
	go func() { results <- send() }()
	select {
	case result := <-results:
		return result.ToMessage()
	case <-ctx.Done():
		return rueidis.RedisMessage{}, ctx.Err()
	case <-s.dialer.open.Done():
		return rueidis.RedisMessage{}, errDisconnected
	}
}

func (s *session) send(r Request, name string) rueidis.RedisResult {
	s.dialer.uploads.count(r.Size, 1)
	defer s.dialer.uploads.count(r.Size, -1)
	result := r.Send(s.client, name)
	if err := result.NonRedisError(); err != nil && r.Idempotent && !isTimeout(err) {
		result = r.Send(s.client, name)
	}
	return result
}

func (s *session) acquire(ctx context.Context, r Request) error {
	if r.Urgent {
		return s.enter(ctx, s.calls)
	}
	err := s.enter(ctx, s.newCalls)
	if err == nil {
		if err = s.enter(ctx, s.calls); err != nil {
			<-s.newCalls
		}
	}
	return err
}

func (s *session) release(r Request) {
	<-s.calls
	if !r.Urgent {
		<-s.newCalls
	}
}

func (s *session) enter(ctx context.Context, semaphore chan struct{}) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	select {
	case semaphore <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-s.dialer.open.Done():
		return errNotSent
	}
}
