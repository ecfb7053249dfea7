package redistier

import (
	"context"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/rueidis"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/redistier/internal/redisserver"
)

func TestMain(m *testing.M) {
	// The parallel tests mostly wait. The command line can still set another number.
	if err := flag.Set("test.parallel", "12"); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(settling{m})
}

// settling waits after the tests for rueidis, which sleeps for up to a second
// before it rereads the topology, and for five before it closes the connection to a
// node that it has dropped, even if it has been closed.
type settling struct{ *testing.M }

func (m settling) Run() int {
	code := m.M.Run()
	for giveUp := time.Now().Add(patience); time.Now().Before(giveUp); {
		if !strings.Contains(fmt.Sprint(goleak.Find()), "time.Sleep") {
			break
		}
	}
	return code
}

const (
	prefix = "t:"

	// patience bounds every wait. Only a failing test reaches it.
	patience = 30 * time.Second
)

var errBoom = errors.New("boom")

// A server is a Redis process, and a client that stands for any other program.
type server struct {
	*redisserver.Server
	t      testing.TB
	client rueidis.Client
}

func startBare(t testing.TB, args ...string) *server {
	t.Helper()
	return launch(t, redisserver.Start, args...)
}

func launch(t testing.TB, run func(...string) (*redisserver.Server, error), args ...string) *server {
	t.Helper()
	process, err := run(args...)
	if errors.Is(err, redisserver.ErrNotInstalled) && os.Getenv("SHARDLRU_REQUIRE_REDIS") == "" {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(process.Close)
	return &server{Server: process, t: t}
}

func start(t testing.TB, args ...string) *server {
	t.Helper()
	return startBare(t, args...).connected()
}

func (s *server) connected() *server {
	s.t.Helper()
	s.client = connect(s.t, s.Addr, nil)
	return s
}

func connect(t testing.TB, addr string, secure *tls.Config) rueidis.Client {
	t.Helper()
	client, err := rueidis.NewClient(rueidis.ClientOption{
		InitAddress: []string{addr}, TLSConfig: secure,
		ForceSingleClient: true, DisableCache: true, AlwaysPipelining: true, PipelineMultiplex: -1,
	})
	require.NoError(t, err)
	t.Cleanup(client.Close)
	return client
}

func (s *server) try(args ...string) rueidis.RedisResult {
	return s.client.Do(context.Background(), s.client.B().Arbitrary(args...).Build())
}

// do returns a string, an int64, nil, or a slice or map of those.
func (s *server) do(args ...string) any {
	s.t.Helper()
	reply, err := s.try(args...).ToAny()
	if rueidis.IsRedisNil(err) {
		return nil
	}
	require.NoError(s.t, err)
	return reply
}

// info returns a number from INFO, or 0 if there is no such field.
func (s *server) info(field string) int {
	match := regexp.MustCompile(`(?m)^` + field + `[:=](\d+)`).FindStringSubmatch(fmt.Sprint(s.do("INFO", "everything")))
	if match == nil {
		return 0
	}
	n, err := strconv.Atoi(match[1])
	require.NoError(s.t, err)
	return n
}

// count returns how many keys there are of a Redis type.
func (s *server) count(redisType string) int {
	page, err := s.try("SCAN", "0", "COUNT", "1000000", "TYPE", redisType).AsScanEntry()
	require.NoError(s.t, err)
	return len(page.Elements)
}

// numbered returns the keys from first up to, but not including, end.
func numbered(first, end int) (keys []string) {
	for i := first; i < end; i++ {
		keys = append(keys, strconv.Itoa(i))
	}
	return keys
}

// rawCodec stores a string as it is.
type rawCodec struct{}

func (rawCodec) Encode(s string) ([]byte, error) { return []byte(s), nil }
func (rawCodec) Decode(b []byte) (string, error) { return string(b), nil }

// hookCodec is rawCodec with a function that runs first, and may fail.
type hookCodec struct{ encode, decode func(string) error }

func (h hookCodec) Encode(s string) (b []byte, err error) {
	if h.encode != nil {
		err = h.encode(s)
	}
	return []byte(s), err
}

func (h hookCodec) Decode(b []byte) (s string, err error) {
	if h.decode != nil {
		err = h.decode(string(b))
	}
	return string(b), err
}

// config has lifetimes beyond patience, so that no test passes by waiting them out.
func config[V any](addr string) Config[V] {
	return Config[V]{
		Local:   shardlru.Config[string, V]{Capacity: 1000, TTL: time.Hour},
		Redis:   rueidis.ClientOption{InitAddress: []string{addr}},
		Prefix:  prefix,
		TTL:     time.Hour,
		Timeout: patience,
	}
}

func open[V any](t testing.TB, cfg Config[V]) *Cache[V] {
	t.Helper()
	c, err := New(cfg)
	require.NoError(t, err)
	t.Cleanup(c.Close)
	return c
}

type option = func(*Config[string])

func (s *server) tier(options ...option) *Cache[string] {
	s.t.Helper()
	return open(s.t, s.config(options...))
}

func (s *server) config(options ...option) Config[string] {
	cfg := config[string](s.Addr)
	cfg.Codec = rawCodec{}
	for _, o := range options {
		o(&cfg)
	}
	return cfg
}

func withCodec(codec Codec[string]) option {
	return func(cfg *Config[string]) { cfg.Codec = codec }
}

func withAddress(addr string) option {
	return func(cfg *Config[string]) { cfg.Redis.InitAddress = []string{addr} }
}

func withTimeout(timeout time.Duration) option {
	return func(cfg *Config[string]) { cfg.Timeout = timeout }
}

func withErrors(errs chan error) option {
	return func(cfg *Config[string]) {
		cfg.OnError = func(err error) {
			select {
			case errs <- err:
			default:
			}
		}
	}
}

const absent = "(absent)"

// show is Get with its three results as one string.
func show(c *Cache[string], key string) string {
	switch value, found, err := c.Get(context.Background(), key); {
	case err != nil:
		return "error: " + err.Error()
	case !found:
		return absent
	default:
		return value
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for giveUp := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		require.True(t, time.Now().Before(giveUp), "gave up waiting: %s", what)
	}
}

// heals waits until c can write to s and is told of changes there. It logs how
// long that took.
func heals(t testing.TB, c *Cache[string], s *server) {
	t.Helper()
	began := time.Now()
	key := keyOn(s)
	s.do("DEL", prefix+key)
	eventually(t, "a write reaches the server", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		return c.Add(ctx, key, s.Addr) == nil && s.do("GET", prefix+key) == s.Addr
	})
	t.Logf("healed in %v", time.Since(began))
	warm(t, c, key, s.Addr)
	s.do("DEL", prefix+key)
	becomes(t, c, key, absent)
}

