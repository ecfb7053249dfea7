package trace

import (
	"bytes"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

// pattern is the requests of every log in logs.
var pattern = []uint32{0, 1, 0, 2, 0, 1, 3, 2, 0, 3}

const clf = `192.0.2.7 - - [02/Jan/2025:03:04:05 +0000] `

// logs gives a header, and a line's format from a serial number, a key and a size.
var logs = map[string]struct{ header, line, summary string }{
	"common":       {"", `192.0.2.%[1]d - - [02/Jan/2025:03:04:0%[1]d +0000] "GET %s HTTP/1.0" 200 %d`, `an access log; key: field "url"`},
	"combined":     {"", `2001:db8::%[1]d - a b [02/Jan/2025:03:04:0%[1]d +0000] "GET %s HTTP/2.0" 200 %d "-" "a \"b\" \\"`, `an access log; key: field "url"`},
	"vhost":        {"", `example.com:443 192.0.2.%[1]d - - [02/Jan/2025:03:04:0%[1]d +0000] "GET %s HTTP/1.1" 200 %d "-" "x" rt=0.1 ut=0.2`, `key: field "host" and field "url"`},
	"syslog":       {"", `Jan  2 03:04:05 web nginx[7]: 192.0.2.%[1]d - - [02/Jan/2025:03:04:0%[1]d +0000] "GET %s HTTP/1.1" 200 %d`, `an access log; key: field "url"`},
	"JSON":         {"", `{"id":%d,"msg":"cache get","key":%q,"bytes":%d}`, `JSON lines; key: field "key"`},
	"nested JSON":  {"", `2025-01-02T03:04:0%dZ stdout F {"request":{"method":"GET","uri":%q},"length":%d}`, `key: field "request.uri"`},
	"request JSON": {"", `{"n":%d,"request":"GET %s HTTP/1.1","body_bytes_sent":"%d"}`, `key: field "request"`},
	"logfmt":       {"", `time=2025-01-02T03:04:0%dZ msg="cache get" key=%s bytes=%d`, `name=value lines; key: field "key"`},
	"monitor":      {"OK\n", `1735787040.00000%d [0 [::1]:%[3]d] "get" %[2]q`, "Redis MONITOR"},
	"commas":       {"n,url,bytes\n", `%d,%s,%d`, `commas and a header; key: column "url"`},
	"quotes":       {"\"n\";\"Seite\";\"Menge\"\n", `"%d";"%s;""x""";"%d"`, `semicolons and a header; key: column "Seite"`},
	"title":        {"Export\nMade,2025-01-02,\n\n,page,octets\n", `%d,%s,%d`, `key: column "page"`},
	"no header":    {"", `%d,%s,4,%d,get,0`, `commas and no header; key: column 2`},
	"tabs":         {"", "%[3]d\t%[1]d\t%[2]s", `tabs and no header; key: column 3`},
	"bars":         {"", "%d | %s | %d", `bars and no header; key: column 2`},
	"spaces":       {"", `173578704%d   %s`, `spaces and no header; key: column 2`},
	"milliseconds": {"", `2025-01-02 03:04:0%d,123 GET %s`, `spaces and no header; key: column 4`},
	"W3C":          {"#Version: 1.0\n#Fields: time cs-uri-stem sc-bytes\n", "03:04:0%d\t%s\t%d", `key: column "cs-uri-stem"`},
}

func logLine(format string, n int, object uint32) string {
	line, _, _ := strings.Cut(fmt.Sprintf(format, n, fmt.Sprintf("/item/%d.html", object), 1000+100*object), "%!(EXTRA")
	return line
}

func TestLogsAsPeopleSaveThem(t *testing.T) {
	for name, log := range logs {
		clean := log.header
		for i, object := range pattern {
			clean += logLine(log.line, i, object) + "\n"
		}
		half := len(clean) / 2
		for variant, content := range map[string]string{
			"clean":           clean,
			"byte-order mark": "\ufeff" + clean,
			"UTF-16":          utf16(t, unicode.LittleEndian, strings.ReplaceAll(clean, "\n", "\r\n")),
			"CR":              strings.ReplaceAll(clean, "\n", "\r"),
			"empty rows":      "\n" + strings.ReplaceAll(clean, "\n", "\n\n \n"),
			"no last newline": strings.TrimSuffix(clean, "\n"),
			"truncated log":   strings.Repeat("\x00", 100) + clean,
			"gzip members":    zip(t, clean[:half]) + zip(t, clean[half:]),
			"zstd frames":     zstandard(t, clean[:half]) + zstandard(t, clean[half:]),
		} {
			got, err := readString("a.txt", content, Options{})
			require.NoError(t, err, "%s, %s", name, variant)
			assert.Equal(t, &Trace{Name: "a.txt", Requests: pattern, Objects: 4}, requests(got), "%s, %s", name, variant)
			assert.Contains(t, got.Summary, log.summary, "%s, %s", name, variant)
		}
	}
}

// readString reads content with no file behind it.
func readString(name, content string, o Options) (*Trace, error) {
	b := newBuilder(name, nil)
	return b.Trace, read(b, strings.NewReader(content), File{Path: name}, o)
}

func TestACutOffLineIsReportedAndMakesNoObject(t *testing.T) {
	for name, log := range logs {
		clean := log.header
		for i, object := range pattern {
			clean += logLine(log.line, i, object) + "\n"
		}
		o := Options{NeedSizes: true}
		want, err := readString("a", clean, o)
		require.NoError(t, err, name)
		last := logLine(log.line, 9, 1)
		for end := len(last) - 1; end > 0; end -= 1 + (len(last)-end)/4 {
			got, err := readString("a", clean+last[:end], o)
			require.NoError(t, err, last[:end])
			assert.Contains(t, notes(got), "cut off", last[:end])
			assert.Equal(t, requests(want), requests(got), last[:end])
		}
	}
}

func TestWhatCountsAsARequest(t *testing.T) {
	for _, c := range []struct {
		name     string
		o        Options
		lines    []string
		requests []uint32
		sizes    []int64
		notes    []string // nil: there are none
	}{
		{"access log", Options{Size: "10"}, []string{
			clf + `"GET /a HTTP/1.1" 304 -`,
			clf + `"POST /a HTTP/1.1" 200 7`,
			clf + `"GET /a HTTP/1.1" 200 500`,
			clf + `"\x16\x03\x01" 400 0`,
			clf + `"-" 408 -`,
			`2025/01/02 03:04:05 [error] 7#7: upstream timed out, request: "GET /a HTTP/1.1" again`,
			clf + `"HEAD /a HTTP/1.1" 200 0`,
			clf + `"GET /a HTTP/1.1" 206 10`,
			clf + `"GET /a?q=\"caf` + "\xe9" + `\" x HTTP/1.1" 200 30`,
			clf + `"GET /old" 200 - "-" "an "odd" agent"`,
		}, []uint32{0, 0, 0, 0, 1, 2}, []int64{500, 30, 1}, []string{`1 "POST"`, "2 lines with a malformed request, first at line 4", "1 line not in the access", "1 key with no size"}},
		{"virtual hosts", Options{Size: NoSize}, []string{
			"a.example " + clf + `"GET / HTTP/1.1" 200 1`, "b.example " + clf + `"GET / HTTP/1.1" 200 1`, "a.example " + clf + `"GET / HTTP/1.1" 200 1`,
		}, []uint32{0, 1, 0}, nil, nil},
		{"forwarded addresses", Options{Key: "host,path"}, []string{
			"198.51.100.1, " + clf + `"GET /?a HTTP/1.1" 200 1`, "198.51.100.2 " + clf + `"GET /?b HTTP/1.1" 200 1`,
		}, []uint32{0, 0}, nil, []string{"-size bytes"}},
		{"a URL like a header", Options{Size: NoSize}, slices.Repeat([]string{clf + `"GET /?f=a,key,b HTTP/1.1" 200 1`}, 2), []uint32{0, 0}, nil, nil},
		{"monitor", Options{}, []string{
			"OK",
			`1.5 [0 127.0.0.1:1] "MGET" "a" "b \"c\" \xff\\" ""`,
			`1.5 [0 127.0.0.1:1] "SET" "a" "] \"GET\" \"z\""`,
			`1.5 [0 unix:/run/redis.sock] "EVAL" "return 1" "1" "a"`,
			`1.5 [0 lua] "get" "a"`,
			`1.5 [0 127.0.0.1:1] "SELECT" "1"`,
			`1.5 [0 127.0.0.1:1] "PING"`,
			`+1.5 [1 127.0.0.1:1] "HGET" "a" "field"`,
			`1.5 [0 127.0.0.1:1] "ZUNION" "2" "a" "b \"c\" \xff\\" "WITHSCORES"`,
			`1.5 [0 127.0.0.1:1] "XREAD" "COUNT" "2" "STREAMS" "a" "0"`,
			`Error: Server closed the connection`,
		}, []uint32{0, 1, 2, 0, 3, 0, 1, 0}, nil, []string{"4 lines other than reads", "1 line not in MONITOR's format, first at line 11"}},
		{"JSON", Options{}, []string{
			`{"msg":"starting","path":"/etc/app","size":"large"}`,
			`{"msg":"CacheMiss","cache":{"key":9007199254740993}}`,
			`{"msg":"cache set","cache":{"key":9007199254740993}}`,
			`panic: oh no`,
			`{"msg":"cache hit","cache":{"key":9007199254740992}}`,
			`{"cache":{"key":"\u00e9"},"msg":"get"}`,
			`{"cache":{"key":"é"}}`,
			`{"cache":{"key":null}}`,
		}, []uint32{0, 1, 2, 2}, nil, []string{`1 "cache set"`, "2 lines without the key", "1 line without a JSON object, first at line 4"}},
		{"JSON with flags", Options{Key: "args.1", Size: "n", Reads: "kind=A"}, []string{
			`{"kind":"a","args":[1,"x"],"out":{"n":5}}`, `{"kind":"b","args":[1,"y"]}`, `{"kind":"a","args":[2,"x"]}`,
		}, []uint32{0, 0}, []int64{5}, []string{`1 "b"`}},
		{"request lines", Options{}, []string{
			`{"request":"GET /a HTTP/1.1","host":"a"}`, `{"request":"PUT /a HTTP/1.1","host":"b"}`, `{"request":"GET /a HTTP/2.0"}`,
		}, []uint32{0, 0}, nil, []string{"guessed", `1 "PUT"`, "-key host,request"}},
		{"unknown operations", Options{}, []string{"op,key", "28,a", "2a,a"}, []uint32{0, 0}, nil, []string{"-reads op=VALUE"}},
		{"writes", Options{}, []string{"key,type", "a,Read", "b,Write", "a,Read"}, []uint32{0, 0}, nil, []string{`1 "Write"`}},
		{"writes too", Options{Reads: EveryLine}, []string{"key,type", "a,Read", "b,Write", "a,Read"}, []uint32{0, 1, 0}, nil, nil},
		{"sizes by another name", Options{}, []string{"key,size (kB),taille", "a,1,700", "a,1,700"}, []uint32{0, 0}, nil, []string{"-size 2", "-size taille"}},
		{"sizes that return", Options{}, []string{"id,size", "7,10", "7,20", "8,", "7,10"}, []uint32{0, 1, 2, 0}, []int64{10, 20, 1}, []string{"2 keys made 3 objects"}},
		{"joined tables", Options{}, []string{"key,n", "a,1", "\ufeffKey,n", "a,2"}, []uint32{0, 0}, nil, []string{"repeating the header"}},
		{"a field of two lines", Options{}, []string{"key,note", `a,"x`, `y"`, "a,z"}, []uint32{0, 0}, nil, nil},
		{"units and totals", Options{Size: NoSize}, []string{"url,bytes", "text,B", "/a,1", "/a,1", "Total,2"}, []uint32{0, 1, 1, 2}, nil, []string{"line 2 is read as a row", "totals"}},
		{"numbers", Options{}, []string{"1 50 512", "2 40 512", "3 50 512", "4 30 4096"}, []uint32{0, 1, 0, 2}, nil, []string{"key is column 2", "-size 3"}},
		{"IDs of requests", Options{}, strings.Fields("q,u1 w,u2 e,u1 r,u1 t,u2 y,u3 u,u1 i,u2"), []uint32{0, 1, 0, 0, 1, 2, 0, 1}, nil, []string{"key is column 2"}},
		{"spaces in the last column", Options{}, []string{"1 a", "2 a b", "3 a", "4 c", "5"}, []uint32{0, 1, 0, 2}, nil, []string{"1 row with too many", "1 line with too few"}},
		{"keys with spaces", Options{}, []string{"page home", "page 12", "page 3", "page 12"}, []uint32{0, 1, 2, 1}, nil, []string{"each whole line is a key"}},
		{"a scan of keys with spaces", Options{}, []string{"a 1", "b 2", "a 3", "a 4"}, []uint32{0, 1, 2, 3}, nil, []string{"each whole line is a key", "-size 2"}},
		{"a header above words", Options{}, append([]string{"shop,ware"}, slices.Repeat([]string{"x,a", "x,b"}, 10)...), slices.Repeat([]uint32{0, 1}, 10), nil, []string{`key is column "ware"`}},
		{"a guessed size", Options{NeedSizes: true}, []string{"/a,900,10", "/b,800,20", "/a,700,10"}, []uint32{0, 1, 0}, []int64{10, 20}, []string{"guessed that the size is column 3"}},
		{"keys with commas", Options{}, []string{"3,7,1", "3,2,1", "3,7,1", "2,2,5"}, []uint32{0, 1, 0, 2}, nil, []string{"each whole line is a key"}},
		{"keys by force", Options{Format: Keys}, []string{"1\ta", "2\ta", "1\ta"}, []uint32{0, 1, 0}, nil, nil},
		{"one column", Options{}, []string{"url", "/a", "/a"}, []uint32{0, 0}, nil, nil},
		{"new keys", Options{}, []string{"a", "b", "c"}, []uint32{0, 1, 2}, nil, []string{"nearly every request is for a new key", "-key"}},
		{"ranges", Options{Format: ARC}, []string{"7 2", "8 1"}, []uint32{0, 1, 1}, nil, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			got, err := readText(t, "a.txt", strings.Join(c.lines, "\n")+"\n", c.o)
			require.NoError(t, err)
			assert.Equal(t, c.requests, got.Requests)
			assert.Equal(t, c.sizes, got.Sizes)
			for _, note := range c.notes {
				assert.Contains(t, notes(got), note)
			}
			if c.notes == nil {
				assert.Empty(t, got.Notes)
			}
		})
	}
}

