package redistier

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/rueidis"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/redistier/internal/redisserver"
)

func offline(cfg *Config[string]) { cfg.StartOffline = true }

// checkEveryCommand has two caches use each script and command that there is.
func checkEveryCommand(t *testing.T, a, b *Cache[string]) {
	checkOddStrings(t, a, b)
	g, done := hold(t, a, "held")
	waiter := goLoad(t.Context(), b, "held", constant("wrong"))
	awaiting(t, b, "held")
	g.open()
	assert.Equal(t, result{value: "loaded"}, receive(t, done))
	assert.Equal(t, result{value: "loaded"}, receive(t, waiter))
	assert.ErrorIs(t, loads(t, a, "failed", failing(errBoom)).err, errBoom)
	assert.ErrorIs(t, loads(t, a, "missing", failing(shardlru.ErrNotFound)).err, shardlru.ErrNotFound)
	assert.ErrorIs(t, loads(t, b, "missing", constant("wrong")).err, shardlru.ErrNotFound)
}

func TestConnectingHasItsOwnTime(t *testing.T) {
	t.Parallel()
	const timeout, delay = 100 * time.Millisecond, 150 * time.Millisecond
	for name, slow := range map[string]option{
		"credentials": func(cfg *Config[string]) {
			cfg.Redis.AuthCredentialsFn = func(rueidis.AuthCredentialsContext) (rueidis.AuthCredentials, error) {
				time.Sleep(delay)
				return rueidis.AuthCredentials{}, nil
			}
		},
		"dial": func(cfg *Config[string]) {
			cfg.Redis.DialCtxFn = func(ctx context.Context, addr string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
				time.Sleep(delay)
				return d.DialContext(ctx, "tcp", addr)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t)
			var c *Cache[string]
			eventually(t, "New succeeds", func() bool { // a busy machine may miss so short a timeout
				c, _ = New(s.config(slow, withTimeout(timeout)))
				return c != nil
			})
			defer c.Close()
			for range 2 {
				s.killConnections()
				heals(t, c, s)
			}
		})
	}
}

// selfSigned returns the files of a certificate for loopback and of its key, and
// a client's settings that trust and present it.
func selfSigned(t *testing.T) (certFile, keyFile string, client *tls.Config) {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	template.Subject.CommonName = "test"
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	write := func(kind string, data []byte) string {
		name := filepath.Join(t.TempDir(), "pem")
		require.NoError(t, os.WriteFile(name, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: data}), 0o600))
		return name
	}
	certFile, keyFile = write("CERTIFICATE", cert), write("PRIVATE KEY", key)
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	require.NoError(t, err)
	client = &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{pair}}
	client.RootCAs.AddCert(pair.Leaf)
	return certFile, keyFile, client
}

