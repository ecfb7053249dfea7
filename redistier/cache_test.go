package redistier

import (
	"context"
	"runtime"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru"
)

func TestWriterReadsItsOwnWrite(t *testing.T) {
	c := start(t).tier()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	go func() { // keeps older reads in flight
		for ctx.Err() == nil {
			show(c, "k")
			runtime.Gosched()
		}
	}()
	for i := range 100 {
		require.NoError(t, c.Add(ctx, "k", strconv.Itoa(i)))
		require.Equal(t, strconv.Itoa(i), show(c, "k"))
		if i%3 == 0 {
			require.NoError(t, c.Remove(ctx, "k"))
			require.Equal(t, absent, show(c, "k"))
		}
	}
}

func TestAddWithTTL(t *testing.T) {
	s := start(t)
	c := s.tier()
	for _, ttl := range []time.Duration{10 * time.Minute, 10 * time.Hour} {
		require.NoError(t, c.AddWithTTL(t.Context(), "k", ttl.String(), ttl))
		assert.InDelta(t, ttl.Seconds(), s.do("TTL", prefix+"k"), patience.Seconds())
		warm(t, c, "k", ttl.String())
		left, _ := c.local.TTL("k")
		assert.LessOrEqual(t, left, min(ttl, time.Hour))
	}
	for _, ttl := range []time.Duration{-1, 0, time.Microsecond} {
		require.NoError(t, c.AddWithTTL(t.Context(), "k", "lasting", shardlru.Forever))
		warm(t, c, "k", "lasting")
		require.NoError(t, c.AddWithTTL(t.Context(), "k", "expired", ttl))
		assert.Equal(t, absent, show(c, "k"))
	}
}

// A change is a way for somebody else to change the key k.
type change struct {
	make func(s *server, other *Cache[string])
	want string
}

func command(want string, args ...string) change {
	return change{func(s *server, _ *Cache[string]) { s.do(args...) }, want}
}

var changes = map[string]change{
	"Add":      {func(s *server, c *Cache[string]) { require.NoError(s.t, c.Add(s.t.Context(), "k", "new")) }, "new"},
	"Remove":   {func(s *server, c *Cache[string]) { require.NoError(s.t, c.Remove(s.t.Context(), "k")) }, absent},
	"SET":      command("new", "SET", prefix+"k", "new"),
	"DEL":      command(absent, "DEL", prefix+"k"),
	"EXPIRE":   command(absent, "EXPIRE", prefix+"k", "0"),
	"FLUSHALL": command(absent, "FLUSHALL"),
}

func TestEveryWriteDropsTheCopy(t *testing.T) {
	for name, change := range changes {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			c := s.tier()
			s.do("SET", prefix+"k", "old")
			warm(t, c, "k", "old")
			change.make(s, s.tier())
			becomes(t, c, "k", change.want)
		})
	}
}

func TestLocalHitNeedsNoRedisAndNoAllocation(t *testing.T) {
	s := start(t)
	c, ctx, load := s.tier(withStats, withAbsences), t.Context(), constant("wrong")
	s.do("SET", prefix+"k", "v")
	warm(t, c, "k", "v")
	s.do("CONFIG", "RESETSTAT")
	assert.Zero(t, testing.AllocsPerRun(1000, func() {
		_, _, _ = c.Get(ctx, "k")
		_, _ = c.GetOrLoad(ctx, "k", load)
	}))
	assert.NotContains(t, s.do("INFO", "commandstats"), "eval")
}

func TestOvertakenReplyIsNeitherJoinedNorKept(t *testing.T) {
	for name, change := range changes {
		t.Run(name, func(t *testing.T) {
			s, g := start(t), newGate(t)
			c := s.tier(withCodec(hookCodec{decode: func(data string) error {
				if data == "old" {
					g.pass(t.Context())
				}
				return nil
			}}))
			s.do("SET", prefix+"k", "old")
			first := make(chan string, 1)
			go func() { first <- show(c, "k") }()
			receive(t, g.entered)

			change.make(s, c)
			show(c, "other") // its reply comes after the invalidation
			second := make(chan string, 1)
			go func() { second <- show(c, "k") }()
			assert.Equal(t, change.want, receive(t, second))

			g.open()
			assert.Equal(t, "old", receive(t, first))
			assert.Equal(t, change.want, show(c, "k"))
		})
	}
}

func TestCopyDoesNotOutliveTheKey(t *testing.T) {
	t.Parallel()
	s := start(t, "--enable-debug-command", "local")
	s.do("DEBUG", "SET-ACTIVE-EXPIRE", "0") // so that no invalidation helps
	c := s.tier()
	s.do("SET", prefix+"k", "v")
	warm(t, c, "k", "v")
	s.do("PEXPIRE", prefix+"k", "1000")
	gone := time.After(time.Second + 50*time.Millisecond)
	show(c, "other")
	show(c, "k")
	<-gone
	assert.Equal(t, absent, show(c, "k"))
}

