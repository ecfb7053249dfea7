package redistier

import (
	"fmt"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shardlru/shardlru"
)

// These fixtures are the stored format, which running fleets depend on. Add to
// them, but do not change them.

// user is the tests' one value type beside string, as each takes long to compile.
type user struct {
	ID     int
	Name   string
	secret string
}

func TestFormatOfAValue(t *testing.T) {
	const fixture = `{"ID":7,"Name":"Ada"}`
	s := start(t)
	c := open(t, config[user](s.Addr))
	s.do("SET", "t:theirs", fixture)
	got, found, err := c.Get(t.Context(), "theirs")
	require.NoError(t, err)
	assert.True(t, found)
	assert.Equal(t, user{ID: 7, Name: "Ada"}, got)

	require.NoError(t, c.Add(t.Context(), "added", got))
	assert.Equal(t, result{value: fixture}, loads(t, s.tier(), "loaded", constant(fixture)))
	for _, name := range []string{"t:added", "t:loaded"} {
		assert.Equal(t, fixture, s.do("GET", name))
		assert.InDelta(t, time.Hour.Seconds(), s.do("TTL", name), patience.Seconds())
	}
	assert.EqualValues(t, 3, s.do("DBSIZE"))
}

func TestFormatOfALeaseAsWritten(t *testing.T) {
	s := start(t)
	hold(t, s.tier(), "k")
	s.do("MULTI")
	s.do("HMGET", "t:k", "shardlru:lease", "shardlru:expires")
	s.do("PEXPIRETIME", "t:k")
	s.do("HLEN", "t:k")
	s.do("DBSIZE")
	replies, err := s.try("EXEC").ToArray()
	require.NoError(t, err)
	fields, err := replies[0].AsStrSlice()
	require.NoError(t, err)
	var numbers []int64
	for _, reply := range replies[1:] {
		n, err := reply.ToInt64()
		require.NoError(t, err)
		numbers = append(numbers, n)
	}
	assert.NotEmpty(t, fields[0])
	assert.Equal(t, strconv.FormatInt(numbers[0], 10), fields[1])
	assert.Equal(t, []int64{2, 1}, numbers[1:], "two fields, in one key")
}

const year2100 = "4102444800000"

// putLease gives key a lease that nobody ends.
func (s *server) putLease(key, token string) {
	s.do("HSET", prefix+key, "shardlru:lease", token, "shardlru:expires", year2100)
	s.do("PEXPIREAT", prefix+key, year2100)
}

func TestFormatOfALeaseAsRead(t *testing.T) {
	s := start(t)
	c := s.tier()
	for _, name := range []string{"t:live", "t:void"} {
		s.do("HSET", name, "shardlru:lease", "any token", "shardlru:expires", year2100, "a later field", "ignored")
	}
	s.do("PEXPIREAT", "t:live", year2100)

	assert.Equal(t, absent, show(c, "void"))
	assert.Equal(t, result{value: "ours"}, loads(t, c, "void", constant("ours")))

	assert.Equal(t, absent, show(c, "live"))
	waiter := goLoad(t.Context(), c, "live", constant("ours"))
	awaiting(t, c, "live")
	s.do("SET", "t:live", "theirs")
	assert.Equal(t, result{value: "theirs"}, receive(t, waiter))
}

func TestFormatOfAnAbsenceAndAnOverdueLease(t *testing.T) {
	s := start(t)
	c := s.tier(withAbsences)
	for key, field := range map[string]string{"t:absent": "shardlru:absent", "t:overdue": "shardlru:overdue"} {
		s.do("HSET", key, "shardlru:lease", "token", "shardlru:expires", "0", field, year2100)
		s.do("PEXPIREAT", key, year2100)
	}
	assert.ErrorIs(t, loads(t, c, "absent", constant("wrong")).err, shardlru.ErrNotFound)
	hold(t, c, "overdue")
	assert.Regexp(t, "^token/[^/]+$", s.do("HGET", "t:overdue", "shardlru:lease"))

	require.Error(t, loads(t, c, "written", failing(shardlru.ErrNotFound)).err)
	assert.Equal(t, []any{"0", fmt.Sprint(s.do("PEXPIRETIME", "t:written"))},
		s.do("HMGET", "t:written", "shardlru:expires", "shardlru:absent"))
	assert.InDelta(t, time.Hour.Seconds(), s.do("TTL", "t:written"), patience.Seconds())
}

// format1 runs a script of the first release on key.
func (s *server) format1(script, key string, args ...string) any {
	source, err := os.ReadFile("testdata/format1/" + script + ".lua")
	require.NoError(s.t, err)
	return s.do(append([]string{"EVAL", string(source), "1", prefix + key}, args...)...)
}

func TestFirstReleaseSharesTheKeys(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.tier(withAbsences)
	reads := func(key string) kind { return kind(s.format1("get", key).([]any)[0].(int64)) }
	claims := func(key string) bool { return s.format1("claim", key, "old", millis(patience), "0", "") == int64(1) }

	g, done := hold(t, c, "ours")
	assert.Equal(t, kindLease, reads("ours"))
	assert.False(t, claims("ours"))
	g.open()
	receive(t, done)
	assert.Equal(t, []any{int64(kindValue), "loaded"}, s.format1("get", "ours").([]any)[:2])

	require.Error(t, loads(t, c, "absent", failing(shardlru.ErrNotFound)).err)
	require.Equal(t, absent, show(c, "absent"))
	hold(t, s.hasty(), "overdue")
	eventually(t, "the lease is overdue", func() bool { return reads("overdue") != kindLease })
	for _, key := range []string{"free", "absent", "overdue"} {
		assert.Equal(t, kindNothing, reads(key))
		require.True(t, claims(key))
		show(c, "other") // its reply comes after the invalidation
		waiter := goLoad(t.Context(), c, key, constant("wrong"))
		awaiting(t, c, key)
		s.format1("fill", key, "old", millis(patience), "theirs")
		assert.Equal(t, result{value: "theirs"}, receive(t, waiter))
	}
}