func becomes(t testing.TB, c *Cache[string], key, want string) {
	t.Helper()
	eventually(t, key+" is "+want, func() bool { return show(c, key) == want })
}

// warm waits until c has a local copy of key, which must hold want.
func warm(t testing.TB, c *Cache[string], key, want string) {
	t.Helper()
	eventually(t, "a copy of "+key, func() bool { return show(c, key) == want && c.local.Contains(key) })
}

// awaiting waits until c waits for somebody else's lease on key.
func awaiting(t testing.TB, c *Cache[string], key string) {
	t.Helper()
	eventually(t, "a waiter for "+key, func() bool {
		c.watches.mu.Lock()
		defer c.watches.mu.Unlock()
		return len(c.watches.byKey[key]) > 0
	})
}

func (c *Cache[V]) holdsNoLease() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.leases) == 0
}

func receive[T any](t testing.TB, ch <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-ch:
	case <-time.After(patience):
		require.FailNow(t, "gave up waiting for a channel")
	}
	return value
}

type loader = func(context.Context, string) (string, error)

func constant(value string) loader {
	return func(context.Context, string) (string, error) { return value, nil }
}

type result struct {
	value string
	err   error
}

func goLoad(ctx context.Context, c *Cache[string], key string, load loader) <-chan result {
	done := make(chan result, 1)
	go func() {
		value, err := c.GetOrLoad(ctx, key, load)
		done <- result{value, err}
	}()
	return done
}

func loads(t testing.TB, c *Cache[string], key string, load loader) result {
	t.Helper()
	return receive(t, goLoad(t.Context(), c, key, load))
}

// A gate holds up a loader, whatever its context says, until it is opened.
type gate struct {
	calls   atomic.Int32
	entered chan context.Context
	opened  context.Context
	open    func()
}

func newGate(t testing.TB) *gate {
	g := &gate{entered: make(chan context.Context, 1000)}
	g.opened, g.open = context.WithCancel(t.Context())
	return g
}

func (g *gate) pass(ctx context.Context) {
	g.calls.Add(1)
	g.entered <- ctx
	<-g.opened.Done()
}

func (g *gate) before(load loader) loader {
	return func(ctx context.Context, key string) (string, error) {
		g.pass(ctx)
		return load(ctx, key)
	}
}

// hold starts a load of key that returns "loaded" once the gate is opened.
func hold(t testing.TB, c *Cache[string], key string) (*gate, <-chan result) {
	t.Helper()
	g := newGate(t)
	done := goLoad(t.Context(), c, key, g.before(constant("loaded")))
	receive(t, g.entered)
	return g, done
}
