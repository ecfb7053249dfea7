package redistier

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/redis/rueidis"

	"github.com/shardlru/shardlru"
)

// Config holds the settings of a [Cache].
//
// The Codec, OnError and the functions in Local run outside every lock and off
// the connection's reader, so a slow one delays no invalidation.
type Config[V any] struct {
	// Local configures the cache of decoded values. Capacity is required. TTL
	// bounds a copy's life, and so how stale it can ever be; 0 is one minute.
	//
	// OnEvict is called in the background, for one event after another. Events
	// queue up while it blocks, and a panic in it goes to OnError.
	//
	// Weigher, Policy, Shards and IdleTTL work as usual. Setting any other field
	// is an error.
	Local shardlru.Config[string, V]

	// Redis configures the client, which the cache makes and owns. InitAddress
	// is required. Setting a field that would change how reads are tracked or
	// retried, or send them to a replica, is an error.
	Redis rueidis.ClientOption

	// Prefix goes before every key in Redis, and is required. Everything under
	// it belongs to the cache.
	Prefix string

	// TTL is a value's life in Redis, in whole milliseconds, and is required.
	TTL time.Duration

	// Codec turns values into what Redis stores. nil is encoding/json.
	Codec Codec[V]

	// Timeout bounds one call to Redis. 0 is one second.
	Timeout time.Duration

	// OnError is told of faults that no caller sees, because GetOrLoad worked
	// around them. It runs as part of the load, on many goroutines at once.
	OnError func(error)
}

// A Codec turns values into bytes and back, and must be safe for concurrent
// use. Any bytes are a valid encoding, and Decode may keep those it is given.
type Codec[V any] interface {
	Encode(V) ([]byte, error)
	Decode([]byte) (V, error)
}

type jsonCodec[V any] struct{}

func (jsonCodec[V]) Encode(value V) ([]byte, error) { return json.Marshal(value) }

func (jsonCodec[V]) Decode(data []byte) (value V, err error) {
	err = json.Unmarshal(data, &value)
	return value, err
}

// withDefaults also replaces negative durations, which check reports.
func (cfg Config[V]) withDefaults() Config[V] {
	cfg.TTL = max(cfg.TTL, time.Millisecond)
	cfg.Local.TTL = cmp.Or(max(cfg.Local.TTL, 0), time.Minute)
	cfg.Timeout = cmp.Or(max(cfg.Timeout, 0), time.Second)
	if cfg.Codec == nil {
		cfg.Codec = jsonCodec[V]{}
	}
	if cfg.OnError == nil {
		cfg.OnError = func(error) {}
	}
	return cfg
}

// check covers what shardlru.New does not.
func (cfg Config[V]) check() error {
	var errs []error
	require := func(ok bool, format string, args ...any) {
		if !ok {
			errs = append(errs, fmt.Errorf("redistier: "+format, args...))
		}
	}
	local, redis := &cfg.Local, &cfg.Redis
	require(cfg.Prefix != "", "Prefix is required")
	require(cfg.TTL >= time.Millisecond, "TTL must be at least 1ms, got %v", cfg.TTL)
	require(cfg.Timeout >= 0, "Timeout must not be negative, got %v", cfg.Timeout)
	require(local.TTL >= 0, "Local.TTL must not be negative, got %v", local.TTL)
	require(local.TTL != shardlru.Forever, "Local.TTL must not be Forever: it bounds how stale a copy can be")
	require(len(redis.InitAddress) > 0, "Redis.InitAddress is required")

	const (
		noRefresh = "copies are invalidated, not refreshed"
		noStats   = "there is no method to read the result"
		tracking  = "the cache tracks its reads on one RESP3 connection to each node"
		noReplica = "a replica may not have the caller's last write"
	)
	for _, field := range []struct {
		name string
		set  bool
		why  string
	}{
		{"Local.Hasher", local.Hasher != nil, "it would run on the connection's reader"},
		{"Local.TTLFunc", local.TTLFunc != nil, "a copy lives by Local.TTL and its key's life in Redis"},
		{"Local.RefreshAfter", local.RefreshAfter != 0, noRefresh},
		{"Local.OnRefreshError", local.OnRefreshError != nil, noRefresh},
		{"Local.NotFoundTTL", local.NotFoundTTL != 0, "Redis holds no record of an absence"},
		{"Local.RecordStats", local.RecordStats, noStats},
		{"Local.Forecast", local.Forecast, noStats},
		{"Redis.OnInvalidations", redis.OnInvalidations != nil, tracking},
		{"Redis.ClientTrackingOptions", len(redis.ClientTrackingOptions) > 0, tracking},
		{"Redis.PipelineMultiplex", redis.PipelineMultiplex > 0, tracking},
		{"Redis.DisableCache", redis.DisableCache, tracking},
		{"Redis.DisableAutoPipelining", redis.DisableAutoPipelining, tracking},
		{"Redis.AlwaysRESP2", redis.AlwaysRESP2, tracking},
		{"Redis.DisableTCPNoDelay", redis.DisableTCPNoDelay, "the cache wraps the connections; set it in a DialCtxFn"},
		{"Redis.RetryDelay", redis.RetryDelay != nil, "the cache does its own retrying"},
		{"Redis.ReplicaOnly", redis.ReplicaOnly, noReplica},
		{"Redis.SendToReplicas", redis.SendToReplicas != nil, noReplica},
		{"Redis.Standalone.ReplicaAddress", len(redis.Standalone.ReplicaAddress) > 0, noReplica},
	} {
		require(!field.set, "%s must not be set: %s", field.name, field.why)
	}
	return errors.Join(errs...)
}
