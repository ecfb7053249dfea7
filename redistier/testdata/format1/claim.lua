-- A script that processes of format 1 run. Do not change it.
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

if held then return 1 end
if kind ~= NOTHING and (kind ~= tonumber(ARGV[3]) or data ~= ARGV[4]) then return 0 end
-- Once a script has sent a write, Redis lets it exceed maxmemory.
if redis.call('EXISTS', key) == 1 then redis.call('DEL', key) end
redis.call('HSET', key, 'shardlru:lease', token)
extend(ARGV[2])
return 1
