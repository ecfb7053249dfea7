package redistier

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/redis/rueidis"
)

const (
	connectEvery     = 250 * time.Millisecond // between tries, after StartOffline
	askSentinelEvery = 2 * time.Second
	maxRedirections  = 16
)

// notReady holds the starts of Redis's errors that pass by themselves.
var notReady = []string{"LOADING", "BUSY", "MASTERDOWN", "CLUSTERDOWN", "TRYAGAIN", "max number of clients"}

// An unfitError says that the server was reached, and will not serve the cache
// until somebody changes a setting.
type unfitError struct{ error }

func (e unfitError) Unwrap() error { return e.error }

func newStore(opt rueidis.ClientOption, prefix string, timeout time.Duration, copies invalidator) *store {
	timeout = min(timeout, maxTTL)
	s := &store{
		dialer: newDialer(opt, timeout), prefix: prefix, timeout: timeout, copies: copies,
		calls: make(chan struct{}, maxCalls), newCalls: make(chan struct{}, maxNewCalls),
	}
	s.link.Store(&link{err: errors.New("not connected to Redis yet")})
	return s
}

// start connects, and tells report of faults that it does not return.
func (s *store) start(opt rueidis.ClientOption, report func(error)) error {
	s.dialer.starting.Store(true)
	defer s.dialer.starting.Store(false)
	return s.connect(opt, report, false)
}

// startOffline connects in the background. It waits up to the timeout for the
// first try, and returns an error only if that found the server unfit.
func (s *store) startOffline(opt rueidis.ClientOption, report func(error)) error {
	first, gaveUp := make(chan error), make(chan struct{})
	go func() {
		err := s.connect(opt, report, true)
		select {
		case first <- err:
			if isUnfit(err) {
				return
			}
		case <-gaveUp:
		}
		// Each call that fails reports the reason too, so once for each kind will do.
		for last := error(nil); err != nil && s.link.Load() != closedLink; {
			if last == nil || isUnfit(err) && err.Error() != last.Error() {
				report(fmt.Errorf("redistier: %w", err))
				last = err
			}
			if sleep(s.dialer.open, connectEvery) {
				err = s.connect(opt, report, true)
			}
		}
	}()
	select {
	case err := <-first:
		if isUnfit(err) {
			return err
		}
	case <-time.After(min(s.timeout, rueidis.DefaultDialTimeout)):
		close(gaveUp)
	}
	return nil
}

func isUnfit(err error) bool {
	_, ok := errors.AsType[unfitError](err)
	return ok
}

// connect tries once to make a client, and puts it or the error in s.link. If
// another try can follow, it waits for a server that is not ready to be checked.
func (s *store) connect(opt rueidis.ClientOption, report func(error), canRetry bool) error {
	old := s.link.Load()
	client, err := rueidis.NewClient(s.clientOption(opt))
	if err != nil {
		err = explain(err)
	} else if err = s.checkServer(client, report); !isUnfit(err) && !canRetry && !refusedWith(err, "BUSY") {
		err = nil // the fault may be of one node alone
	}
	next := &link{client: client}
	if err != nil {
		next = &link{err: err}
	}
	if old == closedLink || !s.link.CompareAndSwap(old, next) {
		err = errClosed
	}
	if err != nil && client != nil {
		closeClient(client)
	}
	return err
}

func (s *store) clientOption(opt rueidis.ClientOption) rueidis.ClientOption {
	opt.InitAddress = slices.Clone(opt.InitAddress) // rueidis may shuffle it
	opt.DialCtxFn = s.dialer.dial
	opt.OnInvalidations = s.onInvalidations
	opt.ClientTrackingOptions = []string{"OPTOUT"} // track every read
	opt.PipelineMultiplex = -1                     // on one connection, in order with its replies
	// rueidis's idle PING may be behind a large value. A conn knows if that is moving.
	opt.ConnWriteTimeout = cmp.Or(opt.ConnWriteTimeout, maxTTL)
	// rueidis would retry for ever, on every call to a Redis that is down. It would
	// also recycle a retried command that the broken connection's writer may still
	// be reading. store.script retries instead.
	opt.DisableRetry = true
	opt.ClusterOption.MaxMovedRedirections = cmp.Or(opt.ClusterOption.MaxMovedRedirections, maxRedirections)
	// Left to itself, rueidis only listens to one Sentinel, which may have frozen.
	opt.Sentinel.TopologyRefreshInterval = cmp.Or(opt.Sentinel.TopologyRefreshInterval, askSentinelEvery)
	opt.Sentinel.Dialer.KeepAlive = cmp.Or(opt.Sentinel.Dialer.KeepAlive, rueidis.DefaultTCPKeepAlive)
	return opt
}

// explain names the cause of an error from rueidis.NewClient.
func explain(err error) error {
	if errors.Is(err, rueidis.ErrNoCache) {
		// rueidis says this of any error from CLIENT, and advises DisableCache,
		// which is no way out here.
		detail := strings.TrimSpace(strings.TrimSuffix(err.Error(), rueidis.ErrNoCache.Error()))
		switch {
		case startsWith(detail, notReady...):
			return fmt.Errorf("connect to Redis: %s", detail)
		case startsWith(detail, "NOPERM", "NOAUTH"):
			return unfitError{fmt.Errorf("connect to Redis: %s", detail)}
		}
		return unfitError{fmt.Errorf("the server does not offer client tracking: %s", cmp.Or(detail, "it refused HELLO 3"))}
	}
	err = fmt.Errorf("connect to Redis: %w", err)
	_, refused := errors.AsType[*rueidis.RedisError](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	if untrusted || refused && !refusedWith(err, notReady...) {
		return unfitError{err}
	}
	return err
}

// checkServer finds out whether the server runs every command that the cache needs.
func (s *store) checkServer(client rueidis.Client, report func(error)) error {
	lacking, err := s.lackingCommands(client)
	switch {
	case refusedWith(err, "unknown command", "NOPERM"):
		return unfitError{fmt.Errorf("the server must be Redis 7.0 or later, and allow scripts on the keys under Prefix: %w", err)}
	case err != nil:
		return fmt.Errorf("connect to Redis: %w", err)
	case slices.Equal(lacking, []string{"getex"}):
		report(errors.New("redistier: the Redis user lacks +getex, so each absent key that Get reads stays in " +
			"the server's tracking table; grant it, or size tracking-table-max-keys"))
	case len(lacking) > 0:
		return unfitError{fmt.Errorf("the Redis user lacks +%s on the keys under Prefix", strings.Join(lacking, " +"))}
	}
	return nil
}

func (s *store) close() {
	if client := s.link.Swap(closedLink).client; client != nil {
		closeClient(client)
	}
	s.dialer.close()
}

func closeClient(client rueidis.Client) {
	if client.Mode() == rueidis.ClientModeCluster { // it would close its nodes in the background
		var nodes sync.WaitGroup
		for _, node := range client.Nodes() {
			nodes.Go(node.Close)
		}
		nodes.Wait()
	}
	client.Close()
}
