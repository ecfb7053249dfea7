package trace

import (
	"strconv"
	"strings"
)

// The fields of a line of Redis's MONITOR.
const (
	monitorTime = iota
	monitorDB
	monitorClient
	monitorCommand
	monitorKey
	monitorFields
)

const notMonitor skip = "not in MONITOR's format"

// monitorLayout reads lines such as
//
//	1700000000.000100 [0 127.0.0.1:50000] "MGET" "a" "b"
//
// The commands of a script have lines of their own, with "lua" as the client.
func monitorLayout() *layout {
	var rows [][]string
	var args, cells []string
	return &layout{
		format:      Monitor,
		description: "Redis MONITOR output",
		names:       []string{"time", "db", "client", "command", "key"},
		key:         []int{monitorDB, monitorKey},
		operation:   &operation{monitorCommand, func(command string) bool { return redisReads[strings.ToLower(command)] != nil }},
		split: func(text string) ([][]string, error) {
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
			command, keys := strings.Trim(args[0], `"`), args[1:min(2, len(args))]
			if find := redisReads[strings.ToLower(command)]; find != nil {
				if keys = find(args[1:]); len(keys) == 0 {
					return nil, notMonitor
				}
			} else if len(keys) == 0 {
				keys = []string{""}
			}
			rows, cells = rows[:0], cells[:0]
			for _, key := range keys {
				cells = append(cells, time, db, client, command, key)
				rows = append(rows, cells[len(cells)-monitorFields:])
			}
			return rows, nil
		},
	}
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

// A keyFinder picks the keys out of a command's arguments.
type keyFinder func(args []string) []string

// redisReads holds the commands that read the values of keys, in lower case.
var redisReads = func() map[string]keyFinder {
	reads := map[string]keyFinder{}
	add := func(commands string, find keyFinder) {
		for command := range strings.FieldsSeq(commands) {
			reads[command] = find
		}
	}
	add(`get getex getrange substr strlen getbit bitcount bitpos bitfield_ro dump type ttl pttl expiretime pexpiretime
		hget hgetex hmget hgetall hkeys hvals hlen hexists hstrlen hrandfield hscan httl hpttl
		lindex llen lpos lrange sort_ro scard sismember smismember smembers srandmember sscan
		zcard zcount zlexcount zmscore zrandmember zrange zrangebylex zrangebyscore zrank zscan zscore
		zrevrange zrevrangebylex zrevrangebyscore zrevrank xlen xrange xrevrange
		geodist geohash geopos geosearch georadius_ro georadiusbymember_ro
		json.get json.type json.strlen json.arrlen json.arrindex json.objkeys json.objlen`,
		func(args []string) []string { return args[:min(1, len(args))] })
	add("mget exists touch sdiff sinter sunion pfcount", func(args []string) []string { return args })
	add("lcs", func(args []string) []string { return args[:min(2, len(args))] })
	add("json.mget", func(args []string) []string { return args[:max(len(args)-1, 0)] })
	add("sintercard zdiff zinter zintercard zunion", countedKeys)
	add("xread", streamKeys)
	return reads
}()

// countedKeys reads "numkeys key [key ...] options".
func countedKeys(args []string) []string {
	if len(args) > 0 {
		if n, err := strconv.Atoi(strings.Trim(args[0], `"`)); err == nil && n > 0 && n < len(args) {
			return args[1 : 1+n]
		}
	}
	return nil
}

// streamKeys reads "options STREAMS key [key ...] id [id ...]".
func streamKeys(args []string) []string {
	for i, arg := range args {
		if rest := args[i+1:]; strings.EqualFold(arg, `"streams"`) {
			return rest[:len(rest)/2]
		}
	}
	return nil
}
