package redisconn

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"slices"
	"time"

	"github.com/redis/rueidis"
)

const (
	askSentinelEvery = 2 * time.Second
	maxRedirections  = 16
)

// Each field of rueidis.ClientOption is in one of the three lists below, after a
// reading of what rueidis does with it. A field that a later rueidis adds is in
// none, and is refused until somebody has read its code too.

// supported are the fields that work as rueidis documents them.
var supported = []string{
	"InitAddress", "ShuffleInit", "SelectDB", "ForceSingleClient", "Standalone.EnableRedirect",
	"TLSConfig", "DialFn", "DialCtxFn", "Dialer", "Username", "Password", "AuthCredentialsFn",
	"ClientName", "ClientSetInfo", "ClientNoTouch", "ClientNoEvict",
	"RingScaleEachConn", "ReadBufferEachConn", "WriteBufferEachConn", "MaxFlushDelay", "ConnWriteTimeout", "ConnLifetime",
	"ClusterOption.ShardsRefreshInterval", "ClusterOption.MaxMovedRedirections",
	"ClusterOption.PreferInitAddressRefresh", "ClusterOption.PreferClusterShards",
	"Sentinel.MasterSet", "Sentinel.Dialer", "Sentinel.TLSConfig", "Sentinel.Username", "Sentinel.Password",
	"Sentinel.ClientName", "Sentinel.TopologyRefreshInterval",
}

// ignored are the fields that a session clears, so that one set of options can
// serve the cache and a program's other clients.
var ignored = []string{
	"AlwaysPipelining", "DisableRetry", // a session always behaves as if these were set
	"NewCacheStoreFn", "CacheSizeEachConn", // rueidis's own cache is not used
	"BlockingPoolCleanup", "BlockingPoolMinSize", "BlockingPoolSize", "BlockingPipeline", // nor is its pool
	"ReplicaSelector", "ReadNodeSelector", "EnableReplicaAZInfo", "AZFromInfo", // nor are replicas
}

const (
	tracking  = "the cache tracks its reads on one RESP3 connection to each node"
	noReplica = "a replica may not have the caller's last write"
)

// refused says why each of the other fields must not be set.
var refused = map[string]string{
	"OnInvalidations":           tracking,
	"ClientTrackingOptions":     tracking,
	"PipelineMultiplex":         tracking,
	"DisableCache":              tracking,
	"DisableAutoPipelining":     tracking,
	"AlwaysRESP2":               tracking,
	"DisableTCPNoDelay":         "the cache wraps the connections; set it in a DialCtxFn",
	"RetryDelay":                "the cache does its own retrying",
	"ReplicaOnly":               noReplica,
	"SendToReplicas":            noReplica,
	"Standalone.ReplicaAddress": noReplica,
}

// CheckOptions returns an error for each field of opt that a [Client] cannot work with.
func CheckOptions(opt rueidis.ClientOption) error {
	var errs []error
	require := func(ok bool, field, rule string) {
		if !ok {
			errs = append(errs, fmt.Errorf("redistier: Redis.%s %s", field, rule))
		}
	}
	const noDeadline = "must not be set: the cache could never reconnect after it; set Timeout"
	require(len(opt.InitAddress) > 0, "InitAddress", "is required")
	require(opt.Dialer.Deadline.IsZero(), "Dialer.Deadline", noDeadline)
	require(opt.Sentinel.Dialer.Deadline.IsZero(), "Sentinel.Dialer.Deadline", noDeadline)
	require(opt.Sentinel.TopologyRefreshInterval >= 0, "Sentinel.TopologyRefreshInterval", "must not be negative")
	require(opt.ClusterOption.ShardsRefreshInterval >= 0, "ClusterOption.ShardsRefreshInterval", "must not be negative")

	opt.PipelineMultiplex = max(opt.PipelineMultiplex, 0) // a negative one asks for one connection
	for name, value := range fields(&opt) {
		unset := value.IsZero() || value.Kind() == reflect.Slice && value.Len() == 0
		require(unset || slices.Contains(supported, name) || slices.Contains(ignored, name),
			name, "must not be set: "+cmp.Or(refused[name], "it is newer than this version of the cache"))
	}
	return errors.Join(errs...)
}

