package hitratio

import (
	"cmp"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/shardlru/shardlru/internal/test/cachetest"
)

var seeds = flag.Int("seeds", 0, "report the worst gaps to LRU and GDSF among so many seeds of mixed traffic, and assert nothing")

// A mix is the traffic of a server, drawn from a seed. It has one to three phases, each
// with one or two streams of reads and up to two that only disturb them.
type mix struct {
	plan     *rand.Rand
	n        int // the entries that fit
	weighted bool
	spread   bool // weights spread over powers of ten, and change with the phase
	story    strings.Builder
}

// The capacity is so much for each of n entries, with weights that are close or spread.
const meanWeight, spreadWeight = 100, 100_000

func pick[T any](m *mix, choices ...T) T { return choices[m.plan.IntN(len(choices))] }

// between draws a number whose logarithm is uniform.
func (m *mix) between(lo, hi float64) float64 { return lo * math.Pow(hi/lo, m.plan.Float64()) }

// size draws a multiple of the capacity.
func (m *mix) size(what string, lo, hi float64) int {
	share := m.between(lo, hi)
	m.tell(" %s %.2gn", what, share)
	return max(int(share*float64(m.n)), 1)
}

func (m *mix) tell(format string, args ...any) { fmt.Fprintf(&m.story, format, args...) }

func (m *mix) space(s *server) *space {
	if !m.weighted {
		return s.newSpace(1)
	}
	if m.spread {
		spread := m.between(1, 5)
		keys := s.newSpace(int(spreadWeight * spread * math.Ln10)) // which makes that about the mean
		keys.spread = spread
		m.tell(" spread over %.1f powers", spread)
		return keys
	}
	keys := s.newSpace(pick(m, meanWeight/4, meanWeight, meanWeight, 2*meanWeight))
	keys.varied, keys.grows = pick(m, false, true), pick(m, false, false, true)
	m.tell(" weight %d varied=%t grows=%t", keys.weight, keys.varied, keys.grows)
	return keys
}

// reads draws a stream whose hits are counted.
func (m *mix) reads(s *server) stream {
	keys := m.space(s)
	request := keys.fetch
	switch m.plan.IntN(8) {
	case 0:
		m.tell(" through Compute")
		request = keys.increment
	case 1:
		keys.ttl = time.Duration(m.size("TTL", 0.5, 10)) * time.Millisecond
	case 2, 3:
		share, name := m.between(0.03, 0.6), pick(m, "overwritten", "removed")
		change := map[string]func(int){"overwritten": keys.write, "removed": keys.invalidate}[name]
		m.tell(" %.0f%% %s", 100*share, name)
		request = func(i int) {
			if s.random.Float64() < share {
				change(i)
			} else {
				keys.fetch(i)
			}
		}
	}
	switch m.plan.IntN(9) {
	case 0, 1:
		return keys.feed(m.size("feed", 0.03, 0.6), request)
	case 2, 3:
		return keys.logins(m.size("logins", 0.05, 1), request)
	case 4, 5:
		return keys.popular(m.size("popular", 1, 50), request)
	case 6:
		return keys.loop(m.size("loop", 0.2, 3), request)
	case 7:
		return keys.mailboxes(m.size("mailboxes", 1, 20), m.size("read after", 0.02, 0.5))
	}
	return keys.tokens(m.size("tokens", 0.02, 0.5))
}

// noise draws a stream that has no hits to count.
func (m *mix) noise(s *server) stream {
	kind := m.plan.IntN(4)
	if kind == 0 {
		return s.job(m.size("job every", 0.5, 5))
	}
	keys, rate := m.space(s), m.between(0.1, 8)
	m.tell(" %.2g a step", rate)
	switch kind {
	case 1:
		return times(rate, keys.uniform(m.size("unread writes", 0.2, 20), keys.write))
	case 2:
		end := pick(m, removed, expired, taken)
		return keys.nonces(rate, m.size("nonces "+end, 0.01, 0.3), end)
	}
	m.tell(" new unread keys")
	return times(rate, keys.loop(endless, keys.write))
}

func (m *mix) play(s *server) {
	var streams []stream
	for phase := range pick(m, 1, 2, 3) {
		m.tell("\n\t")
		if m.spread {
			s.growth = pick(m, 0.1, 1, 1, 10)
			m.tell(" weights times %g;", s.growth)
		}
		if m.spread && phase > 0 && pick(m, false, true) {
			m.tell(" the same traffic;")
		} else {
			streams = m.streams(s)
		}
		s.run(m.size("steps", 30, 60), streams...)
	}
}

func (m *mix) streams(s *server) (streams []stream) {
	for range pick(m, 1, 2) {
		streams = append(streams, m.reads(s))
		m.tell(";")
	}
	for range pick(m, 0, 1, 1, 2) {
		streams = append(streams, m.noise(s))
		m.tell(";")
	}
	return streams
}

// An outcome is the hit ratios of one mix, from its first request.
type outcome struct {
	adaptive, rival float64
	story           string
}

func (o outcome) lead() float64 { return o.adaptive - o.rival }

// playMix plays a seed under Adaptive and a rival: GDSF if weights spread, and else an exact LRU.
func playMix(t *testing.T, seed int, spread bool) (o outcome) {
	draw := func() (*mix, int) {
		m := &mix{plan: rand.New(rand.NewPCG(uint64(seed), 0)), spread: spread}
		m.n, m.weighted = pick(m, 300, 1000, 1000, 3000), pick(m, false, false, true) || spread
		cores := pick(m, 2, 32)
		m.tell("seed %d, n %d, %d cores:", seed, m.n, cores)
		return m, cores
	}
	m, cores := draw()
	traffic := func(s *server) {
		m, _ = draw()
		m.play(s)
	}
	switch {
	case spread:
		o.adaptive, o.rival = againstGDSF(t, cores, int64(m.n)*spreadWeight, traffic)
	case m.weighted:
		o.adaptive, o.rival = againstLRU(t, cores, cachetest.Config{Capacity: int64(m.n) * meanWeight, Weigher: cachetest.WeighByValue}, traffic)
	default:
		o.adaptive, o.rival = againstLRU(t, cores, cachetest.Config{Capacity: int64(m.n)}, traffic)
	}
	o.story = m.story.String()
	return o
}

func TestAdaptiveIsCloseToLRUOnMixedTraffic(t *testing.T) { searchMixes(t, 12, false) }

func TestAdaptiveIsCloseToGDSFOnMixedTraffic(t *testing.T) { searchMixes(t, 7, true) }

func searchMixes(t *testing.T, usualSeeds int, spread bool) {
	outcomes := make([]outcome, cmp.Or(*seeds, usualSeeds))
	var total float64
	for seed := range outcomes {
		outcomes[seed] = playMix(t, seed, spread)
		total += outcomes[seed].lead()
	}
	slices.SortFunc(outcomes, func(a, b outcome) int { return cmp.Compare(a.lead(), b.lead()) })
	n := len(outcomes)
	t.Logf("Adaptive's lead in points: mean %.2f, median %.2f, 5th percentile %.2f, 1st %.2f, worst %.2f",
		total/float64(n), outcomes[n/2].lead(), outcomes[n/20].lead(), outcomes[n/100].lead(), outcomes[0].lead())
	for _, o := range outcomes[:min(n, 8)] {
		t.Logf("%.1f against %.1f: %s", o.adaptive, o.rival, o.story)
	}
	if *seeds == 0 {
		assert.Greater(t, outcomes[0].lead(), -5.0)
		assert.Greater(t, total, 0.0)
	}
}
