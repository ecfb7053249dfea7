package trace

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// repeated returns n lines, each made from its number.
func repeated(n int, line func(i int) string) string {
	var log strings.Builder
	for i := range n {
		log.WriteString(line(i) + "\n")
	}
	return log.String()
}

func TestTheSiteIsPartOfAGuessedKey(t *testing.T) {
	sites, machines, addresses := []string{"a.example", "b.example:8443"}, []string{"web-1", "web-2"}, []string{"192.0.2.1", "b.example"}
	for _, c := range []struct {
		header, line string
		hosts        []string
		o            Options
		objects      int
	}{
		{"", `{"ClientHost":"::1","RequestHost":%q,"RequestMethod":"GET","RequestPath":%q,"msg":""}`, sites, Options{}, 6},
		{"", `{"RequestHost":%q,"RequestPath":%q}`, machines, Options{}, 6},
		{"", `{"request":{"tls":{"server_name":"a.example"},"host":%q,"uri":%q}}`, machines, Options{}, 6},
		{"", `{"ClientRequestHost":%q,"ClientRequestURI":%q}`, sites, Options{}, 6},
		{"", `{"authority":%q,"path":%q}`, sites, Options{}, 6},
		{"", `{"url":{"domain":%q,"path":%q}}`, sites, Options{}, 6},
		{"", `{"hostname":"m.example","req":{"headers":{"host":%q},"url":%q}}`, sites, Options{}, 6},
		{"", `{"host":%q,"request":"GET %s HTTP/1.1"}`, sites, Options{}, 6},
		{"", `{"host":%q,"request":"GET %s HTTP/1.1"}`, machines, Options{Key: "host,request"}, 6},
		{"", `level=info host=%s path=%s`, sites, Options{}, 6},
		{"http_host,uri\n", `%s,%s`, sites, Options{}, 6},

		{"", `{"RequestHost":%q,"RequestPath":%q}`, sites, Options{Key: "RequestPath"}, 3},
		{"", `{"RequestHost":%q,"key":%q}`, sites, Options{}, 3},
		{"", `{"host":%q,"path":%q}`, machines, Options{}, 3},
		{"", `{"host":%q,"url":"https://c.example%s"}`, sites, Options{}, 3},
		{"", `{"upstream":{"host":%q},"ClientHost":%[1]q,"path":%q}`, sites, Options{}, 3},
		{"host,url\n", `%s,%s`, addresses, Options{}, 3},
	} {
		log := c.header + repeated(12, func(i int) string { return fmt.Sprintf(c.line, c.hosts[i%2], fmt.Sprint("/", i%3)) })
		got, err := readString("a.log", log, c.o)
		require.NoError(t, err, c.line)
		assert.Equal(t, c.objects, got.Objects, "%s: %s", c.line, got.Summary)
	}
}

func TestASiteWithoutAPathIsNoRequest(t *testing.T) {
	got, err := readString("a.log", `{"vhost":"a","request":"GET /a HTTP/1.1"}
{"vhost":"a","msg":"renewed the certificate"}
{"vhost":"a","request":"-"}
{"vhost":"a","request":"POST /a HTTP/1.1"}
{"vhost":"b","request":"GET /a HTTP/1.1"}
{"vhost":"a","request":"GET /a HTTP/2.0"}
`, Options{})
	require.NoError(t, err)
	assert.Equal(t, []uint32{0, 1, 0}, got.Requests)
}

func TestAnEndpointDoesNotHideTheIDBesideIt(t *testing.T) {
	const products = 50
	for _, c := range []struct {
		line      string // from an endpoint, an ID and a serial number
		endpoints int
		stops     bool
	}{
		{`{"message":"GET /api/%d HTTP/1.1","product_id":%d,"n":%d}`, 1, false},
		{`{"msg":"GET /api/%d HTTP/1.1","product_id":"p%d","request_id":"r%d"}`, 1, false},
		{`{"log":"::1 - - [02/Jan/2025:03:04:05 +0000] \"GET /api/%d HTTP/1.1\" 200 %[3]d","product_id":%[2]d}`, 3, false},
		{`level=info msg="GET /api/%d HTTP/1.1" product_id=%d n=%d`, 1, false},
		{`{"message":"GET /api/%d HTTP/1.1","product_id":%d,"n":%d}`, 3, false},
		{`{"message":"GET /api/%d HTTP/1.1 200 %[3]d","product_id":%[2]d}`, 1, false},
		{`{"request":"GET /api/%d HTTP/1.1","product_id":%d,"n":%d}`, 1, true},
		{`{"path":"/api/%d","product_id":%d,"n":%d}`, 3, true},
	} {
		log := repeated(10*products, func(i int) string { return fmt.Sprintf(c.line, i%c.endpoints, i*7%products, i) })
		got, err := readString("a.log", log, Options{})
		if c.stops {
			assert.ErrorContains(t, err, "-key product_id", c.line)
			got, err = readString("a.log", log, Options{Key: "product_id"})
		}
		require.NoError(t, err, c.line)
		assert.Equal(t, products, got.Objects, "%s: %s", c.line, got.Summary)
	}
}

func TestAShippersFieldsDoNotHideTheRequests(t *testing.T) {
	for _, c := range []struct {
		pages int
		o     Options
	}{{30, Options{}}, {3, Options{Key: "url"}}, {3, Options{Format: Access}}} {
		got, err := readString("a.log", repeated(1000, func(i int) string {
			return fmt.Sprintf(`{"message":"GET /%d HTTP/1.1","user_id":%d,"offset":%d}`, i%c.pages, i*7%400, i)
		}), c.o)
		require.NoError(t, err)
		assert.Equal(t, c.pages, got.Objects, got.Summary)
	}
}

func TestALogOfOneURLStops(t *testing.T) {
	log := repeated(20, func(i int) string { return fmt.Sprintf(clf+`"GET /api HTTP/1.1" 200 1 "-" "-" p%d`, i%4) })
	_, err := readString("a.log", log, Options{})
	require.ErrorContains(t, err, "-key")
	got, err := readString("a.log", log, Options{Key: "15"})
	require.NoError(t, err)
	assert.Equal(t, 4, got.Objects)
}
