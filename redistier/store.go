package redistier

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// A store is the cache's Redis client: it bounds each call, and passes on
// invalidations.
type store struct {
	client  rueidis.Client
	dialer  *dialer
	prefix  string
	timeout time.Duration
	copies  invalidator
	closed  atomic.Bool
}

// An invalidator holds what was read from a store.
type invalidator interface {
	invalidate(key string)
	invalidateAll()
}

func connect(opt rueidis.ClientOption, prefix string, timeout time.Duration, copies invalidator) (*store, error) {
	s := &store{dialer: newDialer(opt, timeout), prefix: prefix, timeout: timeout, copies: copies}
	opt.DialCtxFn = s.dialer.dial
	opt.OnInvalidations = s.onInvalidations
	opt.ClientTrackingOptions = []string{"OPTOUT"} // track every read
	opt.PipelineMultiplex = -1                     // on one connection, in order with its replies
	// This ends a wait for rueidis's idle PING that the dialer cannot see.
	opt.ConnWriteTimeout = cmp.Or(opt.ConnWriteTimeout, 2*min(timeout, maxTTL))
	// rueidis would retry until the timeout, on every call to a Redis that is down.
	// It would also recycle a retried command that the broken connection's writer
	// may still be reading. eval retries instead.
	opt.DisableRetry = true
	var err error
	if s.client, err = rueidis.NewClient(opt); err == nil {
		err = s.checkScripts()
	} else if errors.Is(err, rueidis.ErrNoCache) {
		// Its own text advises DisableCache, which is no way out here.
		detail := strings.TrimSpace(strings.TrimSuffix(err.Error(), rueidis.ErrNoCache.Error()))
		err = fmt.Errorf("the server does not offer client tracking: %s", cmp.Or(detail, "it refused HELLO 3"))
	} else {
		err = fmt.Errorf("connect to Redis: %w", err)
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// checkScripts ignores faults that may pass, such as one node being down.
func (s *store) checkScripts() error {
	_, err := s.get(context.Background(), "")
	if refusal, ok := errors.AsType[*rueidis.RedisError](err); ok {
		if text := refusal.Error(); strings.HasPrefix(text, "unknown command") || strings.HasPrefix(text, "NOPERM") {
			return fmt.Errorf("the server must be Redis 7.0 or later, and allow scripts on the keys under Prefix: %w", refusal)
		}
	}
	return nil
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

// eval runs script on key, and once more if the connection broke under it.
func (s *store) eval(ctx context.Context, verb string, script *rueidis.Lua, key string, args ...string) (rueidis.RedisMessage, error) {
	return s.call(ctx, verb, key, func(ctx context.Context) rueidis.RedisResult {
		keys := []string{s.prefix + key}
		result := script.Exec(ctx, s.client, keys, args)
		if result.NonRedisError() != nil && ctx.Err() == nil {
			result = script.Exec(ctx, s.client, keys, args)
		}
		return result
	})
}

// call runs send on a goroutine and under a context of its own. rueidis ignores
// contexts while its queue is full or another call is dialling, and one caller's
// cancellation must not break a dial that others wait for.
func (s *store) call(ctx context.Context, verb, key string, send func(context.Context) rueidis.RedisResult) (reply rueidis.RedisMessage, err error) {
	if s.closed.Load() {
		return reply, keyError(verb, key, errClosed)
	}
	if ctx.Err() != nil {
		return reply, ctx.Err()
	}
	bounded, cancel := context.WithTimeout(s.dialer.open, s.timeout)
	result := make(chan rueidis.RedisResult, 1)
	go func() {
		defer cancel()
		result <- send(bounded)
	}()
	select {
	case <-ctx.Done():
		return reply, ctx.Err()
	case <-bounded.Done():
	}
	select {
	case r := <-result:
		reply, err = r.ToMessage()
	default:
		err = bounded.Err()
	}
	switch {
	case err == nil:
		return reply, nil
	case s.closed.Load():
		err = errClosed
	case errors.Is(err, context.DeadlineExceeded):
		s.copies.invalidateAll() // invalidations are as late as this reply
		err = fmt.Errorf("no reply from Redis within %v: %w", s.timeout, err)
	}
	return reply, keyError(verb, key, err)
}

func (s *store) close() {
	s.closed.Store(true)
	if s.client != nil {
		// A Cluster client would close its nodes in the background.
		var nodes sync.WaitGroup
		for _, node := range s.client.Nodes() {
			nodes.Go(node.Close)
		}
		nodes.Wait()
		s.client.Close()
	}
	s.dialer.close()
}
