//go:build unix

package redistier

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// stallTimeout is long enough for a busy machine's healthy calls.
const stallTimeout = 2 * time.Second

func withStallTimeout(cfg *Config[string]) { cfg.Timeout = stallTimeout }

func (s *server) stall()  { require.NoError(s.t, s.Process.Signal(syscall.SIGSTOP)) }
func (s *server) resume() { require.NoError(s.t, s.Process.Signal(syscall.SIGCONT)) }

func TestStall(t *testing.T) {
	t.Parallel()
	s := start(t)
	checkOutage(t, s, stallTimeout, s.stall, s.resume)
}

func TestCallsDoNotQueueUpBehindAStall(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.tier(withStallTimeout, func(cfg *Config[string]) {
		cfg.Redis.RingScaleEachConn = 3        // a queue of 8
		cfg.Redis.ConnWriteTimeout = time.Hour // rueidis's own timeout must not be what helps
	})
	s.stall()
	var results []<-chan result
	for i := range 200 {
		results = append(results, goLoad(t.Context(), c, strconv.Itoa(i), constant("v")))
	}
	for _, done := range results {
		assert.Equal(t, result{value: "v"}, receive(t, done))
	}
}

func TestImpatientCallersStillLearnOfAStall(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.tier(withStallTimeout)
	s.stall()
	eventually(t, "a load within a tenth of the timeout", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), stallTimeout/10)
		defer cancel()
		return receive(t, goLoad(ctx, c, "k", constant("v"))).err == nil
	})
}

func TestClusterWorksAroundOneStalledNode(t *testing.T) {
	t.Parallel()
	nodes := startCluster(t)
	c, stalled := nodes[0].tier(withStallTimeout), nodes[2]
	lost, kept := keyOn(stalled), keyOn(nodes[1])
	require.NoError(t, c.Add(t.Context(), lost, "v"))
	warm(t, c, lost, "v")
	stalled.stall()
	eventually(t, "calls fail at once", func() bool { return strings.Contains(show(c, lost), "is not answering") })
	assert.Equal(t, result{value: "alone"}, loads(t, c, lost, constant("alone")))
	require.NoError(t, c.Add(t.Context(), kept, "v"))
	warm(t, c, kept, "v")
	stalled.resume()
	warm(t, c, lost, "v")
}

func TestPrimaryAndSubscribedSentinelStallTogether(t *testing.T) {
	t.Parallel()
	old, promoted := startPair(t)
	sentinels, through := startSentinels(t, old, 2)
	n := new(network)
	c := old.tier(through, n.option, func(cfg *Config[string]) { cfg.Redis.Sentinel.ClientName = "cache" })
	heals(t, c, old)
	if strings.Contains(fmt.Sprint(sentinels[1].do("CLIENT", "LIST")), "name=cache") {
		slices.Reverse(sentinels)
	}
	old.stall()
	sentinels[0].stall()
	sentinels[1].failOver(promoted)
	heals(t, c, promoted)
	assert.False(t, n.heard("is not part of"), "the other Sentinel was taken for a stranger")
}

func TestStartOfflineWhileRedisIsSilent(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.stall()
	c := s.tier(offline, withTimeout(0))
	assert.Equal(t, result{value: "alone"}, loads(t, c, "k", constant("alone")))
	s.tier(offline, withTimeout(0)).Close() // in the middle of a try
	s.resume()
	heals(t, c, s)
}
