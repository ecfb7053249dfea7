package redistier

import (
	"crypto/fips140"
	"crypto/rand"
	"strings"
	"time"

	"github.com/redis/rueidis"
)

// This file defines what is stored in Redis, and store.go sends its scripts. Releases
// share a Redis, so every later one must read what this one writes: see docs/redis.md.
//
// A value is a string of the codec's bytes at Prefix+key. A lease is a hash at
// that same key. A lease at a key of its own would fail in three ways: a DEL of
// the absent value would not end it, its name could be somebody's key, and it
// could fall in another Cluster slot.
//
// The hash records its own expiry, so that an EXPIRE or PERSIST by another client
// voids it, as any other write does. The field that has the expiry says whether
// it is a lease, an overdue lease or an absence. Format 1 knows only the first,
// and reads the others as void leases, which count as nothing.

// A kind is what a key holds.
type kind int64

// The scripts return these numbers.
const (
	kindNothing kind = iota // or a void lease
	kindValue
	kindLease
	kindOther
	kindAbsence // a loader found that there is no value
	kindOverdue // a lease that a rival may take over
)

type record struct {
	kind kind
	data string        // a value's bytes, or a lease's token
	ttl  time.Duration // at most maxTTL
}

// maxTTL stands for no expiry, and is safe to add to.
const maxTTL = 100 * 365 * 24 * time.Hour

// tokenFor returns a token with which to claim a key that holds found. A rival's
// starts with that of the lease which it takes over. No write has come between
// the two, so the older load may still store its result.
func tokenFor(found record) string {
	if found.kind == kindOverdue {
		return found.data + "/" + rand.Text()
	}
	return rand.Text()
}

// takeovers returns how many overdue leases came before that of token.
func takeovers(token string) int { return strings.Count(token, "/") }

// prelude starts every script that reads a key.
const prelude = `
local NOTHING, VALUE, LEASE, OTHER, ABSENCE, OVERDUE = 0, 1, 2, 3, 4, 5
local key, token = KEYS[1], ARGV[1]

local function look()
	local t = redis.call('TYPE', key).ok
	if t == 'none' then return NOTHING, '' end
	if t == 'string' then return VALUE, redis.call('GET', key) end
	if t ~= 'hash' then return OTHER, '' end
	local f = redis.call('HMGET', key, 'shardlru:lease', 'shardlru:expires', 'shardlru:absent', 'shardlru:overdue')
	if not f[1] then return OTHER, '' end
	local expiry = redis.call('PEXPIRETIME', key)
	if tonumber(f[2]) == expiry then return LEASE, f[1] end
	if tonumber(f[3]) == expiry then return ABSENCE, f[1] end
	if tonumber(f[4]) == expiry then return OVERDUE, f[1] end
	return NOTHING, f[1]
end

local function extend(field, ms)
	redis.call('PEXPIRE', key, ms)
	redis.call('HSET', key, 'shardlru:expires', 0, field, redis.call('PEXPIRETIME', key))
end
`

const getBody = `
local kind, data = look()
return {kind, data, redis.call('PTTL', key)}`

const fillAction = `redis.call('SET', key, ARGV[3], 'PX', ARGV[2])`

// Redis tracks the keys that a script reads. Each script is safe to run twice.
var (
	getScript = newScript(rueidis.NewLuaScriptReadOnly, prelude+getBody)

	// This is getScript, except that Redis does not track an absent key: a bare
	// GETEX counts as a write.
	getexScript = newScript(rueidis.NewLuaScript, prelude+`
local value = redis.pcall('GETEX', key)
if not value then return {NOTHING, '', 0} end
if type(value) == 'string' then return {VALUE, value, redis.call('PTTL', key)} end`+getBody)

	claimScript = newScript(rueidis.NewLuaScript, prelude+`
local kind, data = look()
if kind == LEASE and data == token then return 1 end
local found = tonumber(ARGV[3])
local unchanged = kind == found and data == ARGV[4]
if not unchanged and (kind ~= NOTHING or found == OVERDUE) then return 0 end
-- Once a script has sent a write, Redis lets it exceed maxmemory.
if redis.call('EXISTS', key) == 1 then redis.call('DEL', key) end
redis.call('HSET', key, 'shardlru:lease', token)
extend('shardlru:expires', ARGV[2])
return 1`)

	renewScript   = leaseScript(`if data == token or kind == OVERDUE then extend(ARGV[3], ARGV[2]) end`)
	absenceScript = leaseScript(`extend('shardlru:absent', ARGV[2])`)
	fillScript    = leaseScript(fillAction)

	// This one goes with its source. A server that did not know it by its SHA-1
	// would have to be sent the value twice.
	largeFillScript = rueidis.NewLuaScriptNoSha(underLease(fillAction))

	// A rival that fails gives the lease back, so that a slow load can still store.
	releaseScript = leaseScript(`if data ~= token then return 0 end
	local older = token:match('^(.*)/')
	if not older then return redis.call('DEL', key) end
	redis.call('HSET', key, 'shardlru:lease', older)
	extend('shardlru:overdue', ARGV[2])`)
)

func leaseScript(action string) *rueidis.Lua {
	return newScript(rueidis.NewLuaScript, underLease(action))
}

// underLease runs action if the key holds the lease of token, or a rival's that
// took it over. If a write has voided the lease, it deletes what is left.
func underLease(action string) string {
	return prelude + `
local kind, data = look()
if (kind == LEASE or kind == OVERDUE) and data:sub(1, #token) == token then
	` + action + `
elseif kind == NOTHING and data == token then
	redis.call('DEL', key)
end
return 0`
}

// newScript works under GODEBUG=fips140=only. Redis names a script by its SHA-1,
// which protects nothing.
func newScript(compile func(string, ...rueidis.LuaOption) *rueidis.Lua, source string) (script *rueidis.Lua) {
	fips140.WithoutEnforcement(func() { script = compile(source) })
	return script
}

// leaseField returns the field in which a renewal records the lease's expiry.
func leaseField(overdue bool) string {
	if overdue {
		return "shardlru:overdue"
	}
	return "shardlru:expires"
}
