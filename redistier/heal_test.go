package redistier

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/rueidis"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
)

// These tests bring rueidis into states that it does not leave by itself.

// startShard starts a cluster of a primary and its replica.
func startShard(t *testing.T) (primary, replica *server) {
	args := []string{"--cluster-enabled", "yes", "--repl-diskless-sync", "no"}
	primary, replica = start(t, args...), start(t, args...)
	primary.do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	host, port, _ := net.SplitHostPort(primary.Addr)
	replica.do("CLUSTER", "MEET", host, port, primary.BusPort)
	id := fmt.Sprint(primary.do("CLUSTER", "MYID"))
	eventually(t, "the replica follows", func() bool { return replica.try("CLUSTER", "REPLICATE", id).Error() == nil })
	for _, s := range []*server{primary, replica} {
		eventually(t, "both nodes are in the topology", func() bool {
			primary.try("SET", "traffic", "v") // a replica is listed once it has replicated something
			slots, err := s.try("CLUSTER", "SLOTS").ToAny()
			return err == nil && strings.Count(fmt.Sprint(slots), "127.0.0.1") == 2 &&
				!strings.Contains(fmt.Sprint(s.do("CLUSTER", "SHARDS")), "loading")
		})
		s.awaitCluster()
	}
	return primary, replica
}

func TestSeedLeavesTheCluster(t *testing.T) {
	t.Parallel()
	// Each way to leave is tried with every cache.
	for name, leave := range map[string]func(seed *server){
		"killed": (*server).Kill,
		"reset": func(seed *server) { // as redis-cli --cluster del-node does
			eventually(seed.t, "the seed is reset", func() bool { return seed.try("CLUSTER", "RESET", "SOFT").Error() == nil })
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			seed, promoted := startShard(t)
			var caches []*Cache[string]
			for _, cluster := range []rueidis.ClusterOption{
				{},
				{PreferInitAddressRefresh: true},
				{PreferInitAddressRefresh: true, PreferClusterShards: true, ShardsRefreshInterval: 100 * time.Millisecond},
				{PreferClusterShards: true},
			} {
				c := seed.tier(func(cfg *Config[string]) {
					cfg.Redis.ClusterOption = cluster
					cfg.OnError = func(err error) { assert.NotContains(t, err.Error(), promoted.Addr+" is not part of") }
				})
				heals(t, c, seed)
				caches = append(caches, c)
			}
			promoted.do("CLUSTER", "FAILOVER", "TAKEOVER")
			eventually(t, "the seed is a replica", func() bool { return strings.Contains(fmt.Sprint(seed.do("ROLE")), "slave") })
			id := fmt.Sprint(seed.do("CLUSTER", "MYID"))
			promoted.do("CLUSTER", "FORGET", id)
			leave(seed)
			for _, c := range caches {
				heals(t, c, promoted)
			}
		})
	}
}

func TestNewRefusesToUseOneNodeOfACluster(t *testing.T) {
	t.Parallel()
	nodes := startCluster(t)
	asUser := func(rights ...string) (user option) {
		for _, s := range nodes {
			user = s.asUser(slices.Concat(leastRights, rights)...)
		}
		return user
	}
	twoSeeds := func(cfg *Config[string]) { cfg.Redis.InitAddress = []string{nodes[0].Addr, nodes[1].Addr} }
	for _, options := range [][]option{{}, {offline}, {twoSeeds}} {
		_, err := New(nodes[0].config(append(options, asUser())...))
		require.Error(t, err)
		assert.Regexp(t, `cluster\|(slots|shards)`, err.Error())
	}

	errs := make(chan error, 1)
	nodes[0].tier(asUser("+cluster|slots", "+cluster|shards"), withErrors(errs))
	assert.ErrorContains(t, receive(t, errs), "+asking")

	single := func(cfg *Config[string]) { cfg.Redis.ForceSingleClient = true }
	_, err := New(nodes[0].config(single))
	assert.ErrorContains(t, err, "ForceSingleClient")
	tagged := nodes[0].tier(single, func(cfg *Config[string]) { cfg.Prefix = "{b}" }) // slot 3300
	assert.NoError(t, tagged.Add(t.Context(), "k", "v"))
}

