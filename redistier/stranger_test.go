//go:build unix

package redistier

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// In these tests, an address of the cache's Redis is given to an unrelated one.

// A network lets a test give one server's address to another, for the caches that
// dial through it. It also keeps what they tell OnError.
type network struct {
	moved sync.Map // from an address to another

	mu      sync.Mutex
	reports []string
}

func (n *network) option(cfg *Config[string]) {
	cfg.Timeout = time.Second
	cfg.Redis.DialCtxFn = func(ctx context.Context, addr string, d *net.Dialer, _ *tls.Config) (net.Conn, error) {
		to, _ := n.moved.LoadOrStore(addr, addr)
		return d.DialContext(ctx, "tcp", to.(string))
	}
	cfg.OnError = func(err error) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.reports = append(n.reports, err.Error())
	}
}

// replace kills old, and gives its address to next.
func (n *network) replace(old, next *server) {
	n.moved.Store(old.Addr, next.Addr)
	old.Kill()
}

func (n *network) heard(text string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.ContainsFunc(n.reports, func(report string) bool { return strings.Contains(report, text) })
}

// slow marks a test that waits for many seconds, and so runs only in full.
func slow(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes many seconds")
	}
	t.Parallel()
}

// startLoneNode starts a cluster of one node.
func startLoneNode(t *testing.T) *server {
	s := start(t, "--cluster-enabled", "yes")
	s.takeEverySlot()
	return s
}

func (s *server) takeEverySlot() {
	s.do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	s.awaitCluster()
}

// awaitCluster waits until s serves keys, which a new node refuses for its first two seconds.
func (s *server) awaitCluster() {
	eventually(s.t, "the cluster is up", func() bool { return strings.Contains(fmt.Sprint(s.do("CLUSTER", "INFO")), "cluster_state:ok") })
}

// join adds a node without slots to a cluster.
func join(t *testing.T, nodes []*server) *server {
	s := start(t, "--cluster-enabled", "yes", "--repl-diskless-sync", "no")
	host, port, _ := net.SplitHostPort(s.Addr)
	for _, node := range nodes {
		node.do("CONFIG", "SET", "repl-diskless-sync", "no")
		node.do("CLUSTER", "MEET", host, port, s.BusPort)
	}
	id := fmt.Sprint(nodes[1].do("CLUSTER", "MYID"))
	eventually(t, "the replica follows", func() bool { return s.try("CLUSTER", "REPLICATE", id).Error() == nil })
	key := prefix + keyOn(nodes[1])
	for _, node := range append([]*server{s}, nodes...) {
		eventually(t, "the replica is in the topology", func() bool {
			nodes[1].do("SET", key, "v") // a replica is listed once it has replicated something
			return strings.Count(fmt.Sprint(node.do("CLUSTER", "SLOTS")), "127.0.0.1") == len(nodes)+1 &&
				!strings.Contains(fmt.Sprint(node.do("CLUSTER", "SHARDS")), "loading")
		})
	}
	return s
}

// staysThroughAFreeze freezes primary for four seconds, and has each cache write all
// the while. None may reach stranger, and each must work again afterwards.
func staysThroughAFreeze(t *testing.T, primary, stranger *server, caches ...*Cache[string]) {
	key := keyOn(primary)
	primary.stall()
	frozen, cancel := context.WithTimeout(t.Context(), 4*time.Second)
	defer cancel()
	var writers sync.WaitGroup
	for _, c := range caches {
		writers.Go(func() {
			for ; frozen.Err() == nil; time.Sleep(20 * time.Millisecond) {
				_ = c.Add(frozen, key, "v")
			}
		})
	}
	<-frozen.Done()
	primary.resume()
	writers.Wait()
	require.Zero(t, stranger.count("string"), "writes to the unrelated server")
	for _, c := range caches {
		heals(t, c, primary)
	}
}

func TestAnotherClusterTakesTheAddressOfANode(t *testing.T) {
	slow(t)
	for _, how := range []string{"killed", "reset"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			nodes, n := startCluster(t), new(network)
			leaver := join(t, nodes)
			caches := []*Cache[string]{nodes[0].tier(n.option)}
			id, stranger := fmt.Sprint(leaver.do("CLUSTER", "MYID")), leaver
			if how == "killed" {
				caches, stranger = append(caches, leaver.tier(n.option)), startLoneNode(t)
				n.replace(leaver, stranger)
			} else { // it keeps its ID
				leaver.do("CLUSTER", "RESET", "SOFT")
			}
			for _, node := range nodes {
				node.do("CLUSTER", "FORGET", id)
			}
			if how == "reset" {
				leaver.killConnections()
				leaver.takeEverySlot()
			}
			staysThroughAFreeze(t, nodes[0], stranger, caches...)
			assert.True(t, n.heard(leaver.Addr+" is not part of"))
		})
	}
}

