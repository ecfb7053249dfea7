package redistier

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/shardlru/shardlru"
)

var soakTime = flag.Duration("soak", 3*time.Second, "how long TestFleetAgreesWithRedis writes")

// A lost invalidation is hidden by the next write or kill, so the writes come in
// short rounds, and the tiers are compared with Redis after each.
func TestFleetAgreesWithRedis(t *testing.T) {
	const keys, round = 32, 250 * time.Millisecond
	s := start(t)
	var tiers []*Cache[string]
	for i := range 16 {
		policy := []shardlru.Policy{shardlru.LRU(), shardlru.TwoQueue(), shardlru.Adaptive()}[i%3]
		tiers = append(tiers, s.tier(withAbsences, func(cfg *Config[string]) { cfg.Local.Policy = policy }))
	}
	var serial atomic.Int64
	fresh := func() string { return strconv.FormatInt(serial.Add(1), 10) }
	work := func(ctx context.Context, c *Cache[string]) {
		for ctx.Err() == nil {
			switch key := strconv.Itoa(rand.N(keys)); rand.N(16) {
			case 0:
				_ = c.Add(t.Context(), key, fresh())
			case 1:
				_ = c.Remove(t.Context(), key)
			case 2:
				s.try("SET", prefix+key, fresh())
			case 3:
				_, _ = c.GetOrLoadMany(ctx, numbered(rand.N(keys), keys), func(_ context.Context, keys []string) (map[string]string, error) {
					return map[string]string{keys[0]: fresh()}, nil // the others are absent
				})
			case 4, 5, 6:
				_, _ = c.GetOrLoad(ctx, key, func(context.Context, string) (string, error) { return fresh(), nil })
			default:
				show(c, key)
			}
		}
	}

	rounds, kills := 0, 0
	for ; rounds < int(*soakTime/round); rounds++ {
		ctx, cancel := context.WithTimeout(t.Context(), round)
		var workers sync.WaitGroup
		for i := range 2 * len(tiers) {
			workers.Go(func() { work(ctx, tiers[i/2]) })
		}
		if rounds%2 == 0 {
			time.Sleep(rand.N(round))
			s.killConnections()
			kills++
		}
		workers.Wait()
		cancel()
		for key := range keys {
			key := strconv.Itoa(key)
			eventually(t, fmt.Sprintf("round %d: all agree on key %s", rounds, key), func() bool {
				want, err := s.try("GET", prefix+key).ToString()
				if err != nil {
					want = absent
				}
				for _, c := range tiers {
					if show(c, key) != want {
						return false
					}
				}
				return true
			})
		}
	}
	for _, c := range tiers {
		eventually(t, "no lease or watch is left", func() bool { return c.holdsNoLease() && c.fetches.len()+c.watches.len() == 0 })
	}
	assert.Positive(t, serial.Load())
	t.Logf("%d rounds, %d values written, all connections killed %d times", rounds, serial.Load(), kills)
}
