package redistier

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func startCluster(t *testing.T) []*server {
	var nodes []*server
	for i := range 3 {
		s := start(t, "--cluster-enabled", "yes", "--cluster-require-full-coverage", "no")
		s.do("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(i+1))
		s.do("CLUSTER", "ADDSLOTSRANGE", strconv.Itoa(i*16384/3), strconv.Itoa((i+1)*16384/3-1))
		host, port, _ := net.SplitHostPort(s.Addr)
		for _, older := range nodes {
			older.do("CLUSTER", "MEET", host, port, s.BusPort)
		}
		nodes = append(nodes, s)
	}
	for _, s := range nodes {
		eventually(t, "the cluster is whole", func() bool {
			info := fmt.Sprint(s.do("CLUSTER", "INFO"))
			return strings.Contains(info, "cluster_state:ok") && strings.Contains(info, "cluster_slots_ok:16384")
		})
	}
	return nodes
}

// keyOn returns a key whose slot s serves.
func keyOn(s *server) (key string) {
	var tries int
	eventually(s.t, "the server has a slot", func() bool {
		key, tries = "on"+strconv.Itoa(tries), tries+1
		return s.try("EXISTS", prefix+key).Error() == nil
	})
	return key
}

func TestCluster(t *testing.T) {
	t.Parallel()
	nodes := startCluster(t)
	a, b := nodes[0].tier(), nodes[1].tier()
	checkOddStrings(t, a, b)
	checkOneLoad(t, nodes[2], 0)
	checkOverlappingBatches(t, nodes[0])

	for _, s := range nodes {
		key := keyOn(s)
		g, done := hold(t, a, key)
		s.do("SET", prefix+key, "theirs")
		g.open()
		receive(t, done)
		warm(t, a, key, "theirs")
		s.killConnections()
		s.do("SET", prefix+key, "unseen")
		warm(t, a, key, "unseen")
		s.do("FLUSHALL")
		becomes(t, a, key, absent)
	}

	// Move a slot, with a key that b has a copy of.
	from, to := nodes[0], nodes[1]
	key := keyOn(from)
	require.NoError(t, a.Add(t.Context(), key, "before"))
	warm(t, b, key, "before")
	finish := from.migrate(to, prefix+key)
	require.NoError(t, a.Add(t.Context(), key, "during"))
	warm(t, b, key, "during")
	finish()
	require.NoError(t, a.Add(t.Context(), key, "after"))
	becomes(t, b, key, "after")
	assert.Equal(t, "after", to.do("GET", prefix+key))
}

// MIGRATE may shift a lease's expiry, which voids it. The key is then loaded again.
func TestSlotMovesWhileItsKeysLoad(t *testing.T) {
	t.Parallel()
	nodes := startCluster(t)
	var user option
	for _, s := range nodes {
		user = s.asUser(slices.Concat(leastRights, []string{"+cluster|slots", "+cluster|shards", "+asking"})...)
	}
	from, to := nodes[0], nodes[1]
	c, tag := from.tier(user, withNoFault(t)), "{b}" // slot 3300
	var keys, names []string
	for _, n := range numbered(0, 100) {
		keys, names = append(keys, tag+n+"!"), append(names, prefix+tag+n+"!")
	}
	g := newGate(t)
	var caller sync.WaitGroup
	caller.Go(func() {
		checkRows(t, c, func(ctx context.Context, keys []string) (map[string]string, error) {
			g.pass(ctx)
			return rowsOf(keys...), nil
		}, keys...)
	})
	receive(t, g.entered)

	finish := from.migrate(to, names...)
	g.open()
	caller.Wait()
	finish()
	assert.Zero(t, to.count("hash"), "leases")
	checkRows(t, c, new(database).load, keys...)
	assert.Equal(t, len(keys), to.count("string"))
}

// migrate moves names, which are all the keys of one slot. The function that it
// returns hands over the slot itself.
func (s *server) migrate(to *server, names ...string) (finish func()) {
	slot, id := fmt.Sprint(s.do("CLUSTER", "KEYSLOT", names[0])), fmt.Sprint(to.do("CLUSTER", "MYID"))
	host, port, _ := net.SplitHostPort(to.Addr)
	to.do("CLUSTER", "SETSLOT", slot, "IMPORTING", fmt.Sprint(s.do("CLUSTER", "MYID")))
	s.do("CLUSTER", "SETSLOT", slot, "MIGRATING", id)
	s.do(append([]string{"MIGRATE", host, port, "", "0", millis(patience), "KEYS"}, names...)...)
	return func() {
		to.do("CLUSTER", "SETSLOT", slot, "NODE", id)
		s.do("CLUSTER", "SETSLOT", slot, "NODE", id)
	}
}
