package redistier

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/redis/rueidis"
)

// This file is all that knows what is stored in Redis. Releases share a Redis,
// so every later one must read what this one writes: see docs/redis.md.
//
// A value is a string of the codec's bytes at Prefix+key. A lease is a hash at
// that same key. A lease at a key of its own would fail in three ways: a DEL of
// the absent value would not end it, its name could be somebody's key, and it
// could fall in another Cluster slot.

// A kind is what a key holds.
type kind int64

// The scripts return these numbers.
const (
	kindNothing kind = iota // or a void lease
	kindValue
	kindLease
	kindOther
)

type record struct {
	kind kind
	data string        // a value's bytes, or a lease's token
	ttl  time.Duration // at most maxTTL
}

// maxTTL stands for no expiry, and is safe to add to.
const maxTTL = 100 * 365 * 24 * time.Hour

// prelude starts every script. A lease records its own expiry, so that an EXPIRE
// or PERSIST by another client voids it, as any other write does.
const prelude = `
local NOTHING, VALUE, LEASE, OTHER = 0, 1, 2, 3
local key, token = KEYS[1], ARGV[1]

local function look()
	local t = redis.call('TYPE', key).ok
	if t == 'none' then return NOTHING, '' end
	if t == 'string' then return VALUE, redis.call('GET', key) end
	if t ~= 'hash' then return OTHER, '' end
	local lease = redis.call('HMGET', key, 'shardlru:lease', 'shardlru:expires')
	if not lease[1] then return OTHER, '' end
	if tonumber(lease[2]) ~= redis.call('PEXPIRETIME', key) then return NOTHING, '' end
	return LEASE, lease[1]
end

local function extend(ms)
	redis.call('PEXPIRE', key, ms)
	redis.call('HSET', key, 'shardlru:expires', redis.call('PEXPIRETIME', key))
end

local kind, data = look()
local held = kind == LEASE and data == token
`

// Redis tracks the keys that a script reads. Each script is safe to run twice.
var (
	getScript = rueidis.NewLuaScriptReadOnly(prelude + `return {kind, data, redis.call('PTTL', key)}`)

	claimScript = rueidis.NewLuaScript(prelude + `
if held then return 1 end
if kind ~= NOTHING and (kind ~= tonumber(ARGV[3]) or data ~= ARGV[4]) then return 0 end
-- Once a script has sent a write, Redis lets it exceed maxmemory.
if redis.call('EXISTS', key) == 1 then redis.call('DEL', key) end
redis.call('HSET', key, 'shardlru:lease', token)
extend(ARGV[2])
return 1`)

	renewScript   = leaseScript(`extend(ARGV[2])`)
	fillScript    = leaseScript(`redis.call('SET', key, ARGV[3], 'PX', ARGV[2])`)
	releaseScript = leaseScript(`redis.call('DEL', key)`)
)

func leaseScript(action string) *rueidis.Lua {
	return rueidis.NewLuaScript(prelude + "if held then " + action + " end return 0")
}

// get reads key, and has Redis report its next change.
func (s *store) get(ctx context.Context, key string) (record, error) {
	reply, err := s.eval(ctx, "get", getScript, key)
	if err != nil {
		return record{}, err
	}
	fields, _ := reply.ToArray()
	if len(fields) != 3 {
		return record{}, keyError("get", key, errors.New("unexpected reply"))
	}
	what, _ := fields[0].ToInt64()
	data, _ := fields[1].ToString()
	ms, _ := fields[2].ToInt64()
	if ms < 0 || ms > maxTTL.Milliseconds() {
		ms = maxTTL.Milliseconds()
	}
	return record{kind(what), data, time.Duration(ms) * time.Millisecond}, nil
}

func (s *store) set(ctx context.Context, key, data string, ttl time.Duration) error {
	_, err := s.call(ctx, "add", key, func(ctx context.Context) rueidis.RedisResult {
		return s.client.Do(ctx, s.client.B().Set().Key(s.prefix+key).Value(data).Px(ttl).Build())
	})
	return err
}

func (s *store) del(ctx context.Context, key string) error {
	_, err := s.call(ctx, "remove", key, func(ctx context.Context) rueidis.RedisResult {
		return s.client.Do(ctx, s.client.B().Del().Key(s.prefix+key).Build())
	})
	return err
}

// claim puts a lease at key if it holds nothing, or still holds junk.
func (s *store) claim(ctx context.Context, key, token string, junk record) (won bool, err error) {
	reply, err := s.eval(ctx, "lease", claimScript, key, token, millis(leaseTTL), strconv.Itoa(int(junk.kind)), junk.data)
	if err != nil {
		return false, err
	}
	return reply.AsBool()
}

// renew, fill and release do nothing unless key holds the lease of token.

func (s *store) renew(ctx context.Context, key, token string) error {
	_, err := s.eval(ctx, "renew", renewScript, key, token, millis(leaseTTL))
	return err
}

func (s *store) fill(ctx context.Context, key, token, data string, ttl time.Duration) error {
	_, err := s.eval(ctx, "store", fillScript, key, token, millis(ttl), data)
	return err
}

func (s *store) release(ctx context.Context, key, token string) error {
	_, err := s.eval(ctx, "release", releaseScript, key, token)
	return err
}

func millis(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }
