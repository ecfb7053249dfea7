package trace

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// servers gives a header, and a line's format from a serial number, a key and a
// size. Those that show the size have a %[3]d.
var servers = map[string]struct{ header, line string }{
	"nginx":         {"", `192.0.2.%[1]d - - [02/Jan/2025:03:04:0%[1]d +0000] "GET %[2]s HTTP/1.1" 200 %[3]d "-" "a, b; c"`},
	"Envoy":         {"", `[2025-01-02T03:04:0%[1]d.120Z] "GET %[2]s HTTP/2" 200 - 0 %[3]d 7 - "-" "Go" "r%[1]d" "example.com" "-"`},
	"Envoy's flags": {"", `[2025-01-02T03:04:0%[1]d.120Z] "GET %[2]s HTTP/2" 200 UF,URX 91 %[3]d 7 6 "-" "Go" "r%[1]d" "example.com" "-"`},
	"Istio":         {"", `[2025-01-02T03:04:0%[1]d.120Z] "GET %[2]s HTTP/1.1" 200 - via_upstream - "-" 0 %[3]d 4 4 "-" "Go" "r%[1]d" "api:80" "10.0.0.%[1]d:80" in - default`},
	"HAProxy":       {"", `[::1]:4%[1]d [02/Jan/2025:03:04:0%[1]d.120] www~ app/a 1/0/-1/6/+9 200 +%[3]d - - --NI 2/2/1/1/0 0/0 {a, b|c} {} "GET %[2]s HTTP/2.0" 0/0/0 -/TLSv1.3`},
	"ALB":           {"", `h2 2025-01-02T03:04:0%[1]d.1Z app/lb/5 192.0.2.1:4%[1]d 10.0.0.1:80 0.000 0.001 0.000 200 200 34 %[3]d "GET https://example.com:443%[2]s HTTP/2.0" "Go" - -`},
	"S3":            {"", `79a5 bucket [02/Jan/2025:03:04:0%[1]d +0000] 192.0.2.1 - R%[1]d REST.GET.OBJECT k "GET %[2]s HTTP/1.1" 200 - %[3]d 9 7 - "-" "Go"`},
	"chi":           {"", `2025/01/02 03:04:0%[1]d "GET http://example.com%[2]s HTTP/1.1" from 192.0.2.1:4%[1]d - 200 %[3]dB in 12µs`},
	"own format":    {"", `"GET %[2]s HTTP/1.1" status=200 took=%[1]d bytes=%[3]d`},
	"no quotes":     {"", `192.0.2.%[1]d GET %[2]s HTTP/1.1 200 %[3]d`},
	"in a message":  {"", `level=info msg="192.0.2.%[1]d \"GET %[2]s HTTP/1.1\" 200 %[3]d"`},
	"LTSV":          {"", "time:03:04:0%[1]d\treq:GET %[2]s HTTP/1.1\tstatus:200\tsize:%[3]d"},
	"Uvicorn":       {"", `INFO:     192.0.2.1:4%[1]d - "GET %[2]s HTTP/1.1" 200 OK`},
	"Gin":           {"", `[GIN] 2025/01/02 - 03:04:0%[1]d | 200 |  %[1]d.5µs |  ::1 | GET      "%[2]s"`},
	"Gin in color":  {"", "[GIN] 2025/01/02 - 03:04:0%[1]d |\x1b[97;42m 200 \x1b[0m| 1ms | ::1 |\x1b[97;44m GET     \x1b[0m \"%[2]s\""},
	"old Gin":       {"", `[GIN] 2025/01/02 - 03:04:0%[1]d | 200 |  %[1]d.5µs |  ::1 | GET      %[2]s`},
	"IIS":           {"#Software: IIS\n#Fields: time cs-method cs-uri-stem cs-uri-query cs(User-Agent) cs-bytes sc-bytes\n", `03:04:0%[1]d GET %[2]s - a;+b,+c 9000 %[3]d`},
	"JSON":          {"", `{"n":%[1]d,"key":"%[2]s","bytes":%[3]d}`},
	"Filebeat":      {"", `{"log":{"file":{"path":"/var/log/%[1]d"}},"url":{"original":"%[2]s"},"http":{"response":{"body":{"bytes":%[3]d}}}}`},
	"Logstash":      {"", `{"path":"/var/log/app","n":%[1]d,"target":"%[2]s"}`},
	"logfmt":        {"", `time=03:04:0%[1]d key=%[2]s bytes=%[3]d`},
	"monitor":       {"", `1735787040.00000%[1]d [0 lua] "get" "%[2]s"`},
}