func TestTLS(t *testing.T) {
	t.Parallel()
	cert, key, client := selfSigned(t)
	s := launch(t, redisserver.StartTLS, "--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert)
	secure := func(cfg *Config[string]) { cfg.Redis.TLSConfig = client }
	a, b := s.tier(secure, withAbsences), s.tier(secure, withAbsences)
	checkEveryCommand(t, a, b)

	warm(t, b, "held", "loaded")
	s.client = connect(t, s.Addr, client)
	s.killConnections()
	s.do("SET", prefix+"held", "unseen")
	warm(t, b, "held", "unseen")

	_, err := New(s.config(offline, func(cfg *Config[string]) { cfg.Redis.TLSConfig = &tls.Config{RootCAs: x509.NewCertPool()} }))
	assert.ErrorContains(t, err, "certificate", "waiting would not mend this")
}

// leastRights are those that docs/redis.md lists for a standalone server.
var leastRights = strings.Fields(`+client|tracking +client|caching +ping +eval +evalsha +eval_ro +evalsha_ro
	+type +exists +get +hmget +pttl +pexpiretime +set +hset +pexpire +del`)

// asUser gives the user "cache" only rights, on the keys under prefix.
func (s *server) asUser(rights ...string) option {
	s.do(append([]string{"ACL", "SETUSER", "cache", "reset", "on", ">sesame", "~" + prefix + "*"}, rights...)...)
	return func(cfg *Config[string]) { cfg.Redis.Username, cfg.Redis.Password = "cache", "sesame" }
}

func TestUserWithTheLeastRights(t *testing.T) {
	t.Parallel()
	s := start(t)
	user := s.asUser(leastRights...)
	checkEveryCommand(t, s.tier(user, withAbsences, withNoFault(t)), s.tier(user, withAbsences, withNoFault(t)))
}

func TestNewNamesAMissingRight(t *testing.T) {
	t.Parallel()
	s := start(t)
	without := func(right string) option { return s.asUser(append(slices.Clone(leastRights), "-"+right[1:])...) }
	for _, right := range leastRights {
		if right == "+ping" || right == "+client|caching" { // the cache can do without these
			continue
		}
		for _, startOffline := range []bool{false, true} {
			cfg := s.config(without(right))
			cfg.StartOffline = startOffline
			_, err := New(cfg)
			require.Error(t, err, right)
			assert.Regexp(t, `[+']`+strings.ReplaceAll(right[1:], "|", `\|`)+`\b`, err.Error())
		}
	}
	_, err := New(s.config(s.asUser("+@all", "resetkeys", "~other:*")))
	assert.ErrorContains(t, err, "keys under Prefix")
	_, err = New(s.config(s.asUser("+@all", "resetkeys", "%R~"+prefix+"*")))
	assert.ErrorContains(t, err, "+set")
	_, err = New(s.config(offline, s.asUser("+@all", "resetpass", ">another")))
	assert.ErrorContains(t, err, "WRONGPASS")

	errs := make(chan error, 1)
	c := s.tier(without("+client|caching"), withErrors(errs))
	assert.ErrorContains(t, receive(t, errs), "+client|caching")
	heals(t, c, s)
}

func TestNewWhileAScriptKeepsTheServerBusy(t *testing.T) {
	s := start(t, "--busy-reply-threshold", "1")
	script, err := net.Dial("tcp", s.Addr)
	require.NoError(t, err)
	defer func() { _ = script.Close() }()
	_, err = fmt.Fprint(script, "EVAL 'while true do end' 0\r\n")
	require.NoError(t, err)
	eventually(t, "the server is busy", func() bool { return s.try("DBSIZE").Error() != nil })

	_, err = New(s.config())
	require.ErrorContains(t, err, "BUSY")
	assert.NotContains(t, err.Error(), "does not offer")

	c := s.tier(offline)
	s.do("SCRIPT", "KILL")
	eventually(t, "the server is free", func() bool { return s.try("DBSIZE").Error() == nil })
	heals(t, c, s)
}

func TestStartOffline(t *testing.T) {
	t.Parallel()
	s, errs := start(t), make(chan error, 1)
	p := startProxy(t, nil)
	_, err := New(s.config(withAddress(p.addr)))
	require.ErrorContains(t, err, "connect to Redis")

	c, closed := s.tier(offline, withAddress(p.addr), withErrors(errs)), s.tier(offline, withAddress(p.addr))
	assert.ErrorContains(t, receive(t, errs), "connect to Redis")
	assert.Contains(t, show(c, "k"), "connect to Redis")
	assert.Error(t, c.Add(t.Context(), "k", "v"))
	assert.Equal(t, result{value: "alone"}, loads(t, c, "k", constant("alone")))
	closed.Close()

	s.do("SET", prefix+"k", "shared")
	p.target.Store(s)
	heals(t, c, s)
	assert.Equal(t, result{value: "shared"}, loads(t, c, "k", constant("wrong")))
	assert.ErrorIs(t, closed.Add(t.Context(), "k", "v"), errClosed)
}

func TestStartOfflineReportsAServerThatTurnsOutUnfit(t *testing.T) {
	t.Parallel()
	s, errs := start(t), make(chan error, 10)
	p := startProxy(t, nil)
	c := s.tier(offline, withAddress(p.addr), withErrors(errs), s.asUser("+@all", "-hset"))
	assert.ErrorContains(t, receive(t, errs), "connect to Redis")
	p.target.Store(s)
	assert.ErrorContains(t, receive(t, errs), "+hset")
	s.do("ACL", "SETUSER", "cache", "+hset")
	heals(t, c, s)
}

func TestStartOfflineWhileRedisIsLoading(t *testing.T) {
	t.Parallel()
	s := start(t, "--enable-debug-command", "local", "--key-load-delay", "10000",
		"--loading-process-events-interval-bytes", "1024", "--rdbcompression", "no")
	s.do("DEBUG", "POPULATE", "5000", "filler", "1024")
	reloading := (&server{Server: s.Server, t: t}).connected()
	reloaded := make(chan error)
	go func() { reloaded <- reloading.try("DEBUG", "RELOAD").Error() }()
	eventually(t, "the server is loading", func() bool { return s.info("loading") == 1 })

	c := s.tier(offline)
	assert.Contains(t, show(c, "k"), "LOADING")
	assert.Equal(t, result{value: "alone"}, loads(t, c, "k", constant("alone")))
	s.do("CONFIG", "SET", "key-load-delay", "0")
	require.NoError(t, receive(t, reloaded))
	heals(t, c, s)
}

func TestFIPSOnly(t *testing.T) {
	t.Parallel()
	start(t) // skips if the child would
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^TestFormatOfAValue$")
	child.Env = append(os.Environ(), "GODEBUG=fips140=only")
	out, err := child.CombinedOutput()
	require.NoError(t, err, "%s", out)
	assert.Contains(t, string(out), "--- PASS: TestFormatOfAValue")
}
