package hitratio

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/test/cachetest"
)

// A pattern returns the streams for a cache of n entries.
type pattern func(s *server, n int) []stream

func feed(s *server, n int) stream {
	keys := s.newSpace(1)
	return keys.feed(n/5, keys.fetch)
}

func logins(s *server, n int) stream {
	keys := s.newSpace(1)
	return keys.logins(n/3, keys.fetch)
}

func feedWithNonces(rate float64, end string) pattern {
	return func(s *server, n int) []stream {
		return []stream{feed(s, n), s.newSpace(1).nonces(rate, n/20, end)}
	}
}

func loginsWithUnreadWrites(rate, keysPerEntry float64) pattern {
	return func(s *server, n int) []stream {
		unread := s.newSpace(1)
		return []stream{logins(s, n), times(rate, unread.uniform(int(keysPerEntry*float64(n)), unread.write))}
	}
}

func loginsWithJob(period float64) pattern {
	return func(s *server, n int) []stream {
		return []stream{logins(s, n), s.job(int(period * float64(n)))}
	}
}

func TestAdaptiveLearnsOnlyFromReads(t *testing.T) {
	for _, test := range []struct {
		name    string
		weight  int // of an entry, or 0 for no Weigher
		streams pattern
	}{
		{"entries that grow", 1000, func(s *server, n int) []stream {
			keys := s.newSpace(1000)
			keys.grows = true
			return []stream{keys.feed(n/5, keys.fetch)}
		}},
		{"entries that grow and shrink", 1000, func(s *server, n int) []stream {
			keys, buffers := s.newSpace(1000), s.newSpace(1000)
			resize := func(i int) { buffers.store(i, 1+s.random.IntN(2000)) }
			return []stream{keys.feed(n/5, keys.fetch), times(5, buffers.uniform(n/20, resize))}
		}},
		{"5 nonces expire", 0, feedWithNonces(5, expired)},
		{"5 nonces are removed", 0, feedWithNonces(5, removed)},
		{"20 nonces are removed", 0, feedWithNonces(20, removed)},
		{"10 nonces are taken", 0, feedWithNonces(10, taken)},
		{"4 unread writes to n keys", 0, loginsWithUnreadWrites(4, 1)},
		{"10 unread writes to n/2 keys", 0, loginsWithUnreadWrites(10, 0.5)},
		{"1 unread write to 5n keys", 0, loginsWithUnreadWrites(1, 5)},
		{"a job every n requests", 0, loginsWithJob(1)},
		{"a job every n/4 requests", 0, loginsWithJob(0.25)},
		{"writes that are read later", 0, func(s *server, n int) []stream {
			return []stream{s.newSpace(1).mailboxes(3*n, n/3)}
		}},
		{"counters among other reads", 0, func(s *server, n int) []stream {
			counters, pages := s.newSpace(1), s.newSpace(1)
			return []stream{counters.logins(n/5, counters.increment), pages.popular(10*n, pages.fetch)}
		}},
	} {
		for _, n := range []int{1000, 3000} {
			t.Run(fmt.Sprint(test.name, "/", n), func(t *testing.T) {
				cfg := cachetest.Config{Capacity: int64(n)}
				if test.weight != 0 {
					cfg = cachetest.Config{Capacity: int64(n * test.weight), Weigher: cachetest.WeighByValue}
				}
				adaptive, lru := againstLRU(t, 2, cfg, func(s *server) { s.settle(30*n, test.streams(s, n)...) })
				t.Logf("%.1f against %.1f", adaptive, lru)
				require.Greater(t, lru, 20.0)
				assert.Greater(t, adaptive, lru-4)
			})
		}
	}
}

func TestComputeHitsAsOftenAsGetAndAdd(t *testing.T) {
	const n = 1000
	ratio := func(request func(*space, int)) float64 {
		s := newServer(t, 2, cachetest.Config{Capacity: n, Policy: shardlru.Adaptive()})
		keys := s.newSpace(1)
		each := func(i int) { request(keys, i) }
		s.settle(60*n, keys.popular(20*n, each), times(0.5, keys.loop(endless, each)))
		return s.ratio()
	}
	want := ratio((*space).fetch)
	assert.InDelta(t, want, ratio((*space).increment), 0.5)
	assert.InDelta(t, want, ratio(func(keys *space, i int) {
		_, found := keys.Swap(keys.first+i, 1)
		keys.count(keys.first+i, found)
	}), 0.5)
}

func TestAdaptiveIsCloseToLRUAfterRestore(t *testing.T) {
	for name, traffic := range map[string]func(*server, int) stream{"logins": logins, "feed": feed} {
		for _, n := range []int{1000, 20_000} {
			for _, saved := range []int{n, 2 * n} {
				t.Run(fmt.Sprint(name, "/", saved, " into ", n), func(t *testing.T) {
					adaptive, lru := againstLRU(t, 2, cachetest.Config{Capacity: int64(saved)}, func(s *server) {
						requests := traffic(s, saved)
						s.run(12*saved, requests)
						var snapshot bytes.Buffer
						require.NoError(t, s.Save(&snapshot))
						s.Clear()
						require.NoError(t, s.Resize(int64(n)))
						require.NoError(t, s.Restore(&snapshot))
						s.ratio()
						s.run(4*n, requests)
					})
					t.Logf("%.1f against %.1f", adaptive, lru)
					assert.Greater(t, adaptive, lru-1.5)
				})
			}
		}
	}
}