func quoted(text string) string {
	data, _ := json.Marshal(text)
	return string(data)
}

func docker(line string) string {
	return `{"log":` + quoted(line+"\r\n") + `,"stream":"stdout","time":"2025-01-02T03:04:05Z"}`
}

func cri(line string) string {
	const prefix = "2025-01-02T03:04:05.1+01:00 stdout "
	return prefix + "P " + line[:5] + "\n" + prefix + "F " + line[5:]
}

func prefixed(prefix string) func(string) string {
	return func(line string) string { return prefix + line }
}

func wrapped(header, format string, wrap func(string) string) string {
	var log strings.Builder
	for line := range strings.Lines(header) {
		log.WriteString(wrap(strings.TrimSpace(line)) + "\n")
	}
	for i, object := range pattern {
		log.WriteString(wrap(logLine(format, i, object)) + "\n")
	}
	return log.String()
}

func TestEveryServerInEveryWrapping(t *testing.T) {
	for wrapping, wrap := range map[string]func(string) string{
		"none":             prefixed(""),
		"Docker":           docker,
		"CRI":              cri,
		"Compose":          prefixed("\x1b[36mshop_web_1  |\x1b[0m "),
		"Compose, by name": prefixed("proxy | "),
		"kubectl":          prefixed("[pod/api-5d8f/server] 2025-01-02T03:04:05.1Z "),
		"stern":            prefixed("api-5d8f server "),
		"syslog":           prefixed("Jan  2 03:04:05 host app[7]: "),
		"journald":         func(line string) string { return `{"_PID":"7","MESSAGE":` + quoted(line) + `}` },
		"Logstash":         func(line string) string { return `{"path":"/var/log/a.log","message":` + quoted(line) + `}` },
		"Docker in shipper": func(line string) string {
			return `{"log":{"file":{"path":"/a"}},"message":` + quoted(docker(line)) + `}`
		},
	} {
		for server, log := range servers {
			t.Run(server+" in "+wrapping, func(t *testing.T) {
				content := wrapped(log.header, log.line, wrap)
				got, err := readString("a.log", content, Options{})
				require.NoError(t, err)
				assert.Equal(t, pattern, got.Requests, got.Summary)

				got, err = readString("a.log", content, Options{NeedSizes: true})
				if strings.Contains(log.line, "%[3]d") {
					require.NoError(t, err)
					assert.Equal(t, []int64{1000, 1100, 1200, 1300}, got.Sizes, got.Summary)
				} else if err != nil {
					assert.ErrorContains(t, err, "-size")
				} else {
					assert.False(t, got.Weighted(), got.Summary)
				}
			})
		}
	}
}

func TestKeysInAContainersLog(t *testing.T) {
	for _, wrap := range []func(string) string{docker, cri, prefixed("web-1  | "), prefixed("[pod/a/b] ")} {
		got, err := readString("a.log", wrapped("", "%[2]s", wrap), Options{})
		require.NoError(t, err)
		assert.Equal(t, pattern, got.Requests)
		assert.Contains(t, got.Summary, "one key a line, inside ")
	}
}