func TestNewAsksForTheNameOfASentinelsPrimary(t *testing.T) {
	t.Parallel()
	primary, _ := startPair(t)
	sentinels, _ := startSentinels(t, primary, 1)
	_, err := New(sentinels[0].config(func(cfg *Config[string]) { cfg.Redis.ForceSingleClient = true }))
	assert.ErrorContains(t, err, "MasterSet")
}

func withRedirects(cfg *Config[string]) { cfg.Redis.Standalone.EnableRedirect = true }

func TestRedirectionToAPrimaryThatDies(t *testing.T) {
	t.Parallel()
	first, second := startPair(t)
	if first.try("CLIENT", "CAPA", "none").Error() != nil { // only Valkey redirects
		_, err := New(first.config(withRedirects))
		assert.ErrorContains(t, err, "EnableRedirect")
		return
	}
	used, idle := first.tier(withRedirects), first.tier(withRedirects)
	second.do("REPLICAOF", "NO", "ONE")
	host, port, _ := net.SplitHostPort(first.Addr)
	first.follow(second)
	heals(t, used, second)

	second.do("REPLICAOF", host, port) // each now redirects to the other
	assert.Equal(t, result{value: "alone"}, loads(t, used, "loop", constant("alone")))
	second.Kill()
	for _, c := range []*Cache[string]{used, idle} {
		assert.Equal(t, result{value: "alone"}, loads(t, c, "k", constant("alone")))
	}
	first.do("REPLICAOF", "NO", "ONE")
	heals(t, used, first)
	heals(t, idle, first)
}

// inHandshake makes a connection wait at g for its credentials whenever hang says so.
func (g *gate) inHandshake(hang func() bool) option {
	return func(cfg *Config[string]) {
		cfg.Redis.AuthCredentialsFn = func(rueidis.AuthCredentialsContext) (rueidis.AuthCredentials, error) {
			if hang() {
				g.pass(context.Background())
			}
			return rueidis.AuthCredentials{}, nil
		}
	}
}

func TestHandshakeThatNeverEnds(t *testing.T) {
	t.Parallel()
	s, g := start(t), newGate(t)
	var hang atomic.Bool
	c := s.tier(withTimeout(time.Second), g.inHandshake(func() bool { return hang.Swap(false) }))
	hang.Store(true)
	s.killConnections()
	eventually(t, "the handshake hangs", func() bool { return show(c, "k") != absent })
	heals(t, c, s)
	assert.EqualValues(t, 1, g.calls.Load())
}

func TestTriesToConnectDoNotPileUp(t *testing.T) {
	t.Parallel()
	const most = 1 + 16 // New's own try, and those in the background
	s, g := start(t), newGate(t)
	c := s.tier(offline, withTimeout(time.Second), g.inHandshake(func() bool { return true }))
	for range most {
		receive(t, g.entered)
	}
	time.Sleep(time.Second) // two more tries would have begun
	assert.EqualValues(t, most, g.calls.Load())
	g.open()
	heals(t, c, s)
}

func TestCloseDuringAHandshakeWithASentinel(t *testing.T) {
	t.Parallel()
	primary, _ := startPair(t)
	sentinels, through := startSentinels(t, primary, 1)
	g := newGate(t)
	var hang atomic.Bool
	c := primary.tier(through, g.inHandshake(hang.Load))
	hang.Store(true)
	sentinels[0].do("CLIENT", "KILL", "TYPE", "pubsub")
	receive(t, g.entered) // rueidis now holds a lock that its Close needs

	closed := make(chan struct{})
	go func() {
		c.Close()
		close(closed)
	}()
	receive(t, closed)
	assert.EqualValues(t, 1, g.calls.Load(), "a cache that is closing does not connect again")
}

