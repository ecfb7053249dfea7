package main

import (
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/bench/cmd/replay/internal/trace"
	"github.com/shardlru/shardlru/bench/internal/contender"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// folder writes files, given as pairs of name and content.
func folder(t *testing.T, files ...string) string {
	t.Helper()
	dir := t.TempDir()
	for ; len(files) > 0; files = files[2:] {
		require.NoError(t, os.WriteFile(filepath.Join(dir, files[0]), []byte(files[1]), 0o600))
	}
	return dir
}

// output runs the command, and returns what it printed less the padding.
func output(t *testing.T, args ...string) string {
	t.Helper()
	var stdout strings.Builder
	require.NoError(t, run(args, &stdout, io.Discard))
	return strings.Join(strings.Fields(stdout.String()), " ")
}

func TestReplaysAFolder(t *testing.T) {
	dir := folder(t,
		"loop.arc", strings.Repeat("0 4\n", 5),
		"sized.csv", "key,size\na,60\nb,40\na,60\nb,40\n",
		"README.md", "Not a trace.",
		"my.cells", "loop 4 2 # a comment\nsized 50% 1kB\n")
	out := t.TempDir()
	got := output(t, "-out", out, dir, "-cells", filepath.Join(dir, "my.cells"), "-contenders", "lru,golang-lru,belady")
	assert.Contains(t, got, "| shardlru LRU | 0.00 | 80.00 | | golang-lru | 0.00 | 80.00 | | Belady's optimum | 40.00 | 80.00 |")
	assert.Contains(t, got, "| cache | 50 B | 1.00 kB |")
	assert.Contains(t, got, "| shardlru LRU | 25.00 / 20.00 | 50.00 / 50.00 | | exact LRU | 25.00 / 20.00 | 50.00 / 50.00 |")
	assert.Contains(t, got, "golang-lru's hit count in 2 of 2 cells")
	for _, name := range []string{"replay.md", "trace-loop.svg", "trace-sized.svg", "hit-ratio.svg"} {
		assert.FileExists(t, filepath.Join(out, name))
	}
}

func TestEachSetHasItsSummary(t *testing.T) {
	dir := folder(t,
		"web.csv", "key,size\na,10\nb,990\na,10\nb,990\na,20\n",
		"my.cells", "[counted]\nweb 50 100 entries\n[weighed]\nweb 100 200\n")
	got := output(t, "-out", t.TempDir(), dir, "-cells", filepath.Join(dir, "my.cells"), "-contenders", "lru,otter,arc,s3-fifo")
	assert.Regexp(t, `Summary: counted .*\| S3-FIFO \| 60.00 \| 1.000 .*\| ARC \| 60.00 \| 1.000 .*Summary: weighed`, got)
	assert.Regexp(t, `Summary: weighed .*byte misses / otter's.*\| shardlru LRU \| 20.00 \| 1.000 \| 0.00 \| 0.00 \| 0.50 \| 1.000 \|`, got)
}

func TestMissesAreAGeometricMean(t *testing.T) {
	cells := []cell{
		{hits: percents{contender.LRU: 90, contender.Otter: 60}, byteHits: percents{contender.LRU: 20, contender.Otter: 90}},
		{hits: percents{contender.LRU: 50, contender.Otter: 50}, byteHits: percents{contender.LRU: 0, contender.Otter: 50}},
	}
	assert.InDelta(t, 0.5, missesAgainst(contender.Otter, cells, objectHits, contender.LRU), 1e-9)
	assert.InDelta(t, 4, missesAgainst(contender.Otter, cells, byteHits, contender.LRU), 1e-9)
}

func TestCoresHoldWhileCachesAreBuilt(t *testing.T) {
	dir, before := folder(t, "loop.arc", "0 9\n"), runtime.GOMAXPROCS(0)
	var during int
	spy := writerFunc(func() { during = runtime.GOMAXPROCS(0) })
	require.NoError(t, run([]string{"-out", t.TempDir(), "-cores", "7", "-contenders", "lru", "-capacities", "5", dir}, spy, io.Discard))
	assert.Equal(t, 7, during)
	assert.Equal(t, before, runtime.GOMAXPROCS(0))
	assert.ErrorContains(t, run([]string{"-cores", "0", dir}, io.Discard, io.Discard), "-cores must be")
}

// A writerFunc is called at each write.
type writerFunc func()

func (f writerFunc) Write(p []byte) (int, error) { f(); return len(p), nil }

func TestEachNumberOfCoresHasItsReport(t *testing.T) {
	out := t.TempDir()
	got := output(t, "-out", out, "-cores", "2,32", "-contenders", "lru", "-capacities", "5", folder(t, "loop.arc", "0 9\n"))
	assert.Regexp(t, "GOMAXPROCS=2`.*GOMAXPROCS=32`", got)
	assert.FileExists(t, filepath.Join(out, "cores-2", "replay.md"))
	assert.FileExists(t, filepath.Join(out, "cores-32", "replay.md"))
}

func TestSaysHowItReadAFolderOfLogs(t *testing.T) {
	dir := folder(t,
		"access.log.1", strings.Repeat(`::1 - - [02/Jan/2025:03:04:05 +0000] "GET /a HTTP/1.1" 200 300`+"\n", 4),
		"access.log", "",
		"todo", "buy milk\nfix the cache\n")
	var stdout, stderr strings.Builder
	require.NoError(t, run([]string{"-out", t.TempDir(), "-contenders", "lru", "-capacities", "1kB", dir}, &stdout, &stderr))
	assert.Contains(t, stdout.String(), "75.00 / 75.00")
	assert.Contains(t, stderr.String(), `access.log.1: an access log; key: field "url"; size: field "bytes"; reads: by field "method"; 4 requests`)
	assert.Regexp(t, `skipping .*access.log: no requests\n(.*\n)*skipping .*todo: not a trace`, stderr.String())

	assert.ErrorContains(t, run([]string{"-key", "nothing", dir}, io.Discard, io.Discard), "none of the files")
	assert.ErrorContains(t, run([]string{"-format", "xml", dir}, io.Discard, io.Discard), "-format must be one of")
}

func TestReadsStandardInput(t *testing.T) {
	input, err := os.Open(filepath.Join(folder(t, "in", "x,1,10,get\ny,1,10,get\nz,1,10,put\n"), "in"))
	require.NoError(t, err)
	defer func(old *os.File) { os.Stdin = old }(os.Stdin)
	os.Stdin = input
	got := output(t, "-out", t.TempDir(), "-", "-key", "2", "-size", "3", "-reads", "4=get", "-contenders", "lru", "-capacities", "1kB")
	assert.Contains(t, got, "## stdin")
	assert.Contains(t, got, "Hit ratio, %, by capacity: 2 requests for 1 objects of 10 B")
	require.NoError(t, input.Close())
}

func TestANameStaysText(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows allows no such names")
	}
	out, keys := t.TempDir(), "a\nb\nc\na\nb\nc\n"
	got := output(t, "-out", out, "-contenders", "belady", "-capacities", "1,2", folder(t, "a|<i>b.txt", keys, "50% #2.txt", keys+keys))
	assert.Contains(t, got, `## a\|\<i\>b`)
	assert.Contains(t, got, `(a\|\<i\>b at 1)`)
	markdown, err := os.ReadFile(filepath.Join(out, "replay.md"))
	require.NoError(t, err)
	assert.Contains(t, string(markdown), `![trace-50% \#2](<trace-50%25%20%232.svg>)`)
	assert.FileExists(t, filepath.Join(out, "trace-50% #2.svg"))
}

func TestOnlyLongWorkShowsProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		for _, work := range []time.Duration{time.Second, 7 * time.Second} {
			stop := showProgress(log.New(&out, "", 0), func() string { return "half" })
			time.Sleep(work)
			stop()
		}
		assert.Equal(t, "  half after 3s\n  half after 6s\n", out.String())
	})
}

func TestForecastMode(t *testing.T) {
	dir, out := folder(t, "loop.arc", strings.Repeat("0 3000\n", 4)), t.TempDir()
	got := output(t, "-out", out, "-forecast", "-contenders", "lru", "-capacities", "100,2000", dir)
	assert.Regexp(t, `loop at 2,000 \| shardlru LRU( \| [\d.]+ / 0.0){3}( \| [\d.]+ / 75.0){2}`, got)
	assert.NotContains(t, got, "loop at 100")
	assert.FileExists(t, filepath.Join(out, "forecast.svg"))
	assert.ErrorContains(t, run([]string{"-out", out, "-forecast", "-capacities", "100", dir}, io.Discard, io.Discard), "2000 or more")
}

func TestCapacities(t *testing.T) {
	sized, plain := &trace.Trace{Objects: 2, Sizes: []int64{600, 400}}, &trace.Trace{Objects: 20_000}
	wanted, err := parseCapacities("1.5KiB,10%, 100,0.01%")
	require.NoError(t, err)
	s, err := newSweep(sized, wanted)
	require.NoError(t, err)
	assert.Equal(t, []int64{1, 100, 1536}, s.capacities)

	_, err = newSweep(plain, wanted)
	require.ErrorContains(t, err, "needs a trace with a size column")
	_, err = newSweep(plain, []capacity{{amount: 5e9}})
	require.ErrorContains(t, err, "far more than")

	assert.Equal(t, []int64{100, 200, 500, 1000, 2000, 5000, 10_000}, defaultCapacities(plain))
	assert.Equal(t, []int64{1}, defaultCapacities(&trace.Trace{Objects: 1}))
	for _, bad := range []string{"", "0", "-1", "1,000", "1.000", "5k", "%"} {
		_, err := parseCapacities(bad)
		assert.Error(t, err, bad)
	}
}