func TestDockerSplitsLongLines(t *testing.T) {
	line := `{"pad":"` + strings.Repeat("x", dockerPiece) + `","key":"a"}`
	split := `{"log":` + quoted(line[:dockerPiece]) + "}\n" + docker(line[dockerPiece:]) + "\n"
	got, err := readString("a.log", split+split, Options{})
	require.NoError(t, err)
	assert.Equal(t, []uint32{0, 0}, got.Requests)
}

func TestFlagsAndNamesKeepTheOuterColumns(t *testing.T) {
	for _, c := range []struct {
		header, line string
		o            Options
	}{
		{"", `{"log":"line %d","object":"%s"}`, Options{Key: "object"}},
		{"", `{"message":"::1 \"GET /%d HTTP/1.1\" 200 1","key":"%s"}`, Options{}},
		{"", `{"body":"{\"n\":%d}","object":"%s"}`, Options{}},
		{"", `{"log":"served","n":%d,"object":"%s"}`, Options{}},
		{"", `web-%d  | %s`, Options{Key: "2"}},
		{"", servers["Gin"].line, Options{Key: "5"}},
		{"n request key\n", `%[1]d "GET /%[1]d HTTP/1.1" %[2]s`, Options{}},
		{"", clf + `"GET /%d HTTP/1.1" 200 1 "-" "-" %s`, Options{Key: "15"}},
	} {
		got, err := readString("a.log", wrapped(c.header, c.line, prefixed("")), c.o)
		require.NoError(t, err, c.line)
		assert.Equal(t, pattern, got.Requests, c.line)
	}
}

func TestEachDeclaredHeaderHoldsUntilTheNext(t *testing.T) {
	got, err := readString("a.log", `#Fields: cs-method cs-uri-stem cs-uri-query sc-status sc-bytes
GET /a - 200 10
GET /a q=1 200 20
POST /b - 200 1
#Date: 2025-01-02 03:04:05
#Fields: sc-bytes sc-status s-ip cs-uri-query cs-uri-stem cs-method
1 304 ::1 q=1 /a GET
10 200 ::1 - /a GET
`, Options{NeedSizes: true})
	require.NoError(t, err)
	assert.Equal(t, []uint32{0, 1, 1, 0}, got.Requests)
	assert.Equal(t, []int64{10, 20}, got.Sizes)
}

func TestABadGuessStopsAndNamesTheFlag(t *testing.T) {
	ragged := func(line string) string { return strings.Repeat("so ", int(line[0]-'0')) + line }
	for _, c := range []struct {
		content  string
		o, fixed Options
		want     string
	}{
		{wrapped("", `{"path":"/same","n":%d,"who":"u%s"}`, prefixed("")), Options{}, Options{Key: "who"}, `is "/same" in every request: pick the key with -key`},
		{wrapped("", `%d was served %s`, ragged), Options{}, Options{Format: Keys}, "-format keys"},
		{strings.Repeat("03:04:05 INFO found a\n03:04:05 INFO we found b\n", 4), Options{}, Options{Key: "4"}, "agree on no number of columns"},
		{wrapped("", `{"text":"at 03:04:0%d we served %s"}`, prefixed("")), Options{}, Options{Key: "text"}, "holds lines of a log"},
		{wrapped("", `%[3]d 03:04:0%[1]d "GET %[2]s HTTP/1.1"`, prefixed("")), Options{NeedSizes: true}, Options{Format: Access, Size: "15"}, "-format access -size, out of 15 (such as 1000)"},
		{wrapped("", clf+`"GET %[2]s HTTP/1.1" 200 -`, prefixed("")), Options{NeedSizes: true}, Options{Size: NoSize}, "-size none"},
		{wrapped("url,bytes\n", `%[2]s,0`, prefixed("")), Options{NeedSizes: true}, Options{Size: "bytes"}, "no request shows its object's size"},
	} {
		got, err := readString("a.log", c.content, c.o)
		assert.ErrorContains(t, err, c.want, fmt.Sprint(got.Summary, got.Notes))
		_, err = readString("a.log", c.content, c.fixed)
		assert.NoError(t, err, c.want)
	}
}