// fields yields the fields of opt. Those of rueidis's own structs within it have
// names such as "Sentinel.MasterSet".
func fields(opt *rueidis.ClientOption) iter.Seq2[string, reflect.Value] {
	return func(yield func(string, reflect.Value) bool) { walk("", reflect.ValueOf(opt).Elem(), yield) }
}

func walk(path string, parent reflect.Value, yield func(string, reflect.Value) bool) (more bool) {
	for field, value := range parent.Fields() {
		if value.Kind() == reflect.Struct && field.Type.PkgPath() == parent.Type().PkgPath() {
			more = walk(path+field.Name+".", value, yield)
		} else {
			more = yield(path+field.Name, value)
		}
		if !more {
			return false
		}
	}
	return true
}

// sessionOptions returns the options of a session through seed, or as configured
// if seed is empty.
func sessionOptions(opt rueidis.ClientOption, seed string) rueidis.ClientOption {
	for name, value := range fields(&opt) {
		if slices.Contains(ignored, name) {
			value.SetZero()
		}
	}
	opt.InitAddress = slices.Clone(opt.InitAddress) // rueidis may shuffle it
	if seed != "" {
		opt.InitAddress = []string{seed}
		// The configured way has failed, and these preferences may be the cause.
		opt.ClusterOption.PreferInitAddressRefresh, opt.ClusterOption.PreferClusterShards = false, false
	}
	opt.ClientTrackingOptions = []string{"OPTOUT"} // track every read
	opt.PipelineMultiplex = -1                     // on one connection, in order with its replies
	// rueidis's idle PING may be behind a large value. A timeoutConn knows if that is moving.
	opt.ConnWriteTimeout = cmp.Or(max(opt.ConnWriteTimeout, 0), forever)
	// rueidis would retry for ever, on every call to a Redis that is down. It would
	// also recycle a retried command that the broken connection's writer may still
	// be reading. session.send retries instead.
	opt.DisableRetry = true
	// A redirection to a dead primary is retried in spite of DisableRetry.
	opt.RetryDelay = func(int, rueidis.Completed, error) time.Duration { return -1 }
	opt.ClusterOption.MaxMovedRedirections = cmp.Or(max(opt.ClusterOption.MaxMovedRedirections, 0), maxRedirections)
	// Left to itself, rueidis only listens to one Sentinel, which may have frozen.
	opt.Sentinel.TopologyRefreshInterval = cmp.Or(opt.Sentinel.TopologyRefreshInterval, askSentinelEvery)
	opt.Sentinel.Dialer.KeepAlive = cmp.Or(opt.Sentinel.Dialer.KeepAlive, rueidis.DefaultTCPKeepAlive)
	return opt
}

// visitOptions returns the options of a short connection to one node, or to one
// Sentinel, which tracks nothing and follows no redirection.
func visitOptions(opt rueidis.ClientOption, addr string) rueidis.ClientOption {
	if opt.Sentinel.MasterSet != "" {
		opt.Username, opt.Password, opt.ClientName = opt.Sentinel.Username, opt.Sentinel.Password, opt.Sentinel.ClientName
	}
	const buffer = 4 << 10
	return rueidis.ClientOption{
		InitAddress: []string{addr}, ForceSingleClient: true, DisableCache: true, DisableRetry: true,
		Username: opt.Username, Password: opt.Password, AuthCredentialsFn: opt.AuthCredentialsFn,
		ClientName: opt.ClientName, ClientSetInfo: rueidis.DisableClientSetInfo,
		PipelineMultiplex: -1, RingScaleEachConn: 1, ReadBufferEachConn: buffer, WriteBufferEachConn: buffer, ConnWriteTimeout: forever,
	}
}