func TestCellsFile(t *testing.T) {
	cells, err := readCells("../../standard.cells")
	require.NoError(t, err)
	counts := map[string]int{}
	for _, l := range cells {
		counts[l.set] += len(l.capacities)
	}
	assert.Equal(t, map[string]int{"eight common traces": 24, "five more traces": 13, "two traces by bytes": 6, "a CDN by bytes": 3}, counts)

	for content, want := range map[string]string{"a 1\n\na 2": ":3: a is listed twice", "a": ":1: no capacities", "[x\na 1": ":1: a set's name", "a 1\nb x": `:2: "x" is not`} {
		path := filepath.Join(folder(t, "bad.cells", content), "bad.cells")
		_, err := readCells(path)
		assert.ErrorContains(t, err, path+want)
	}
}

func TestWorstGapNamesItsCell(t *testing.T) {
	var cells []cell
	for i, hits := range []float64{55, 47.5, 49} {
		cells = append(cells, cell{label: fmt.Sprint("cell ", i), hits: map[contender.Name]float64{contender.LRU: hits, contender.Otter: 50}})
	}
	assert.Equal(t, "-2.50 (cell 1)", worstGap(cells, objectHits, contender.LRU, contender.Otter))
}

func TestReportsTheCostSaved(t *testing.T) {
	// Two dear keys come round too seldom to be kept for their hits.
	var log strings.Builder
	log.WriteString("key,ms\n")
	for i := range 2000 {
		fmt.Fprintf(&log, "row%d,1\n", i%4)
		if i%20 == 0 {
			fmt.Fprintf(&log, "report%d,1000\n", i/20%2)
		}
	}
	dir := folder(t, "app.csv", log.String())
	got := output(t, "-out", t.TempDir(), dir, "-cost", "ms", "-capacities", "4", "-contenders", "lru,adaptive,gdsf,belady")
	_, costs, _ := strings.Cut(got, "Cost saved")
	assert.Contains(t, costs, "never evicts saves 98.04")
	assert.Regexp(t, `shardlru LRU \| 1\.\d\d .*Adaptive \+ Cost \| 9\d\.\d\d \| \| GDSF \| 9\d\.\d\d \| \| exact LRU`, costs)
	assert.Regexp(t, "Adaptive with `Cost` saves 9.*Policy: shardlru.Adaptive.*Cost: func", got)
	assert.NotContains(t, output(t, "-out", t.TempDir(), dir, "-capacities", "4", "-contenders", "adaptive,gdsf"), "Cost")
}

func TestSummaryWithSizesComparesWithGDSF(t *testing.T) {
	dir := folder(t, "web.csv", "key,size\n"+strings.Repeat("small,1\nbig1,60\nbig2,60\n", 10))
	got := output(t, "-out", t.TempDir(), dir, "-capacities", "61,100", "-contenders", "lru,gdsf")
	assert.Regexp(t, `misses / GDSF's \| worst against GDSF .*\| shardlru LRU \| 0.00 .*\| 1.429 \| -30.00 \(web at 61 B\)`, got)
}
