package redistier

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/redis/rueidis"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/redistier/internal/redisconn"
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
	// NotFoundTTL is how long Redis keeps a loader's ErrNotFound for every
	// process. Any write to the key ends that.
	//
	// Cost is given the time that it took to read a value from Redis and decode it, as
	// that is what a local miss takes. While Redis fails, it is given the loader's time.
	//
	// Weigher, Policy, Shards, IdleTTL, LoadTimeout, FinishLoads, LoadContext,
	// RecordStats and Forecast work as usual. Setting any other field is an error.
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

	// Codec turns values into what Redis stores. nil is encoding/json, and
	// New then warns OnError if V has a field that JSON would lose.
	Codec Codec[V]

	// Timeout is how long Redis may stay silent while it owes a reply. 0 is one
	// second. A call on a connection that makes progress is bounded only by its
	// context. Connecting may take up to Redis.Dialer.Timeout.
	Timeout time.Duration

	// StartOffline lets New succeed while Redis is unreachable or loading. The
	// cache then acts as in any outage, and connects in the background.
	StartOffline bool

	// OnError is told of faults that no caller sees, because GetOrLoad worked
	// around them or they arose in the background. It also hears when the cache
	// changes to a new client, or refuses a server that is not of its deployment.
	// It runs on many goroutines at once, and may hold up a load.
	OnError func(error)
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

// localFields are the fields of Config.Local that may be set.
var localFields = []string{
	"Capacity", "Weigher", "Cost", "Policy", "Shards", "OnEvict", "TTL", "IdleTTL", "NotFoundTTL", "LoadTimeout",
	"FinishLoads", "LoadContext", "RecordStats", "Forecast",
}

const noRefresh = "copies are invalidated, not refreshed"

var whyNotLocal = map[string]string{
	"Hasher":         "it would run on the connection's reader",
	"TTLFunc":        "a copy lives by Local.TTL and its key's life in Redis",
	"RefreshAfter":   noRefresh,
	"RefreshFunc":    noRefresh,
	"OnRefreshError": noRefresh,
	"MaxRefreshes":   noRefresh,
	"Tags":           "Redis and the other processes would keep what RemoveTags removes here",
	"ErrorTTL":       "Redis holds no record of an error",
	"Now":            "a copy's life follows Redis's clock",
	"Codec":          "it is for snapshots; set Config.Codec",
}

// check covers what shardlru.New does not.
func (cfg Config[V]) check() error {
	var errs []error
	require := func(ok bool, format string, args ...any) {
		if !ok {
			errs = append(errs, fmt.Errorf("redistier: "+format, args...))
		}
	}
	local := &cfg.Local
	require(cfg.Prefix != "", "Prefix is required")
	require(cfg.TTL >= time.Millisecond, "TTL must be at least 1ms, got %v", cfg.TTL)
	require(cfg.Timeout >= 0, "Timeout must not be negative, got %v", cfg.Timeout)
	require(local.TTL >= 0, "Local.TTL must not be negative, got %v", local.TTL)
	require(local.TTL != shardlru.Forever, "Local.TTL must not be Forever: it bounds how stale a copy can be")
	require(local.NotFoundTTL >= 0, "Local.NotFoundTTL must not be negative, got %v", local.NotFoundTTL)

	// A field that the root package gains is refused until the tier honours it.
	for field, value := range reflect.ValueOf(*local).Fields() {
		require(value.IsZero() || slices.Contains(localFields, field.Name), "Local.%s must not be set: %s",
			field.Name, cmp.Or(whyNotLocal[field.Name], "it has no meaning for local copies"))
	}
	return errors.Join(append(errs, redisconn.CheckOptions(cfg.Redis))...)
}
