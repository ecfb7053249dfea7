package redistier

import (
	"fmt"
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func startCluster(t *testing.T) []*server {
	t.Cleanup(func() { // rueidis sleeps for up to a second before it rereads the topology
		eventually(t, "rueidis is at rest", func() bool {
			return !strings.Contains(fmt.Sprint(goleak.Find()), "DelayDo")
		})
	})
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
func keyOn(s *server) string {
	for i := 0; ; i++ {
		if key := "on" + strconv.Itoa(i); s.try("EXISTS", prefix+key).Error() == nil {
			return key
		}
	}
}

func TestCluster(t *testing.T) {
	t.Parallel()
	nodes := startCluster(t)
	a, b := nodes[0].tier(), nodes[1].tier()
	checkOddStrings(t, a, b)
	checkOneLoad(t, nodes[2], 0)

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
	slot, id := fmt.Sprint(from.do("CLUSTER", "KEYSLOT", prefix+key)), fmt.Sprint(to.do("CLUSTER", "MYID"))
	host, port, _ := net.SplitHostPort(to.Addr)
	to.do("CLUSTER", "SETSLOT", slot, "IMPORTING", fmt.Sprint(from.do("CLUSTER", "MYID")))
	from.do("CLUSTER", "SETSLOT", slot, "MIGRATING", id)
	from.do("MIGRATE", host, port, prefix+key, "0", millis(patience))
	require.NoError(t, a.Add(t.Context(), key, "during"))
	warm(t, b, key, "during")
	to.do("CLUSTER", "SETSLOT", slot, "NODE", id)
	from.do("CLUSTER", "SETSLOT", slot, "NODE", id)
	require.NoError(t, a.Add(t.Context(), key, "after"))
	becomes(t, b, key, "after")
	assert.Equal(t, "after", to.do("GET", prefix+key))
}
