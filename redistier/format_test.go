package redistier

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// These fixtures are the stored format, which running fleets depend on. Add to
// them, but do not change them.

type user struct {
	ID   int
	Name string
}

func TestFormatOfAValue(t *testing.T) {
	const fixture = `{"ID":7,"Name":"Ada"}`
	s := start(t)
	c := open(t, config[user](s.Addr))
	s.do("SET", "t:theirs", fixture)
	got, found, err := c.Get(t.Context(), "theirs")
	require.NoError(t, err)
	assert.True(t, found)
	assert.Equal(t, user{7, "Ada"}, got)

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

func TestFormatOfALeaseAsRead(t *testing.T) {
	const year2100 = "4102444800000"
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