func TestAddressMovesFromAPrimaryThatIsCutOff(t *testing.T) {
	t.Parallel()
	old, promoted := start(t), start(t)
	p := startProxy(t, old)
	c := old.tier(withAddress(p.addr))
	old.do("SET", prefix+"k", "old")
	warm(t, c, "k", "old")
	old.do("CONFIG", "SET", "min-replicas-to-write", "1")
	promoted.do("SET", prefix+"k", "new")
	p.target.Store(promoted)
	heals(t, c, promoted)
	becomes(t, c, "k", "new")
}

func TestFailuresThatNoNewConnectionMendsChangeNothing(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.tier()
	s.do("SET", prefix+"k", "v")
	s.do("SET", prefix+"expiring", "v", "EX", "1000")
	warm(t, c, "k", "v")
	for _, refusal := range [][]string{{"min-replicas-to-write", "1"}, {"min-replicas-to-write", "0", "maxmemory", "1"}} {
		s.do(append([]string{"CONFIG", "SET"}, refusal...)...)
		for _, key := range []string{"expiring", "other"} {
			s.do("CONFIG", "RESETSTAT")
			require.Error(t, c.Add(t.Context(), key, "refused"))
			eventually(t, "a trial", func() bool { return strings.Contains(fmt.Sprint(s.do("INFO", "commandstats")), "pexpire") })
		}
	}
	assert.True(t, c.local.Contains("k"))
	assert.InDelta(t, 1000, s.do("TTL", prefix+"expiring"), 100)
}

func TestReadsWhileWritesArePaused(t *testing.T) {
	s := start(t)
	c := s.tier(s.asUser(leastRights...), withAbsences, withNoFault(t))
	s.do("MSET", prefix+"warm", "v", prefix+"got", "v", prefix+"loaded", "v")
	s.putLease("leased", "token")
	require.Error(t, loads(t, c, "remembered", failing(shardlru.ErrNotFound)).err)
	warm(t, c, "warm", "v")

	s.do("CLIENT", "PAUSE", millis(2*patience), "WRITE")
	assert.Equal(t, "v", show(c, "got"))
	assert.Equal(t, result{value: "v"}, loads(t, c, "loaded", constant("wrong")))
	for _, key := range []string{"missing", "leased", "remembered"} {
		assert.Equal(t, absent, show(c, key))
	}
	assert.True(t, c.local.Contains("warm"))
	s.do("CLIENT", "UNPAUSE")
	s.do("DEL", prefix+"got")
	becomes(t, c, "got", absent)
}

func TestUnusualOptionsKeepCopiesCoherent(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.tier(func(cfg *Config[string]) {
		opt := &cfg.Redis
		opt.ConnLifetime, opt.ConnWriteTimeout, opt.MaxFlushDelay = 200*time.Millisecond, -1, time.Millisecond
		opt.BlockingPipeline, opt.PipelineMultiplex, opt.ClusterOption.MaxMovedRedirections = 1, -1, -1
		opt.ShuffleInit, opt.ClientNoEvict, opt.EnableReplicaAZInfo, opt.AZFromInfo = true, true, true, true
		opt.ClientSetInfo, opt.ClientTrackingOptions = rueidis.DisableClientSetInfo, []string{}
		opt.ReadNodeSelector = func(uint16, []rueidis.NodeInfo) int { panic("called") }
		opt.NewCacheStoreFn = func(rueidis.CacheStoreOption) rueidis.CacheStore { panic("called") }
	})
	for first := s.info("total_connections_received"); s.info("total_connections_received") < first+3; {
		for _, value := range []string{"old", "new"} {
			s.do("SET", prefix+"theirs", value)
			warm(t, c, "theirs", value)
		}
	}
}
