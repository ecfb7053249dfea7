package redistier

import (
	"context"
	"crypto/tls"
	"net"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/redis/rueidis"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
)

func TestNewNamesEachBadField(t *testing.T) {
	_, err := New(Config[string]{})
	for _, field := range []string{"Prefix", "TTL", "Local: shardlru: Capacity", "Redis.InitAddress"} {
		assert.ErrorContains(t, err, "redistier: "+field)
	}

	_, err = New(Config[string]{
		TTL:     time.Microsecond,
		Timeout: -1,
		Local: shardlru.Config[string, string]{
			Shards: -1, IdleTTL: -1, TTL: -1, Policy: shardlru.LRUK(0),
			Hasher:       func(string) uint64 { return 0 },
			TTLFunc:      func(string, string) time.Duration { return 1 },
			RefreshAfter: 1, OnRefreshError: func(string, error) {}, NotFoundTTL: -1, LoadTimeout: -1,
		},
		Redis: rueidis.ClientOption{
			OnInvalidations:       func([]rueidis.RedisMessage) {},
			ClientTrackingOptions: []string{"NOLOOP"},
			PipelineMultiplex:     1,
			DisableCache:          true, DisableAutoPipelining: true, AlwaysRESP2: true, DisableTCPNoDelay: true, ReplicaOnly: true,
			RetryDelay:     func(int, rueidis.Completed, error) time.Duration { return 0 },
			SendToReplicas: func(rueidis.Completed) bool { return true },
			Standalone:     rueidis.StandaloneOption{ReplicaAddress: []string{"replica"}},
		},
	})
	for _, field := range []string{
		": TTL", "Timeout", "Shards", "IdleTTL", "Local.TTL must", "Policy", "Hasher", "TTLFunc", "RefreshAfter", "OnRefreshError",
		"NotFoundTTL", "LoadTimeout", "OnInvalidations", "ClientTrackingOptions", "PipelineMultiplex", "DisableCache",
		"DisableAutoPipelining", "AlwaysRESP2", "DisableTCPNoDelay", "ReplicaOnly", "SendToReplicas", "ReplicaAddress", "RetryDelay",
	} {
		assert.ErrorContains(t, err, field)
	}

	_, err = New(Config[string]{Local: shardlru.Config[string, string]{TTL: shardlru.Forever}})
	assert.ErrorContains(t, err, "Local.TTL must not be Forever")
}

func TestEveryLocalFieldIsHonouredOrRefusedByName(t *testing.T) {
	for field := range reflect.TypeFor[shardlru.Config[string, string]]().Fields() {
		if slices.Contains(localFields, field.Name) {
			continue
		}
		var cfg Config[string]
		switch value := reflect.ValueOf(&cfg.Local).Elem().FieldByIndex(field.Index); value.Kind() {
		case reflect.Func:
			value.Set(reflect.MakeFunc(field.Type, nil))
		case reflect.Interface:
			value.Set(reflect.ValueOf(jsonCodec[string]{}))
		case reflect.Bool:
			value.SetBool(true)
		default:
			value.Set(reflect.ValueOf(1).Convert(field.Type))
		}
		_, err := New(cfg)
		assert.ErrorContains(t, err, "Local."+field.Name+" must not be set")
	}
}

func TestNewSaysWhatTheServerLacks(t *testing.T) {
	for command, want := range map[string]string{
		"CLIENT":     "does not offer client tracking",
		"HELLO":      "does not offer client tracking",
		"EVALSHA_RO": "Redis 7.0 or later",
	} {
		t.Run(command, func(t *testing.T) {
			_, err := New(config[string](startBare(t, "--rename-command", command, "").Addr))
			require.ErrorContains(t, err, want)
			assert.NotContains(t, err.Error(), "DisableCache")
		})
	}
}

func TestNewFailsWhileRedisIsDown(t *testing.T) {
	s := startBare(t)
	s.Kill()
	for _, single := range []bool{false, true} {
		cfg := config[string](s.Addr)
		cfg.Redis.ForceSingleClient = single
		_, err := New(cfg)
		assert.ErrorContains(t, err, s.Addr)
	}
}

func TestClientOptionsAreHonoured(t *testing.T) {
	s := startBare(t, "--requirepass", "sesame")
	dialled := make(chan string, 100)
	c := s.tier(func(cfg *Config[string]) {
		cfg.Redis.Password, cfg.Redis.SelectDB = "sesame", 3
		cfg.Redis.DialCtxFn = func(ctx context.Context, addr string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
			dialled <- addr
			return d.DialContext(ctx, "tcp", addr)
		}
	})
	require.NoError(t, c.Add(t.Context(), "k", "v"))
	assert.Equal(t, s.Addr, receive(t, dialled))
	assert.Equal(t, "v", show(c, "k"))
	assert.Equal(t, absent, show(s.tier(func(cfg *Config[string]) { cfg.Redis.Password = "sesame" }), "k"))
}

func TestDefaultAndHugeDurations(t *testing.T) {
	c := start(t).tier(func(cfg *Config[string]) {
		cfg.TTL, cfg.Timeout, cfg.Local.TTL = shardlru.Forever, shardlru.Forever, 0
	})
	assert.Equal(t, result{value: "v"}, loads(t, c, "k", constant("v")))
	require.NoError(t, c.Add(t.Context(), "k", "w"))
	warm(t, c, "k", "w")
	left, _ := c.local.TTL("k")
	assert.InDelta(t, time.Minute, left, float64(patience))
}