func TestBadOptionsListTheColumns(t *testing.T) {
	for want, o := range map[string]Options{
		`-key id: no such column in a table with commas and a header, which has 1 "url", 2 "kb"`: {Key: "id"},
		"-size 3: no such column":           {Size: "3"},
		"-reads op: no such column":         {Reads: "op=get"},
		`-reads "get" is neither`:           {Reads: "get"},
		`column "kb" seems not to be in`:    {Size: "kb"},
		`size "/a" is not a whole number`:   {Size: "url"},
		"has no columns":                    {Key: "1", Format: BE32},
		"2 lines not in the access log's f": {Format: Access},
	} {
		_, err := readText(t, "a", "url,kb\n/a,1\n", o)
		assert.ErrorContains(t, err, want)
	}
}

func TestLinesSurviveAnySplitOfTheInput(t *testing.T) {
	got, err := Lines(iotest.OneByteReader(strings.NewReader("a\r\n\r\nb\rc\n" + strings.Repeat("\x00", 40) + "d\r\ne")))
	require.NoError(t, err)
	assert.Equal(t, []Line{{1, "a", false}, {3, "b", false}, {4, "c", false}, {5, "d", false}, {6, "e", true}}, got)
}

func TestMemoryDoesNotFollowTheText(t *testing.T) {
	// Each key is new, so a key that pinned its line would hold on to all of them.
	const lines, width = progressStep, 200
	text := []byte("key,note\n")
	for i := range lines {
		text = fmt.Appendf(text, "%d,%s\n", i, strings.Repeat("x", width))
	}
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	before, told := heap(), 0
	b := newBuilder("a", func(n int) { told = n })
	require.NoError(t, read(b, bytes.NewReader(text), File{Path: Stdin}, Options{}))
	assert.Less(t, heap()-before, lines*width/2)
	runtime.KeepAlive(text)
	assert.Len(t, b.numbers, lines)
	assert.Equal(t, lines, told)
}

func FuzzRead(f *testing.F) {
	for _, log := range logs {
		f.Add(log.header+logLine(log.line, 1, 1)+"\n"+logLine(log.line, 2, 2)+"\n"+logLine(log.line, 3, 1), true)
	}
	f.Fuzz(func(t *testing.T, content string, sizes bool) {
		got, err := readString("a", content, Options{NeedSizes: sizes})
		if err != nil {
			return
		}
		for _, object := range got.Requests {
			require.Less(t, int(object), got.Objects)
			require.Positive(t, got.Size(object))
		}
	})
}
