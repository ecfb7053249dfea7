package redisconn

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/redis/rueidis"
)

// ErrClosed is the error of a call after [Client.Close].
var ErrClosed = errors.New("the cache is closed")

var errDisconnected = errors.New("the connection to Redis was closed")

// notReady holds the starts of Redis's errors that pass by themselves.
var notReady = []string{"LOADING", "BUSY", "MASTERDOWN", "CLUSTERDOWN", "TRYAGAIN", "max number of clients"}

// An UnfitError says that the server was reached, and will not serve the cache
// until somebody changes a setting.
type UnfitError struct{ Err error }

func (e UnfitError) Error() string { return e.Err.Error() }
func (e UnfitError) Unwrap() error { return e.Err }

func isUnfit(err error) bool {
	_, ok := errors.AsType[UnfitError](err)
	return ok
}

// handshakeOptions names the option behind each command that a server may not know.
var handshakeOptions = map[string]string{
	"[CLIENT CAPA":     "Standalone.EnableRedirect",
	"[CLIENT NO-TOUCH": "ClientNoTouch",
	"[CLIENT NO-EVICT": "ClientNoEvict",
}

// explain names the cause of a failure to connect.
func explain(err error) error {
	if errors.Is(err, rueidis.ErrNoCache) {
		// rueidis says this of any error from CLIENT, and advises DisableCache,
		// which is no way out here.
		detail := strings.TrimSpace(strings.TrimSuffix(err.Error(), rueidis.ErrNoCache.Error()))
		switch {
		case startsWith(detail, notReady...):
			return fmt.Errorf("connect to Redis: %s", detail)
		case startsWith(detail, "NOPERM", "NOAUTH"):
			return UnfitError{fmt.Errorf("connect to Redis: %s", detail)}
		}
		for command, option := range handshakeOptions {
			if strings.Contains(detail, command) {
				return UnfitError{fmt.Errorf("the server does not offer Redis.%s: %s", option, detail)}
			}
		}
		return UnfitError{fmt.Errorf("the server does not offer client tracking: %s", cmp.Or(detail, "it refused HELLO 3"))}
	}
	err = fmt.Errorf("connect to Redis: %w", err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	if untrusted || isRefusal(err) && !RefusedWith(err, notReady...) {
		return UnfitError{err}
	}
	return err
}

// RefusedWith reports whether err is Redis's own, and starts with one of codes.
func RefusedWith(err error, codes ...string) bool {
	refusal, ok := errors.AsType[*rueidis.RedisError](err)
	return ok && startsWith(refusal.Error(), codes...)
}

func isRefusal(err error) bool { return RefusedWith(err, "") }

func startsWith(text string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(text, prefix) })
}

func isTimeout(err error) bool {
	ne, ok := errors.AsType[net.Error](err)
	return ok && ne.Timeout()
}

func noReply(timeout time.Duration) error {
	return fmt.Errorf("no reply from Redis within %v: %w", timeout, context.DeadlineExceeded)
}
