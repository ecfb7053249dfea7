package main

import (
	"context"
	"io"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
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

func TestInterleaveRotatesAndKeepsEachRound(t *testing.T) {
	a, b, c := contender.Spec{Name: "a"}, contender.Spec{Name: "b"}, contender.Spec{Name: "c"}
	order := ""
	taken, err := interleave([]contender.Spec{a, b, c}, 3, func(s contender.Spec) ([]float64, error) {
		order += string(s.Name)
		return []float64{float64(len(order)), 1}, nil
	})
	require.NoError(t, err)
	assert.Equal(t, "abcbcacab", order)
	assert.Equal(t, samples{{1, 1}, {6, 1}, {8, 1}}, taken[a])
	for spec, want := range map[contender.Spec][]float64{a: {6, 1}, b: {4, 1}, c: {5, 1}} {
		assert.Equal(t, want, []float64{taken[spec].median(0), taken[spec].median(1)})
	}
}

func TestRatiosCoverOnlyTheirMeasuredCasesAndShowTheirSpread(t *testing.T) {
	var out strings.Builder
	doc, err := report.Create(filepath.Join(t.TempDir(), "compare.md"), &out)
	require.NoError(t, err)

	a, b, absent := contender.Spec{Name: "a"}, contender.Spec{Name: "b"}, contender.Spec{Name: "c"}
	(&comparison{doc: doc}).writeRatios([]result{
		{benchCase{"x", "uint64", 1}, map[contender.Spec]samples{a: {{1}, {1}, {1}}, b: {{10}, {10}, {10}}}},
		{benchCase{"x", "uint64", 2}, map[contender.Spec]samples{a: {{80}, {90}, {40}}, b: {{10}, {5}, {20}}}},
		{benchCase{"y", "", 2}, map[contender.Spec]samples{a: {{5}, {5}, {5}}, b: {{10}, {10}, {40}}}},
		{benchCase{"z", "", 2}, map[contender.Spec]samples{a: {{1}, {1}, {1}}}},
	}, []ratio{{"a / b", a, over(absent, b), func(at benchCase) bool { return at.goroutines > 1 }}, {"a / c", a, over(absent), nil}})
	require.NoError(t, doc.Close())
	text := squeeze(out.String())
	assert.Contains(t, text, "| a / b | 2 | 1 | 2.00 (0.50–3.00) | 0.50 (0.12–0.50) | y ×2 |")
	assert.Contains(t, text, "| x, uint64 ×2 | 8.00 (2.00–18.00) |")
	for _, left := range []string{"a / c", "×1", "z ×2"} {
		assert.NotContains(t, text, left)
	}
}

func TestRatioOverSeveralTakesTheFastestInEachCase(t *testing.T) {
	a, b, c := contender.Spec{Name: "a"}, contender.Spec{Name: "b"}, contender.Spec{Name: "c"}
	for want, rates := range map[float64][2]float64{2: {6, 3}, 3: {1, 4}} {
		got, _ := ratio{of: a, over: over(b, c)}.in(result{samples: map[contender.Spec]samples{a: {{12}}, b: {{rates[0]}}, c: {{rates[1]}}}})
		assert.InDelta(t, want, got, 0)
	}
}

func TestSharedFlagsOverrideEachSectionsDefault(t *testing.T) {
	o, err := parseFlags(nil)
	require.NoError(t, err)
	assert.Equal(t, workload.Capacity, o.capacity)
	assert.Equal(t, workload.All, o.workloads)
	assert.Equal(t, workloadNames(), o.serverWorkloads)
	assert.Subset(t, []int{1, runtime.GOMAXPROCS(0)}, o.goroutines)
	assert.Subset(t, o.serverGoroutines, []int{1, runtime.GOMAXPROCS(0), 64})
	assert.Greater(t, o.serverSample, o.sample)

	o, err = parseFlags(strings.Fields("-workloads compute,hits -goroutines 3 -time 1s -scale 10"))
	require.NoError(t, err)
	assert.Equal(t, 10*workload.Capacity, o.capacity)
	assert.Equal(t, []workload.Workload{workload.Hits}, o.workloads)
	assert.ElementsMatch(t, []string{"compute", "hits"}, o.serverWorkloads)
	assert.Equal(t, [][]int{{3}, {3}}, [][]int{o.goroutines, o.serverGoroutines})
	assert.Equal(t, []time.Duration{time.Second, time.Second}, []time.Duration{o.sample, o.serverSample})

	for _, scale := range []string{"0", "-1", "NaN", "1e9"} {
		_, err = parseFlags([]string{"-scale", scale})
		assert.ErrorContains(t, err, "-scale must be", scale)
	}
}

func TestSampleCountsOnlyItsOwnMissesAndReportsErrors(t *testing.T) {
	var missed atomic.Uint64
	missed.Store(12345)
	figures, err := timeSteps(contender.Spec{}, 3, 1, missed.Load, func(ctx context.Context, _ int) error {
		assert.NotNil(t, ctx.Done())
		missed.Add(workload.Batch / 4)
		return nil
	})
	require.NoError(t, err)
	assert.InDelta(t, 25, figures[misses], 0)

	_, err = timeSteps(contender.Spec{}, 3, time.Hour, missed.Load, func(context.Context, int) error { return io.EOF })
	assert.ErrorIs(t, err, io.EOF)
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

// runSmall runs the command on small caches, and returns its text and folder.
func runSmall(t *testing.T, args string) (text, dir string) {
	t.Helper()
	var out strings.Builder
	dir = t.TempDir()
	require.NoError(t, run(append(strings.Fields("-scale 0.01 -time 1ns "+args), "-out", dir), &out, io.Discard))
	return squeeze(out.String()), dir
}

func TestEverySectionReports(t *testing.T) {
	text, dir := runSmall(t, "-sections server,timed,speed,features,scaling,memory,budget,surge,growth,expiry,snapshot "+ // the rest run other programs
		"-contenders adaptive -features recordstats -workloads one-key,removals,hits -keys uint64 -goroutines 2 -entries 1000 -rounds 1 -long-rounds 1")
	headings := []string{"Server workloads", "Timed workloads", "Speed", "Features", "Scaling", "Memory", "Memory budget", "Memory budget with busy writers", "Growth", "Expiry", "Snapshots"}
	sections := strings.Split(text, "## ")[1:]
	require.Len(t, sections, len(headings))
	for i, heading := range headings {
		assert.Regexp(t, "^"+heading, sections[i])
		assert.Contains(t, sections[i], "| shardlru Adaptive |", heading)
	}
	for _, name := range []string{"compare.md", "speed-uint64-2.svg", "memory-1000.svg", "budget.svg", "growth.svg"} {
		assert.FileExists(t, filepath.Join(dir, name))
	}
}

func TestServerSectionComparesThePeersThatHaveTheFeature(t *testing.T) {
	profile := filepath.Join(t.TempDir(), "cpu.out")
	text, dir := runSmall(t, "-sections server,speed -workloads compute,one-key -goroutines 1,3 -rounds 2 -cpuprofile "+profile)
	const ratio = ` [\d.]+ \([\d.]+–[\d.]+\) \|`
	assert.Regexp(t, `\| compute ×3 \|`+ratio+` – \|`+ratio+ratio, text)
	assert.Regexp(t, `\| one-key ×1 \|`+ratio+ratio+ratio, text)
	for _, row := range []string{"| Adaptive / otter | 4 |", "| Adaptive / theine | 2 |", "| LRU / otter | 4 |"} {
		assert.Contains(t, text, row)
	}
	assert.Contains(t, text, "## Speed The flags leave this section no workload")
	assert.FileExists(t, filepath.Join(dir, "server.svg"))
	assert.FileExists(t, profile)
}

func TestScalingCoversTheChosenWorkloadsOfHitsAlone(t *testing.T) {
	text, _ := runSmall(t, "-sections scaling -workloads one-key,compute,idle-one-key,hits -keys uint64 -rounds 2")
	for _, name := range []string{"one-key", "idle-one-key", "all hits, uint64", "all hits, uint64, with a TTL"} {
		assert.Regexp(t, `\| `+name+` \| [\d.]+ \| [\d.]+ \| [\d.]+ \([\d.]+–[\d.]+\) \|`, text)
	}
	assert.NotContains(t, text, "compute")
}
