package redistier

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// At most maxCalls calls are in flight, which is less than rueidis queues for a
// connection. Only maxNewCalls of them may be new work, and the rest of a burst
// waits in a queue that the steps of a held lease skip. Otherwise the leases
// would run out behind the burst.
const (
	maxCalls    = 512
	maxNewCalls = 256
)

// A store is the cache's Redis client: it bounds the calls in flight, and passes
// on invalidations.
type store struct {
	dialer  *dialer
	prefix  string
	timeout time.Duration
	copies  invalidator

	link            atomic.Pointer[link] // never nil
	calls, newCalls chan struct{}        // semaphores
}

// A link is a client, or else the reason that there is none.
type link struct {
	client rueidis.Client
	err    error
}

var closedLink = &link{err: errClosed}

// An invalidator holds what was read from a store.
type invalidator interface {
	invalidate(key string)
	invalidateAll()
}

// onInvalidations is given nil after a flush or a lost connection.
func (s *store) onInvalidations(names []rueidis.RedisMessage) {
	if names == nil {
		s.copies.invalidateAll()
	}
	for i := range names {
		name, _ := names[i].ToString()
		if key, ok := strings.CutPrefix(name, s.prefix); ok {
			s.copies.invalidate(key)
		}
	}
}

// A request is one command on one key.
type request struct {
	verb, key string // for errors
	size      int    // of its arguments, in bytes
	leased    bool   // it is a step of a lease that is held

	// send gives rueidis no context that can end. It might be the one to dial,
	// and its end would break the handshake that other calls wait for.
	send func(rueidis.Client) rueidis.RedisResult
}

type reply struct {
	rueidis.RedisMessage
	err error
}

// script returns a request that runs script on key, and once more if the
// connection broke under it.
func (s *store) script(verb string, script *rueidis.Lua, key string, args ...string) request {
	size := len(key)
	for _, arg := range args {
		size += len(arg)
	}
	return request{verb: verb, key: key, size: size, send: func(client rueidis.Client) rueidis.RedisResult {
		keys := []string{s.prefix + key}
		result := script.Exec(context.Background(), client, keys, args)
		if err := result.NonRedisError(); err != nil && !isTimeout(err) {
			result = script.Exec(context.Background(), client, keys, args)
		}
		return result
	}}
}

// call runs r for a caller, who may leave before the reply.
func (s *store) call(ctx context.Context, r request) reply {
	bounded, cancel := s.bound(ctx)
	defer cancel()
	got := s.run(bounded, bounded, r)
	switch {
	case got.err == nil:
	case ctx.Err() != nil:
		got.err = ctx.Err()
	case bounded.Err() != nil:
		got.err = keyError(r.verb, r.key, context.Cause(bounded))
	}
	return got
}

// bound returns a context that also ends after the timeout, if a slow dial is
// then under way. A wait behind a connection that works has no limit, and a
// connection that does not work fails its own calls.
func (s *store) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	var timer *time.Timer
	timer = time.AfterFunc(maxTTL, func() {
		if s.dialer.lagging() {
			cancel(noReply(s.timeout))
		} else if ctx.Err() == nil {
			timer.Reset(s.timeout)
		}
	})
	timer.Reset(s.timeout)
	return ctx, func() {
		cancel(nil)
		timer.Stop()
	}
}

// run waits for its turn under queued, sends r, and waits for the reply under sent.
func (s *store) run(queued, sent context.Context, r request) (got reply) {
	if got.err = s.acquire(queued, r); got.err == nil {
		replies := make(chan reply, 1)
		go func() {
			defer s.free(r)
			replies <- s.send(r)
		}()
		select {
		case got = <-replies:
		case <-sent.Done():
			got.err = sent.Err()
		case <-s.dialer.open.Done():
			got.err = errClosed
		}
	}
	if got.err != nil {
		if s.link.Load() == closedLink {
			got.err = errClosed
		}
		got.err = keyError(r.verb, r.key, got.err)
	}
	return got
}

func (s *store) send(r request) (got reply) {
	l := s.link.Load()
	if l.err != nil {
		return reply{err: l.err}
	}
	s.dialer.uploads.count(r.size, 1)
	defer s.dialer.uploads.count(r.size, -1)
	got.RedisMessage, got.err = r.send(l.client).ToMessage()
	if refusedWith(got.err, "READONLY", "MASTERDOWN") {
		s.dialer.reconnect() // this is a replica now, and the address may have moved to the primary
	}
	return got
}

func (s *store) acquire(ctx context.Context, r request) error {
	if r.leased {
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

func (s *store) free(r request) {
	<-s.calls
	if !r.leased {
		<-s.newCalls
	}
}

func (s *store) enter(ctx context.Context, semaphore chan struct{}) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	select {
	case semaphore <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-s.dialer.open.Done():
		return errClosed
	}
}

// refusedWith reports whether err is Redis's own, and starts with one of codes.
func refusedWith(err error, codes ...string) bool {
	refusal, ok := errors.AsType[*rueidis.RedisError](err)
	return ok && startsWith(refusal.Error(), codes...)
}

func startsWith(text string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(text, prefix) })
}
