package redistier

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/internal/forecast"
	"github.com/shardlru/shardlru/internal/pacer"
	"github.com/shardlru/shardlru/memory"
)

// These are the methods of promstats.Source, which is in another module.
var _ interface {
	Stats() shardlru.Stats
	Len() int
	Weight() int64
	Capacity() int64
	Forecast() []shardlru.Estimate
} = (*Cache[string])(nil)

var _ memory.Cache = (*Cache[string])(nil)

func TestBudgetHearsOfLocalWrites(t *testing.T) {
	s := start(t)
	c := s.tier()
	var paced atomic.Int64
	pacer.Of(c).SetPacer(func(weight int64) { paced.Add(weight) })
	s.do("SET", prefix+"k", "123")
	show(c, "k")
	assert.EqualValues(t, 1, paced.Load())
}

func withStats(cfg *Config[string]) { cfg.Local.RecordStats, cfg.Local.Forecast = true, true }

func TestStatsCountLocalHitsAndCallsOfLoaders(t *testing.T) {
	s := start(t)
	c := s.tier(withStats, func(cfg *Config[string]) {
		cfg.Local.Weigher = func(_, value string) int64 { return int64(len(value)) }
	})
	s.do("SET", prefix+"k", "123")
	show(c, "k")                                          // a miss that Redis serves
	show(c, "k")                                          // a hit
	loads(t, c, "k", constant("wrong"))                   // a hit
	loads(t, c, "loaded", constant("v"))                  // a miss and a load
	loads(t, c, "failed", failing(errBoom))               // a miss and a load that fails
	loads(t, c, "missing", failing(shardlru.ErrNotFound)) // a miss and a load
	_, err := loadsMany(t, c, new(database).load, "k", "1", "2")
	require.NoError(t, err) // a hit, two misses and a load

	stats := c.Stats()
	assert.Positive(t, stats.LoadTime)
	stats.LoadTime = 0
	assert.Equal(t, shardlru.Stats{Hits: 3, Misses: 6, Loads: 4, LoadErrors: 1}, stats)
	assert.Equal(t, []int64{1, 3, 1000}, []int64{int64(c.Len()), c.Weight(), c.Capacity()})
}

func TestForecastFollowsTheLocalCopies(t *testing.T) {
	s := start(t)
	c := s.tier(withStats)
	for _, key := range numbered(0, 100) {
		s.do("SET", prefix+key, "v")
		for range 4 {
			show(c, key)
		}
	}
	require.NotEmpty(t, c.Forecast())
	tally, _ := forecast.TallyOf(c)
	assert.EqualValues(t, 400, tally.Lookups)
	for _, estimate := range c.Forecast() {
		assert.InDelta(t, 0.75, estimate.HitRatio, 0.1)
	}
}

func TestStatsAreOffUnlessAskedFor(t *testing.T) {
	c := start(t).tier()
	loads(t, c, "k", constant("v"))
	assert.Zero(t, c.Stats())
	assert.Nil(t, c.Forecast())
}

func TestStatsCountRememberedAbsences(t *testing.T) {
	s := start(t)
	c := s.tier(withStats, withAbsences)
	loads(t, c, "k", failing(shardlru.ErrNotFound))
	loads(t, c, "k", constant("wrong")) // from Redis
	checkRows(t, c, new(database).load, "10")
	checkRows(t, c, new(database).load, "10")
	show(c, "k") // from its copy
	show(c, "never loaded")
	stats := c.Stats()
	stats.LoadTime = 0
	assert.Equal(t, shardlru.Stats{Misses: 6, Loads: 2, Remembered: 3}, stats)
}

func TestLoadWhoseCallersLeftIsNoLoadError(t *testing.T) {
	c := start(t).tier(withStats)
	ctx, leave := context.WithCancel(t.Context())
	receive(t, goLoad(ctx, c, "k", func(ctx context.Context, _ string) (string, error) {
		leave()
		<-ctx.Done()
		return "", errBoom
	}))
	eventually(t, "the load is counted", func() bool { return c.Stats().Loads == 1 })
	assert.Zero(t, c.Stats().LoadErrors)
}

func TestLoadTimeNeverFalls(t *testing.T) {
	var n counts
	n.addLoadTime(shardlru.Forever - 1)
	n.addLoadTime(time.Hour)
	assert.EqualValues(t, shardlru.Forever, n.loadTime.Load())
}

func TestStatsShowALoadThatIsAbandonedAndStillRuns(t *testing.T) {
	c, g := start(t).tier(withStats), newGate(t)
	ctx, leave := context.WithCancel(t.Context())
	done := goLoad(ctx, c, "k", g.before(constant("v")))
	receive(t, g.entered)
	assert.Equal(t, shardlru.Stats{Misses: 1, Loading: 1}, c.Stats())
	leave()
	receive(t, done)
	eventually(t, "it is abandoned", func() bool { return c.Stats() == shardlru.Stats{Misses: 1, Loading: 1, LoadsAbandoned: 1} })
	g.open()
	eventually(t, "it has ended", func() bool { return c.Stats().Loads == 1 })
	assert.Zero(t, c.Stats().Loading)
	assert.EqualValues(t, 1, c.Stats().LoadsAbandoned)
}

func TestAnInvalidationCountsAsARemoval(t *testing.T) {
	s := start(t)
	c := s.tier(withStats)
	s.do("SET", prefix+"k", "old")
	warm(t, c, "k", "old")
	before := c.Stats().Removals
	s.do("SET", prefix+"k", "new")
	eventually(t, "it is counted", func() bool { return c.Stats().Removals == before+1 })
}

func TestInspectTellsWhatThisProcessKnows(t *testing.T) {
	s := start(t)
	c, other := s.tier(withAbsences), s.tier()
	g, loaded := hold(t, c, "k")
	assert.Zero(t, other.Inspect("k"))
	waited := goLoad(t.Context(), other, "k", constant("wrong"))
	loading := shardlru.Info{Outcome: shardlru.Joined, Loading: true}
	assert.Equal(t, loading, c.Inspect("k"))
	eventually(t, "the other waits", func() bool { return other.Inspect("k") == loading })
	g.open()
	receive(t, loaded)
	receive(t, waited)

	warm(t, c, "k", "loaded")
	info := c.Inspect("k")
	assert.Positive(t, info.ExpiresIn)
	assert.Equal(t, shardlru.Info{Outcome: shardlru.Hit, Weight: 1, ExpiresIn: info.ExpiresIn, StaleIn: shardlru.Forever}, info)

	eventually(t, "a copy of an absence", func() bool {
		loads(t, c, "none", failing(shardlru.ErrNotFound))
		info = c.Inspect("none")
		return info.Outcome == shardlru.Remembered
	})
	assert.Equal(t, shardlru.ErrNotFound, info.Err)
}

func TestHotKeysSamplesLocalLookups(t *testing.T) {
	c := start(t).tier(withStats)
	eventually(t, "a sample", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		hot := make(chan []shardlru.HotKey[string])
		go func() { hot <- c.HotKeys(ctx, 5) }()
		for ctx.Err() == nil {
			show(c, "absent")
		}
		keys := <-hot
		return len(keys) == 1 && keys[0].Key == "absent" && keys[0].Hits == 0
	})
}