func TestLocalTTLBoundsAChangeThatRedisDoesNotReport(t *testing.T) {
	s := start(t)
	c := s.tier(func(cfg *Config[string]) { cfg.Local.TTL = 200 * time.Millisecond })
	s.do("SET", prefix+"k", "v")
	warm(t, c, "k", "v")
	s.do("SWAPDB", "0", "1")
	becomes(t, c, "k", absent)
}

// oddStrings serve as keys and as values.
var oddStrings = []string{
	"", "{", "}", "{}", "{a}", "{a}b", "}{", "{{a}}", " ", "\r\n", "\x00", "\xff\xfe", "*", prefix, "k", "k:lease", "shardlru:lease",
}

func checkOddStrings(t *testing.T, a, b *Cache[string]) {
	for _, s := range oddStrings {
		require.Equal(t, result{value: s}, loads(t, a, s, constant(s)))
	}
	for _, s := range oddStrings {
		warm(t, b, s, s)
		require.NoError(t, a.Add(t.Context(), s, s+s+"!"))
		warm(t, b, s, s+s+"!")
		require.NoError(t, a.Remove(t.Context(), s))
		becomes(t, b, s, absent)
	}
}

func TestAnyBytesAreAKeyAndAValue(t *testing.T) {
	s := start(t)
	checkOddStrings(t, s.tier(), s.tier())
}

func TestUndecodableValueIsAnErrorAndIsReplaced(t *testing.T) {
	s, errs := start(t), make(chan error, 10)
	c := s.tier(withCodec(nil), withErrors(errs))
	for _, junk := range [][]string{{"SET", "{not json"}, {"SET", ""}, {"RPUSH", "item"}, {"HSET", "field", "value"}} {
		s.do("DEL", prefix+"bad")
		s.do(append([]string{junk[0], prefix + "bad"}, junk[1:]...)...)
		show(c, "other")
		assert.Contains(t, show(c, "bad"), `error: redistier: decode "bad"`)
		assert.Equal(t, result{value: "good"}, loads(t, c, "bad", constant("good")))
		assert.Equal(t, `"good"`, s.do("GET", prefix+"bad"))
		assert.ErrorContains(t, receive(t, errs), `decode "bad"`)
	}
}

func TestRepairLosesToAWrite(t *testing.T) {
	s := start(t)
	c := s.tier(withCodec(hookCodec{decode: func(data string) error {
		if data != "junk" {
			return nil
		}
		assert.NoError(t, s.try("SET", prefix+"k", "new").Error())
		return errBoom
	}}))
	s.do("SET", prefix+"k", "junk")
	assert.Equal(t, result{value: "new"}, loads(t, c, "k", constant("loaded")))
}

func TestCodecFailuresReachTheCaller(t *testing.T) {
	s := start(t)
	c := s.tier(withCodec(hookCodec{
		encode: func(string) error { return errBoom },
		decode: func(string) error { panic("boom") },
	}))
	assert.ErrorIs(t, c.Add(t.Context(), "k", "v"), errBoom)
	assert.ErrorIs(t, loads(t, c, "k", constant("v")).err, errBoom)
	assert.Zero(t, s.do("EXISTS", prefix+"k"))

	s.do("SET", prefix+"k", "v")
	show(c, "other")
	assert.ErrorAs(t, loads(t, c, "k", constant("v")).err, new(*shardlru.PanicError))
}

func TestWeigherAndOnEvictSeeTheCopies(t *testing.T) {
	s, events := start(t), make(chan event[string], 10)
	c := s.tier(func(cfg *Config[string]) {
		cfg.Local.Capacity = 5
		cfg.Local.Weigher = func(_, value string) int64 { return int64(len(value)) }
		cfg.Local.OnEvict = func(key, value string, why shardlru.Reason) { events <- event[string]{key, value, why} }
	})
	s.do("MSET", prefix+"a", "123", prefix+"b", "456", prefix+"big", "123456")
	assert.Equal(t, []string{"123", "456", "123456"}, []string{show(c, "a"), show(c, "b"), show(c, "big")})
	s.do("DEL", prefix+"b")
	assert.Equal(t, event[string]{"a", "123", shardlru.Evicted}, receive(t, events))
	assert.Equal(t, event[string]{"big", "123456", shardlru.Rejected}, receive(t, events))
	assert.Equal(t, event[string]{"b", "456", shardlru.Removed}, receive(t, events))
}

func TestCostDecidesWhichCopiesStay(t *testing.T) {
	const decoding = 5 * time.Millisecond
	s := start(t)
	var loadTime atomic.Int64
	c := s.tier(withCodec(slowCodec{value: "dear", delay: decoding}), func(cfg *Config[string]) {
		cfg.Local.Capacity, cfg.Local.Policy = 10, shardlru.Adaptive()
		cfg.Local.Cost = func(key, _ string, took time.Duration) float64 {
			if key != "dear" {
				return 1
			}
			loadTime.Store(int64(took))
			return 1e6
		}
	})
	for _, key := range slices.Concat(numbered(0, 10), []string{"dear"}, numbered(10, 50)) {
		s.do("SET", prefix+key, key)
		warm(t, c, key, key)
	}
	assert.True(t, c.local.Contains("dear"))
	assert.GreaterOrEqual(t, time.Duration(loadTime.Load()), decoding)
}