func TestAConnectedNodeLeavesForAnotherCluster(t *testing.T) {
	slow(t)
	nodes, n := startCluster(t), new(network)
	c, leaver := nodes[0].tier(n.option), nodes[1]
	heals(t, c, leaver)
	key, id := keyOn(leaver), fmt.Sprint(leaver.do("CLUSTER", "MYID"))
	nodes[0].do("CLUSTER", "FORGET", id)
	nodes[2].do("CLUSTER", "FORGET", id)
	leaver.do("CLUSTER", "RESET", "SOFT")
	leaver.takeEverySlot()
	eventually(t, "the cache turns away", func() bool { return c.Add(t.Context(), key, "v") != nil })
	heals(t, c, nodes[0])
}

func TestAnotherSentinelTakesTheAddressOfOne(t *testing.T) {
	slow(t)
	primary, _ := startPair(t)
	stranger, _ := startPair(t)
	ours, through := startSentinels(t, primary, 2)
	theirs, _ := startSentinels(t, stranger, 1) // its primary has the same name
	n := new(network)
	c := primary.tier(through, n.option)
	n.replace(ours[1], theirs[0])
	staysThroughAFreeze(t, primary, stranger, c)
}

// startRedirectingPair skips the test unless the server is Valkey.
func startRedirectingPair(t *testing.T) (primary, replica *server) {
	primary, replica = startPair(t)
	if primary.try("CLIENT", "CAPA", "none").Error() != nil {
		t.Skip("only Valkey redirects")
	}
	return primary, replica
}

// handOver makes to the primary and from its replica, and waits until each cache follows.
func handOver(t *testing.T, from, to *server, caches ...*Cache[string]) {
	to.do("REPLICAOF", "NO", "ONE")
	from.follow(to)
	for _, c := range caches {
		heals(t, c, to)
	}
}

func TestAnotherServerTakesTheAddressOfAFormerPrimary(t *testing.T) {
	slow(t)
	first, second := startRedirectingPair(t)
	n, stranger, noInfo := new(network), start(t), append([]string{"+client|capa"}, leastRights...)
	caches := []*Cache[string]{
		first.tier(withRedirects, n.option), second.tier(withRedirects, n.option),
		first.tier(withRedirects, n.option, first.asUser(noInfo...), second.asUser(noInfo...)),
	}
	stranger.asUser(noInfo...)
	handOver(t, first, second, caches...)
	handOver(t, second, first, caches...)
	n.replace(second, stranger)
	staysThroughAFreeze(t, first, stranger, caches...)
	assert.True(t, n.heard("+info"))
}

func TestRedirectionHealsThroughAFormerPrimary(t *testing.T) {
	t.Parallel()
	first, second := startRedirectingPair(t)
	third, n := start(t, "--repl-diskless-sync", "no"), new(network)
	c := first.tier(withRedirects, n.option)
	handOver(t, first, second, c)
	third.follow(second)
	handOver(t, second, third, c)
	first.Kill()
	third.Kill()
	second.do("REPLICAOF", "NO", "ONE")
	heals(t, c, second)
	eventually(t, "OnError hears", func() bool { return n.heard("changed to a new client") })
}

func TestADeploymentIsBuiltAgainAtItsConfiguredAddress(t *testing.T) {
	slow(t)
	// Each builds two deployments, and gives the first one's configured address to the second.
	for name, rebuild := range map[string]func(*testing.T, *network) (*Cache[string], *server){
		"one node": func(t *testing.T, n *network) (*Cache[string], *server) {
			old, next := startLoneNode(t), startLoneNode(t)
			c := old.tier(n.option)
			n.replace(old, next)
			return c, next
		},
		"cluster": func(t *testing.T, n *network) (*Cache[string], *server) {
			old, next := startCluster(t), startLoneNode(t)
			c := old[0].tier(n.option)
			n.replace(old[0], next)
			old[1].Kill()
			old[2].stall()
			return c, next
		},
		"Sentinel": func(t *testing.T, n *network) (*Cache[string], *server) {
			old, _ := startPair(t)
			next, _ := startPair(t)
			before, through := startSentinels(t, old, 1)
			after, _ := startSentinels(t, next, 1)
			c := old.tier(through, n.option)
			n.replace(before[0], after[0])
			old.Kill()
			return c, next
		},
		"redirection": func(t *testing.T, n *network) (*Cache[string], *server) {
			old, _ := startRedirectingPair(t)
			c, next := old.tier(withRedirects, n.option), start(t)
			n.replace(old, next)
			return c, next
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := new(network)
			c, next := rebuild(t, n)
			heals(t, c, next)
			eventually(t, "OnError hears", func() bool { return n.heard("now uses") })
		})
	}
}

func TestOneShardNeedsNoClusterRights(t *testing.T) {
	t.Parallel()
	primary, replica := startShard(t)
	user := primary.asUser(leastRights...)
	checkEveryCommand(t, primary.tier(user, withAbsences, withNoFault(t)), primary.tier(user, withAbsences, withNoFault(t)))

	_, err := New(replica.config(replica.asUser(leastRights...)))
	assert.ErrorContains(t, err, "+cluster|slots")
}
