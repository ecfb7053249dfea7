package redistier

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/redistier/internal/redisserver"
)

func (s *server) follow(primary *server) {
	host, port, _ := net.SplitHostPort(primary.Addr)
	s.do("REPLICAOF", host, port)
	eventually(s.t, "the replica is in step", func() bool {
		return strings.Contains(fmt.Sprint(s.do("INFO", "replication")), "master_link_status:up")
	})
}

func startPair(t *testing.T) (primary, replica *server) {
	primary, replica = start(t, "--repl-diskless-sync", "no"), start(t, "--repl-diskless-sync", "no")
	replica.follow(primary)
	return primary, replica
}

func TestAddressMovesToANewPrimary(t *testing.T) {
	t.Parallel()
	for name, works := range map[string]func(c *Cache[string], key string) bool{
		"Add":       func(c *Cache[string], key string) bool { return c.Add(t.Context(), key, "v") == nil },
		"GetOrLoad": func(c *Cache[string], key string) bool { return loads(t, c, key, constant("v")).err == nil },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			old, promoted := startPair(t)
			p := startProxy(t, old)
			c := old.tier(withAddress(p.addr))
			heals(t, c, old)
			promoted.do("REPLICAOF", "NO", "ONE")
			old.follow(promoted)
			works(c, "early") // the address moves only after the first refusal
			p.target.Store(promoted)
			eventually(t, "the new primary has the value", func() bool {
				return works(c, "k") && promoted.do("GET", prefix+"k") == "v"
			})
			heals(t, c, promoted)
		})
	}
}

// startSentinels starts Sentinels that watch primary, and know of its replica.
// They do not know of each other yet.
func startSentinels(t *testing.T, primary *server, n int) (sentinels []*server, through option) {
	host, port, _ := net.SplitHostPort(primary.Addr)
	var addrs []string
	for range n {
		s := launch(t, redisserver.StartSentinel, "--sentinel", "monitor", "main", host, port, "1").connected()
		eventually(t, "the Sentinel knows the replica", func() bool {
			return strings.Contains(fmt.Sprint(s.do("SENTINEL", "REPLICAS", "main")), "master-link-status:ok")
		})
		sentinels, addrs = append(sentinels, s), append(addrs, s.Addr)
	}
	return sentinels, func(cfg *Config[string]) {
		cfg.Redis.InitAddress, cfg.Redis.Sentinel.MasterSet = addrs, "main"
	}
}

// failOver has the Sentinel s promote replica.
func (s *server) failOver(replica *server) {
	eventually(s.t, "the failover begins", func() bool { return s.try("SENTINEL", "FAILOVER", "main").Error() == nil })
	eventually(s.t, "the replica is promoted", func() bool {
		addr, err := s.try("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main").AsStrSlice()
		return err == nil && strings.Join(addr, ":") == replica.Addr
	})
}

func TestSentinelFailover(t *testing.T) {
	t.Parallel()
	old, promoted := startPair(t)
	sentinels, through := startSentinels(t, old, 1)
	rights := append([]string{"+role"}, leastRights...)
	promoted.asUser(rights...)
	sentinels[0].do(strings.Fields(`ACL SETUSER watcher on >open allchannels +client +ping +subscribe +unsubscribe
		+sentinel|sentinels +sentinel|get-master-addr-by-name`)...)
	sentinels[0].do("ACL", "SETUSER", "default", "resetpass", ">another")
	c := old.tier(through, old.asUser(rights...), func(cfg *Config[string]) {
		cfg.Redis.Sentinel.Username, cfg.Redis.Sentinel.Password = "watcher", "open"
	})
	require.NoError(t, c.Add(t.Context(), "k", "before"))
	warm(t, c, "k", "before")

	sentinels[0].failOver(promoted)
	promoted.do("SET", prefix+"k", "after")
	heals(t, c, promoted)
	becomes(t, c, "k", "after")
	assert.Equal(t, result{value: "v"}, loads(t, c, "loaded", constant("v")))
	assert.Equal(t, "v", promoted.do("GET", prefix+"loaded"))
}
