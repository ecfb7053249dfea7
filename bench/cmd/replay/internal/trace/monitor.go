package trace

import (
	"slices"
	"strconv"
	"strings"
)

// monitorKey is the place of the key in a row of MONITOR. A command's further keys
// follow it.
const monitorKey = 4

const notMonitor skip = "not in MONITOR's format"

// monitorLayout reads lines such as
//
//	1700000000.000100 [0 127.0.0.1:50000] "MGET" "a" "b"
//
// The commands of a script have lines of their own, with "lua" as the client.
func monitorLayout() *layout {
	l := &layout{format: Monitor, description: "Redis MONITOR output", isRead: isRedisRead}
	l.addColumns("time", "db", "client", "command", "key")
	l.key, l.operation = slices.Concat(l.titled("db"), l.titled("key")), l.titled("command")[0]
	var row, args []string
	l.split = func(text string) ([]string, error) {
		// A raw connection shows the protocol's "+" before each line.
		if text = strings.TrimPrefix(strings.TrimSpace(text), "+"); text == "OK" {
			return nil, nil
		}
		time, text, _ := strings.Cut(text, " [")
		source, text, _ := strings.Cut(text, "] ")
		db, client, _ := strings.Cut(source, " ")
		var ok bool
		if args, ok = splitArguments(args[:0], text); !ok || !isDigits(db) || !isDecimal(time[strings.LastIndexByte(time, ' ')+1:]) {
			return nil, notMonitor
		}
		command := strings.Trim(args[0], `"`)
		keys, isRead := redisKeys(command, args[1:])
		if isRead && len(keys) == 0 {
			return nil, notMonitor
		}
		row = append(append(row[:0], time, db, client, command), keys...)
		return row, nil
	}
	return l
}

// splitArguments appends a command's quoted words. They keep their quotes and
// escapes, as Redis always spells the same bytes in the same way.
func splitArguments(args []string, text string) ([]string, bool) {
	for strings.HasPrefix(text, `"`) {
		end := closingQuote(text, true)
		if end < 0 {
			break
		}
		args, text = append(args, text[:end+1]), strings.TrimPrefix(text[end+1:], " ")
	}
	return args, text == "" && len(args) > 0
}

// oneKeyReads are the commands that read the value of their first argument.
var oneKeyReads = strings.Fields(`get getex getrange substr strlen getbit bitcount bitpos bitfield_ro dump type ttl pttl expiretime pexpiretime
	hget hgetex hmget hgetall hkeys hvals hlen hexists hstrlen hrandfield hscan httl hpttl
	lindex llen lpos lrange sort_ro scard sismember smismember smembers srandmember sscan
	zcard zcount zlexcount zmscore zrandmember zrange zrangebylex zrangebyscore zrank zscan zscore
	zrevrange zrevrangebylex zrevrangebyscore zrevrank xlen xrange xrevrange
	geodist geohash geopos geosearch georadius_ro georadiusbymember_ro
	json.get json.type json.strlen json.arrlen json.arrindex json.objkeys json.objlen`)

// redisKeys picks the keys out of a command's arguments. Of a command that is not
// a read, it takes the first argument.
func redisKeys(command string, args []string) (keys []string, isRead bool) {
	switch command = strings.ToLower(command); command {
	case "mget", "exists", "touch", "sdiff", "sinter", "sunion", "pfcount":
		return args, true
	case "lcs":
		return head(args, 2), true
	case "json.mget": // key [key ...] path
		return args[:max(len(args)-1, 0)], true
	case "sintercard", "zdiff", "zinter", "zintercard", "zunion": // numkeys key [key ...] options
		if n, err := strconv.Atoi(strings.Trim(first(args), `"`)); err == nil && n > 0 && n < len(args) {
			keys = args[1 : 1+n]
		}
		return keys, true
	case "xread": // options STREAMS key [key ...] id [id ...]
		if at := 1 + slices.IndexFunc(args, func(arg string) bool { return strings.EqualFold(arg, `"streams"`) }); at > 0 {
			keys = args[at : (at+len(args))/2]
		}
		return keys, true
	}
	return head(args, 1), slices.Contains(oneKeyReads, command)
}

func isRedisRead(command string) bool {
	_, isRead := redisKeys(command, nil)
	return isRead
}