// A slowCodec takes its time to decode one value.
type slowCodec struct {
	rawCodec
	value string
	delay time.Duration
}

func (s slowCodec) Decode(b []byte) (string, error) {
	if string(b) == s.value {
		time.Sleep(s.delay)
	}
	return string(b), nil
}

func TestResize(t *testing.T) {
	s, events := start(t), make(chan shardlru.Reason, 100)
	c := s.tier(withAbsences, func(cfg *Config[string]) {
		cfg.Local.OnEvict = func(_, _ string, why shardlru.Reason) { events <- why }
	})
	fill := func() {
		for _, key := range numbered(0, 20) {
			s.do("SET", prefix+key, "v", "NX")
			show(c, key)
			loads(t, c, "absent"+key, failing(shardlru.ErrNotFound))
			show(c, "absent"+key)
		}
	}
	sizes := func() []int64 { return []int64{c.Capacity(), c.Weight(), c.absences.Weight()} }
	fill()
	require.NoError(t, c.Resize(5))
	assert.Equal(t, []int64{5, 5, 5}, sizes())
	assert.Equal(t, shardlru.Evicted, receive(t, events))
	assert.Equal(t, 20, s.count("string"), "Redis keeps its values")

	assert.ErrorContains(t, c.Resize(0), "must be positive")
	require.NoError(t, c.Resize(100))
	fill()
	assert.Equal(t, []int64{100, 20, 20}, sizes())

	require.NoError(t, c.Resize(1))
	s.Kill()
	checkRows(t, c, new(database).load, numbered(20, 40)...)
	assert.LessOrEqual(t, c.spare.Len(), 1, "what is loaded alone has the new capacity too")
}

func TestOnEvictMayBlockPanicAndCallTheCache(t *testing.T) {
	s, g := start(t), newGate(t)
	errs, seen := make(chan error, 10), make(chan string, 10)
	caches := make(chan *Cache[string], 1)
	c := s.tier(withErrors(errs), func(cfg *Config[string]) {
		cfg.Local.OnEvict = func(key, _ string, _ shardlru.Reason) {
			switch key {
			case "block":
				g.pass(t.Context())
			case "panic":
				panic("boom")
			case "exit":
				runtime.Goexit()
			case "call":
				c := <-caches
				value := show(c, key)
				c.Close()
				seen <- value
			}
		}
	})
	caches <- c
	for _, key := range []string{"block", "panic", "exit", "call"} {
		s.do("SET", prefix+key, "old")
		warm(t, c, key, "old")
		s.do("SET", prefix+key, "new")
		becomes(t, c, key, "new")
	}
	g.open()
	assert.Equal(t, "new", receive(t, seen))
	both := receive(t, errs).Error() + receive(t, errs).Error()
	assert.Contains(t, both, `"panic": boom`)
	assert.Contains(t, both, `"exit"`)
}

func TestCancelledCallsWriteNothing(t *testing.T) {
	s := start(t)
	c := s.tier()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, _, err := c.Get(ctx, "k")
	assert.ErrorIs(t, err, context.Canceled)
	assert.ErrorIs(t, c.Add(ctx, "k", "v"), context.Canceled)
	assert.ErrorIs(t, receive(t, goLoad(ctx, c, "k", constant("v"))).err, context.Canceled)
	assert.Zero(t, s.do("DBSIZE"))
}

func TestCloseEndsEverything(t *testing.T) {
	s := start(t)
	hold(t, s.tier(), "theirs")
	before := goleak.IgnoreCurrent()
	c := s.tier(func(cfg *Config[string]) {
		cfg.Redis.ClientName = "closing"
		cfg.Local.OnEvict = func(key, _ string, _ shardlru.Reason) { t.Errorf("Close raised an event for %s", key) }
	})
	s.do("SET", prefix+"k", "v")
	warm(t, c, "k", "v")
	waiter := goLoad(t.Context(), c, "theirs", constant("wrong"))
	awaiting(t, c, "theirs")
	g := newGate(t)
	holder := goLoad(t.Context(), c, "ours", g.before(constant("late")))
	loaderCtx := receive(t, g.entered)

	c.Close()
	c.Close()
	assert.Zero(t, s.do("EXISTS", prefix+"ours"), "the lease is given up")
	assert.Error(t, loaderCtx.Err())
	assert.ErrorIs(t, receive(t, waiter).err, errClosed)
	g.open()
	assert.Equal(t, result{value: "late"}, receive(t, holder))
	assert.Zero(t, s.do("EXISTS", prefix+"ours"))

	_, _, err := c.Get(t.Context(), "k")
	assert.ErrorIs(t, err, errClosed)
	assert.ErrorIs(t, c.Add(t.Context(), "k", "v"), errClosed)
	assert.ErrorIs(t, c.Remove(t.Context(), "k"), errClosed)
	assert.ErrorIs(t, loads(t, c, "k", constant("v")).err, errClosed)
	eventually(t, "no goroutine is left", func() bool { return goleak.Find(before) == nil })
	assert.NotContains(t, s.do("CLIENT", "LIST"), "name=closing")
}
