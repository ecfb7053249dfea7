package main

import (
	"io"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/bench/internal/contender"
	"github.com/shardlru/shardlru/bench/internal/report"
	"github.com/shardlru/shardlru/bench/internal/workload"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func squeeze(s string) string { return strings.Join(strings.Fields(s), " ") }

func TestInterleaveRotatesAndTakesMedians(t *testing.T) {
	a, b, c := contender.Spec{Name: "a"}, contender.Spec{Name: "b"}, contender.Spec{Name: "c"}
	order := ""
	medians, err := interleave([]contender.Spec{a, b, c}, 3, func(s contender.Spec) ([]float64, error) {
		order += string(s.Name)
		return []float64{float64(len(order)), 1}, nil
	})
	require.NoError(t, err)
	assert.Equal(t, "abcbcacab", order)
	assert.Equal(t, map[contender.Spec][]float64{a: {6, 1}, b: {4, 1}, c: {5, 1}}, medians)
}

func TestRatiosCoverOnlyTheirMeasuredCells(t *testing.T) {
	o, err := parseFlags([]string{"-workloads", "hits,evictions", "-keys", "uint64", "-goroutines", "1,2"})
	require.NoError(t, err)
	var out strings.Builder
	c := &comparison{options: o}
	c.doc, err = report.Create(filepath.Join(t.TempDir(), "compare.md"), &out)
	require.NoError(t, err)

	a, b, absent := contender.Spec{Name: "a"}, contender.Spec{Name: "b"}, contender.Spec{Name: "c"}
	c.writeRatios(grid{
		{workload.Hits, "uint64", 1}:      {a: {rate: 1}, b: {rate: 10}},
		{workload.Hits, "uint64", 2}:      {a: {rate: 80}, b: {rate: 10}},
		{workload.Evictions, "uint64", 2}: {a: {rate: 20}, b: {rate: 10}},
	}, []ratio{{"a / b", a, b, func(at cell) bool { return at.goroutines > 1 }}, {"a / c", a, absent, nil}})
	require.NoError(t, c.doc.Close())
	assert.Contains(t, squeeze(out.String()), "| a / b | 2 | 4.00 | 2.00 | adds that evict, uint64 ×2 |")
	assert.NotContains(t, out.String(), "a / c")
}

func TestHistogramIsWithinOnePercent(t *testing.T) {
	var h histogram
	for d := range time.Duration(100_000) {
		h.add(d + 1)
	}
	assert.EqualValues(t, 100, h.quantile(0.001))
	assert.InEpsilon(t, 99_900, int64(h.quantile(0.999)), 0.01)
	assert.EqualValues(t, 100_000, h.worst)
}

func TestEverySectionReports(t *testing.T) {
	dir := t.TempDir()
	var out strings.Builder
	args := "-contenders adaptive -features recordstats -workloads hits -keys uint64 -goroutines 2 -entries 1000 -rounds 1 -long-rounds 1 -time 1ns"
	require.NoError(t, run(append(strings.Fields(args), "-out", dir), &out, io.Discard))
	for _, heading := range []string{"Speed", "Features", "Memory", "Growth", "Expiry", "Snapshots"} {
		_, section, _ := strings.Cut(squeeze(out.String()), "## "+heading)
		section, _, _ = strings.Cut(section, "## ")
		assert.Contains(t, section, "| shardlru Adaptive |", heading)
	}
	for _, name := range []string{"compare.md", "speed-uint64-2.svg", "memory-1000.svg", "growth.svg"} {
		assert.FileExists(t, filepath.Join(dir, name))
	}
}
