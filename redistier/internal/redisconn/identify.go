package redisconn

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/redis/rueidis"
)

// surveyEvery is the time between questions to the nodes that are already connected.
const surveyEvery = 2 * time.Second

// An identity is what a node says of its deployment.
type identity struct {
	ids       []string // sorted; empty if the node may not tell, or cannot
	fallbacks []string // what a member may later show in place of these IDs; they prove nothing now
	inCluster bool
	unused    bool // it serves nothing: its cluster has no slots, or it is a Sentinel of other primaries
}

// identify asks a node for the IDs that it shares with the rest of its deployment.
func (c *Client) identify(node rueidis.Client) (id identity, err error) {
	// ask returns false if the node refuses. Only a passing fault is an error.
	ask := func(command ...string) (rueidis.RedisMessage, bool) {
		if err != nil {
			return rueidis.RedisMessage{}, false
		}
		reply, failure := node.Do(context.Background(), node.B().Arbitrary(command...).Build()).ToMessage()
		if !rueidis.IsRedisNil(failure) && (!isRefusal(failure) || RefusedWith(failure, notReady...)) {
			err = failure
		}
		return reply, failure == nil
	}
	switch opt := &c.cfg.Options; {
	case opt.Sentinel.MasterSet != "":
		id = identifySentinel(ask, opt.Sentinel.MasterSet)
	case opt.Standalone.EnableRedirect:
		id = identifyReplication(ask)
	default:
		id = identifyCluster(ask)
	}
	slices.Sort(id.ids)
	id.ids = slices.DeleteFunc(slices.Compact(id.ids), func(id string) bool { return strings.Trim(id, "0") == "" })
	return id, err
}

type asker func(command ...string) (reply rueidis.RedisMessage, ok bool)

// identifyCluster gives the IDs of the nodes. It asks twice, as CLUSTER SLOTS leaves out
// nodes that serve nothing yet, and Redis 7's CLUSTER SHARDS may leave out a shard's slots.
func identifyCluster(ask asker) identity {
	id := identity{inCluster: true}
	slots, hasSlots := ask("CLUSTER", "SLOTS")
	shards, hasShards := ask("CLUSTER", "SHARDS")
	id.unused = (hasSlots || hasShards) && len(elements(slots)) == 0
	for _, served := range elements(slots) {
		for _, node := range elements(served) { // after the first and the last slot
			if parts := elements(node); len(parts) > 2 {
				id.ids = append(id.ids, text(parts[2]))
			}
		}
	}
	for _, shard := range elements(shards) {
		id.unused = id.unused && len(elements(field(shard, "slots"))) == 0
		for _, node := range elements(field(shard, "nodes")) {
			id.ids = append(id.ids, text(field(node, "id")))
		}
	}
	return id
}

// identifySentinel gives the primary's address, and the run IDs of the servers and
// of the other Sentinels. A Sentinel's own ID would stay if it were given other work.
//
// Just after a failover, a Sentinel has forgotten the servers' run IDs. It then shows
// their addresses instead.
func identifySentinel(ask asker, name string) identity {
	address, ok := ask("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name)
	hostPort, _ := address.AsStrSlice()
	primary, _ := ask("SENTINEL", "MASTER", name)
	replicas, _ := ask("SENTINEL", "REPLICAS", name)
	sentinels, _ := ask("SENTINEL", "SENTINELS", name)
	id := identity{ids: []string{strings.Join(hostPort, ":")}, unused: !ok}
	for _, server := range slices.Concat(elements(replicas), elements(sentinels), []rueidis.RedisMessage{primary}) {
		runID, addr := text(field(server, "runid")), text(field(server, "ip"))
		if addr != "" {
			addr += ":" + text(field(server, "port"))
			id.ids, id.fallbacks = append(id.ids, cmp.Or(runID, addr)), append(id.fallbacks, addr)
		}
	}
	return id
}

// identifyReplication gives the replication IDs. A replica has its primary's, and
// keeps that as its second one when it is promoted.
func identifyReplication(ask asker) (id identity) {
	info, _ := ask("INFO", "replication")
	for line := range strings.FieldsSeq(text(info)) {
		if name, value, _ := strings.Cut(line, ":"); name == "master_replid" || name == "master_replid2" {
			id.ids = append(id.ids, value)
		}
	}
	return id
}

// These three give an empty result for a reply of another type.

func elements(m rueidis.RedisMessage) []rueidis.RedisMessage {
	all, _ := m.ToArray()
	return all
}

func field(m rueidis.RedisMessage, name string) rueidis.RedisMessage {
	fields, _ := m.AsMap()
	return fields[name]
}

func text(m rueidis.RedisMessage) string {
	s, _ := m.ToString()
	return s
}

// sentinelMark stands in the net.Dialer that rueidis uses for Sentinels. Nothing else
// tells a dial to a Sentinel from a dial to the primary that it named.
var sentinelMark = new(net.Resolver)

// guard makes opt dial only those nodes that the roster admits. It works at this level
// because rueidis also dials by itself, and believes the first node that answers.
func (c *Client) guard(opt *rueidis.ClientOption, dial dialFunc) {
	resolver := opt.Sentinel.Dialer.Resolver
	opt.Sentinel.Dialer.Resolver = sentinelMark
	opt.DialCtxFn = func(ctx context.Context, addr string, nd *net.Dialer, tc *tls.Config) (net.Conn, error) {
		isSentinel := nd.Resolver == sentinelMark
		if isSentinel {
			unmarked := *nd
			unmarked.Resolver, nd = resolver, &unmarked
		}
		if isSentinel || c.hasPeers.Load() {
			visit := visitOptions(c.cfg.Options, addr)
			visit.DialCtxFn = func(context.Context, string, *net.Dialer, *tls.Config) (net.Conn, error) {
				return dial(ctx, addr, nd, tc)
			}
			if err := c.vet(addr, visit); err != nil {
				return nil, err
			}
		}
		return dial(ctx, addr, nd, tc)
	}
}

// vet visits a node on a connection of its own, as rueidis would use the real one at once.
func (c *Client) vet(addr string, visit rueidis.ClientOption) error {
	node, err := rueidis.NewClient(visit)
	if node != nil {
		defer node.Close()
	}
	var id identity
	if err == nil {
		id, err = c.identify(node)
	}
	if err != nil {
		return err
	}
	return c.roster.admit(addr, id, time.Now())
}

// watch keeps the roster's IDs current while s is open, as nodes come and go
// without any dial. It stops if the nodes will not tell.
func (c *Client) watch(s *session) {
	for turn := 1; Sleep(s.dialer.open, surveyEvery); turn++ {
		if errors.Is(c.survey(s, turn), errNoIDs) {
			return
		}
	}
}

var errNoIDs = errors.New("the node shows no IDs")

// survey asks the connected node whose turn it is. It dials nothing, as a silent
// replica would then cost the cache its copies.
func (c *Client) survey(s *session, turn int) error {
	nodes := s.client.Nodes()
	addrs := slices.DeleteFunc(s.dialer.addresses(), func(addr string) bool { return nodes[addr] == nil })
	if len(addrs) == 0 {
		return nil
	}
	slices.Sort(addrs)
	addr := addrs[turn%len(addrs)]
	switch id, err := c.identify(nodes[addr]); {
	case err != nil:
		return err
	case len(id.ids) == 0 && !id.unused:
		return errNoIDs
	case !id.inCluster: // it is the server that was admitted, though it may have a new ID
		c.roster.learn(addr, id, time.Now())
	case c.roster.admit(addr, id, time.Now()) != nil:
		s.dialer.disconnect(addr)
	}
	return nil
}
