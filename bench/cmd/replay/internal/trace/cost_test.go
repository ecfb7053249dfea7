package trace

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestReadsCosts(t *testing.T) {
	const request = `1.2.3.4 - - [10/Oct/2025:13:55:36 +0000] "GET /a HTTP/1.1" 200 5 "-" "curl" `
	for name, c := range map[string]struct {
		content, column string
		want            []float64
	}{
		"t.csv":    {"key,op,ms\na,get,2.5\nb,set,9\nb,get,\na,get,-\nb,get,1e3\n", "ms", []float64{2.5, 0, 2.5, 1000}},
		"u.csv":    {"a,7\nb,3\na,8\nb,4\n", "2", []float64{7, 3, 8, 4}},
		"j.jsonl":  {`{"key":"a","up":{"took":0.5}}` + "\n" + `{"key":"a"}` + "\n", "took", []float64{0.5, 0.5}},
		"slog.log": {"level=INFO key=a took=1.5s\nlevel=INFO key=b took=250µs\nlevel=INFO key=a took=0\n", "took", []float64{1.5, 0.00025, 0}},
		"web.log":  {request + "rt=0.120\n" + request + "rt=-\n", "15", []float64{0.12, 0.12}},
	} {
		got, err := readText(t, name, c.content, Options{Cost: c.column})
		require.NoError(t, err, name)
		assert.Equal(t, c.want, got.Costs, name)
		assert.Len(t, got.Requests, len(c.want), name)
		assert.Contains(t, got.Summary, "; cost: ", name)
	}
}

func TestBadCostsAreErrors(t *testing.T) {
	for content, want := range map[string]string{
		"key,ms\na,1\nb,slow\n": `t.csv:3: cost "slow" is neither a number`,
		"key,ms\na,-5\n":        `t.csv:2: cost "-5"`,
		"key,ms\na,NaN\n":       `t.csv:2: cost "NaN"`,
		"key,ms\na,Inf\n":       `t.csv:2: cost "Inf"`,
		"key;ms\na;1,234\n":     `t.csv:2: cost "1,234"`,
		"key,ms\na,5\nb,5ms\n":  "only some have a unit",
		"key,ms\na,0\nb,-\n":    `no request has a cost above 0 in column "ms"`,
		"key,us\na,1\n":         "-cost ms: no such column",
	} {
		_, err := readText(t, "t.csv", content, Options{Cost: "ms"})
		assert.ErrorContains(t, err, want)
	}
}

func TestNotesACostThatOutweighsTheRest(t *testing.T) {
	got, err := readText(t, "t.csv", "key,ms\n"+strings.Repeat("a,2\n", 30)+"Total,60\n", Options{Cost: "ms"})
	require.NoError(t, err)
	assert.Contains(t, notes(got), "one request, at 60, has 50% of all the cost")
}
