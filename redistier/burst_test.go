package redistier

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru/redistier/internal/redisconn"
)

func withNoFault(t *testing.T) option {
	return func(cfg *Config[string]) { cfg.OnError = func(err error) { t.Errorf("OnError: %v", err) } }
}

func TestBurstOfMissesIsAllStored(t *testing.T) {
	const misses = 10_000
	s := start(t)
	c := s.tier(withTimeout(0), withNoFault(t), func(cfg *Config[string]) { cfg.Local.Capacity = 2 * misses })
	s.do("SET", prefix+"warm", "v")
	warm(t, c, "warm", "v")

	begin := make(chan struct{})
	var callers sync.WaitGroup
	for _, key := range numbered(0, misses) {
		callers.Go(func() {
			<-begin
			if value, err := c.GetOrLoad(t.Context(), key, constant(key)); value != key || err != nil {
				t.Errorf("key %s: got %q, %v", key, value, err)
			}
		})
	}
	close(begin)
	callers.Wait()
	assert.Equal(t, misses+1, s.count("string"))
	assert.Zero(t, s.count("hash"), "leases")
	assert.True(t, c.local.Contains("warm"))
}

func TestLeasesLastLongerWhileThereAreThousands(t *testing.T) {
	s := start(t)
	c := s.tier()
	for _, key := range numbered(0, 20_000) {
		c.fetches.add(key) // as a read in the queue does
	}
	hold(t, c, "k")
	assert.Greater(t, s.do("PTTL", prefix+"k"), leaseTTL.Milliseconds())
}

func TestBurstQueuesUnderItsCallersContexts(t *testing.T) {
	s := start(t)
	sets := &sentCount{word: "SET"}
	c := s.tier(sets.option)
	s.do("CLIENT", "PAUSE", millis(patience), "WRITE")
	var callers sync.WaitGroup
	for _, key := range numbered(0, redisconn.MaxNewCalls) {
		callers.Go(func() { assert.NoError(t, c.Add(t.Context(), key, "v")) })
	}
	eventually(t, "no more calls fit", func() bool { return sets.get() == redisconn.MaxNewCalls })
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	assert.ErrorIs(t, c.Add(ctx, "queued", "v"), context.DeadlineExceeded)
	s.do("CLIENT", "UNPAUSE")
	callers.Wait()
	assert.Equal(t, absent, show(c, "queued"), "it was never sent")
	assert.Equal(t, redisconn.MaxNewCalls, s.count("string"))
}

func TestCallersWhoLeaveABurstLeaveNoLease(t *testing.T) {
	s, g := start(t), newGate(t)
	c := s.tier()
	ctx, cancel := context.WithCancel(t.Context())
	var callers sync.WaitGroup
	for _, key := range numbered(0, 800) {
		callers.Go(func() {
			_, err := c.GetOrLoad(ctx, key, g.before(constant("v")))
			assert.ErrorIs(t, err, context.Canceled)
		})
	}
	receive(t, g.entered) // the others are reading, claiming or loading
	cancel()
	callers.Wait()
	eventually(t, "every lease has ended", c.holdsNoLease)
	assert.Zero(t, s.do("DBSIZE"))
}

func TestSlowTransferIsNoTimeout(t *testing.T) {
	t.Parallel()
	large := strings.Repeat("x", 4<<20)
	for name, transfer := range map[string]func(*testing.T, *server, *Cache[string]){
		"Get": func(t *testing.T, s *server, c *Cache[string]) {
			s.do("SET", prefix+"large", large)
			assert.Equal(t, len(large), len(show(c, "large")))
		},
		"Add": func(t *testing.T, _ *server, c *Cache[string]) {
			assert.NoError(t, c.Add(t.Context(), "large", large))
		},
		"GetOrLoad": func(t *testing.T, s *server, c *Cache[string]) {
			assert.NoError(t, loads(t, c, "large", constant(large)).err)
			assert.Positive(t, s.info("cmdstat_pexpire:calls")-1, "the lease is renewed for the upload")
			assert.Less(t, s.info("total_net_input_bytes"), 2*len(large), "the value is sent once")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t)
			p := startProxy(t, s)
			c := s.tier(withAddress(p.addr), withTimeout(time.Second), withNoFault(t), func(cfg *Config[string]) {
				cfg.Redis.Dialer.KeepAlive = 100 * time.Millisecond // so that a PING waits behind the value
			})
			s.do("SET", prefix+"warm", "v")
			warm(t, c, "warm", "v")
			p.perByte.Store(300) // 1.3 s for the value
			transfer(t, s, c)
			assert.EqualValues(t, len(large), s.do("STRLEN", prefix+"large"))
			assert.True(t, c.local.Contains("warm"))
		})
	}
}

func TestSilenceInTheMiddleOfAReplyIsATimeout(t *testing.T) {
	t.Parallel()
	s := start(t)
	p := startProxy(t, s)
	c := s.tier(withAddress(p.addr), withTimeout(time.Second), func(cfg *Config[string]) {
		cfg.Redis.Dialer.KeepAlive = 50 * time.Millisecond
	})
	s.do("MSET", prefix+"warm", "v", prefix+"large", strings.Repeat("x", 1<<20))
	warm(t, c, "warm", "v")
	p.perByte.Store(1000)
	p.cut.Store(1 << 19) // by then the PING has been sent too, and nothing follows it
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	_, _, err := c.Get(ctx, "large")
	require.ErrorContains(t, err, "no reply from Redis")
	eventually(t, "the copy is dropped", func() bool { return !c.local.Contains("warm") })
	heals(t, c, s)
}
