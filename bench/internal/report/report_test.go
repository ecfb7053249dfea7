package report

import (
	"encoding/xml"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/shardlru/shardlru/bench/internal/contender"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestStatistics(t *testing.T) {
	assert.InDelta(t, 2, Median([]float64{9, 1, 2}), 0)
	assert.InDelta(t, 2.5, Median([]float64{9, 1, 3, 2}), 0)
	assert.InDelta(t, 5, Mean([]float64{2, 8}), 0)
	assert.InDelta(t, 4, GeoMean([]float64{2, 8}), 1e-12)
	assert.Equal(t, 1, Lowest([]float64{2, -1, 8}))
}

func TestFormatting(t *testing.T) {
	for want, x := range map[string]float64{"0": 0, "0.012": 0.0123, "1.23": 1.234, "45.7": 45.67, "12346": 12345.6, None: math.NaN()} {
		assert.Equal(t, want, Number(x))
	}
	assert.Equal(t, "1.25 (1.10–1.31)", Ratio(1.25, []float64{1.25, 1.31, 1.1}))
	assert.Equal(t, "1.25", Ratio(1.25, []float64{1.25}))
	assert.Equal(t, "999", Count(999))
	assert.Equal(t, "10,000,000", Count(10_000_000))
}

func TestDocumentWritesTablesAndCharts(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	var echo strings.Builder
	doc, err := Create(filepath.Join(dir, "report.md"), &echo)
	require.NoError(t, err)

	table := NewTable(1, "cache", "µs")
	doc.Table("Left out.", table)
	table.Add("a", "1.25")
	doc.Table("100% a caption.", table)
	doc.Chart("bars", Bars{Title: "a < b", Panels: []string{"zero", "gap"}, Rows: []Row{{contender.LRU, "a < b", []float64{0, math.NaN()}}}})
	doc.Chart("curves", Curves{Title: "a < b", XTicks: []plot.Tick{{Value: 1, Label: "1"}}, Series: []Series{{Points: plotter.XYs{{X: 1}}}}})
	require.NoError(t, doc.Close())

	const text = "100% a caption.\n\n| cache |   µs |\n|-------|-----:|\n| a     | 1.25 |\n\n"
	assert.Equal(t, text, echo.String())
	markdown, err := os.ReadFile(filepath.Join(dir, "report.md"))
	require.NoError(t, err)
	assert.Equal(t, text+"![bars](<bars.svg>)\n\n![curves](<curves.svg>)\n\n", string(markdown))
	for _, name := range []string{"bars.svg", "curves.svg"} {
		data, err := os.ReadFile(filepath.Join(dir, name))
		require.NoError(t, err)
		var svg struct {
			Texts []string `xml:"g>text"`
		}
		require.NoError(t, xml.Unmarshal(data, &svg))
		assert.Contains(t, svg.Texts, "a < b")
		assert.NotContains(t, string(data), "NaN")
	}
}

func TestEscapeKeepsTextAsItIs(t *testing.T) {
	for text, want := range map[string]string{
		"web_1.log 50%": "web_1.log 50%",
		"a|<i>b #2":     `a\|\<i\>b \#2`,
		"__a__ *b* [c]": `\_\_a\_\_ \*b\* \[c\]`,
		"a\\\n&lt;":     "a\\\\\ufffd\\&lt;",
	} {
		assert.Equal(t, want, Escape(text))
	}
}

func TestEveryCacheHasItsOwnColour(t *testing.T) {
	owners := map[uint32]contender.Name{}
	for _, name := range append([]contender.Name{contender.Xsync}, contender.Replayed...) {
		require.Contains(t, colours, name)
		assert.NotContains(t, owners, colours[name])
		owners[colours[name]] = name
	}
}
