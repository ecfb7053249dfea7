package report

import (
	"image/color"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/shardlru/shardlru/bench/internal/contender"
)

// Curves is lines or points on two axes, with the legend to their right.
type Curves struct {
	Title, X, Y string
	XTicks      []plot.Tick // if given, the X axis is logarithmic
	Series      []Series
}

// A Series is one cache's points.
type Series struct {
	Name    contender.Name // gives the colour
	Label   string
	Points  plotter.XYs
	Scatter bool // no line joins the points
	Dashed  bool // a line to judge the others by
}

const legendWidth vg.Length = 140

func (cs Curves) layout() (title string, width, height vg.Length) { return cs.Title, 620, 320 }

func (cs Curves) draw(c draw.Canvas) error {
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = cs.X, cs.Y
	sans := textStyle(fontSize, false).Font
	p.X.Label.TextStyle.Font, p.X.Tick.Label.Font = sans, sans
	p.Y.Label.TextStyle.Font, p.Y.Tick.Label.Font = sans, sans
	p.X.Label.Padding, p.Y.Label.Padding = 5, 5
	p.X.Tick.Marker, p.Y.Tick.Marker = plot.TickerFunc(roundTicks), plot.TickerFunc(roundTicks)
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = color.Gray{Y: 0xe6}, color.Gray{Y: 0xe6}
	p.Add(grid)

	legend := plot.NewLegend()
	legend.Top, legend.Left, legend.Padding, legend.TextStyle.Font = true, true, 5, sans
	var layers []plot.Plotter
	for _, s := range cs.Series {
		line, points, err := plotter.NewLinePoints(s.Points)
		if err != nil {
			return err
		}
		line.Color, line.Width = colour(s.Name), 1.3
		points.Color, points.Radius, points.Shape = line.Color, 1.8, draw.CircleGlyph{}
		if s.Name.Ours() {
			line.Width, points.Radius = 2.2, 2.6
		}
		if s.Dashed {
			line.Dashes = []vg.Length{4, 3}
		}
		if s.Scatter || len(s.Points) == 1 {
			layers = append(layers, points)
			legend.Add(s.Label, points)
		} else {
			layers = append(layers, line)
			legend.Add(s.Label, line)
		}
	}
	slices.Reverse(layers) // the first series lies on top
	p.Add(layers...)
	p.Y.Min, p.Y.Max = 0, max(p.Y.Max*1.02, 1)
	if cs.XTicks != nil {
		p.X.Scale, p.X.Tick.Marker = plot.LogScale{}, plot.ConstantTicks(cs.XTicks)
		p.X.Min, p.X.Max = p.X.Min/1.05, p.X.Max*1.05
	}
	p.Draw(draw.Crop(c, 0, -legendWidth, 0, 0))
	legend.Draw(draw.Crop(c, c.Size().X-legendWidth+margin, 0, 0, 0))
	return nil
}

// roundTicks marks at most ten multiples of 1, 2 or 5 times a power of ten.
func roundTicks(low, high float64) []plot.Tick {
	step := math.Pow(10, math.Floor(math.Log10(high-low))-1)
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/step > 10.5 {
			step *= factor
		}
	}
	var ticks []plot.Tick
	for i := math.Ceil(low / step); i*step <= high; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: strconv.FormatFloat(i*step, 'g', 4, 64)})
	}
	return ticks
}
