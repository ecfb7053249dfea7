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

// markers tell apart the series whose colours a reader cannot.
var markers = []draw.GlyphDrawer{
	draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{},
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
		points.Color, points.Radius, points.Shape = line.Color, 2.6, markers[max(slices.Index(contender.Replayed, s.Name), 0)%len(markers)]
		if s.Name.Ours() {
			line.Width, points.Radius = 2, 3
		}
		if s.Dashed {
			line.Dashes = []vg.Length{4, 3}
		}
		switch {
		case s.Scatter || len(s.Points) == 1:
			layers = append(layers, points)
			legend.Add(s.Label, points)
		case s.Dashed:
			layers = append(layers, line)
			legend.Add(s.Label, line)
		default:
			layers = append(layers, points, line)
			legend.Add(s.Label, line, points)
		}
	}
	slices.Reverse(layers) // the first series lies on top
	p.Add(layers...)
	room := max(p.Y.Max-p.Y.Min, 1) / 50
	p.Y.Min, p.Y.Max = p.Y.Min-room, p.Y.Max+room
	if cs.XTicks != nil {
		p.X.Scale, p.X.Tick.Marker = plot.LogScale{}, plot.ConstantTicks(cs.XTicks)
		p.X.Min, p.X.Max = p.X.Min/1.05, p.X.Max*1.05
	}
	p.Draw(draw.Crop(c, 0, -legendWidth, 0, 0))
	legend.Draw(draw.Crop(c, c.Size().X-legendWidth+margin, 0, 0, 0))
	return nil
}

// A Stack is charts one above the other, under the first one's title.
type Stack []Curves

func (s Stack) layout() (title string, width, height vg.Length) {
	title, width, height = s[0].layout()
	return title, width, (height+titleHeight)*vg.Length(len(s)) - titleHeight
}

func (s Stack) draw(c draw.Canvas) error {
	for i, chart := range s {
		title, _, height := chart.layout()
		if i > 0 {
			c.FillText(textStyle(titleSize, true), vg.Point{X: c.Min.X, Y: c.Max.Y + titleHeight/2}, printable(title))
		}
		if err := chart.draw(draw.Crop(c, 0, 0, c.Size().Y-height, 0)); err != nil {
			return err
		}
		c = draw.Crop(c, 0, 0, 0, -height-titleHeight)
	}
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
	for i := int(math.Ceil(low / step)); float64(i)*step <= high; i++ {
		value := float64(i) * step
		ticks = append(ticks, plot.Tick{Value: value, Label: strconv.FormatFloat(value, 'g', 4, 64)})
	}
	return ticks
}
