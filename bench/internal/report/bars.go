package report

import (
	"math"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/shardlru/shardlru/bench/internal/contender"
)

// Bars is a row of panels of horizontal bars, each panel with its own scale.
// Every bar shows its name and value, so it needs no legend and no axis.
type Bars struct {
	Title  string
	Panels []string // their titles
	Rows   []Row
}

// A Row is one cache's value in each panel. NaN leaves a gap.
type Row struct {
	Name   contender.Name // gives the colour
	Label  string
	Values []float64
}

const (
	rowHeight  vg.Length = 17
	valueWidth vg.Length = 44
	slack                = 1.22 // a viewer may draw text in a wider font
)

func (b Bars) labelWidth() vg.Length {
	var width vg.Length
	for _, row := range b.Rows {
		width = max(width, textStyle(fontSize, true).Width(row.Label))
	}
	return width*slack + 6
}

func (b Bars) layout() (title string, width, height vg.Length) {
	panel := vg.Length(130)
	for _, title := range b.Panels {
		panel = max(panel, textStyle(fontSize, false).Width(title)*slack)
	}
	width = max(b.labelWidth()+panel*vg.Length(len(b.Panels)), 560)
	return b.Title, width, rowHeight * vg.Length(len(b.Rows)+1)
}

func (b Bars) draw(c draw.Canvas) error {
	left := c.Min.X + b.labelWidth()
	panelWidth := (c.Max.X - left) / vg.Length(len(b.Panels))
	middle := func(row int) vg.Length { return c.Max.Y - rowHeight*(vg.Length(row)+1.5) }
	for i, row := range b.Rows {
		c.FillText(textStyle(fontSize, row.Name.Ours()), vg.Point{X: c.Min.X, Y: middle(i)}, row.Label)
	}
	for panel, title := range b.Panels {
		x := left + panelWidth*vg.Length(panel)
		c.FillText(textStyle(fontSize, false), vg.Point{X: x, Y: middle(-1)}, title)
		longest := math.SmallestNonzeroFloat64
		for _, row := range b.Rows {
			if row.Values[panel] > longest {
				longest = row.Values[panel]
			}
		}
		for i, row := range b.Rows {
			value, y := row.Values[panel], middle(i)
			if math.IsNaN(value) {
				continue
			}
			end := x + (panelWidth-valueWidth)*vg.Length(max(value, 0)/longest)
			c.SetColor(colour(row.Name))
			c.Fill(vg.Rectangle{Min: vg.Point{X: x, Y: y - 6}, Max: vg.Point{X: end, Y: y + 6}}.Path())
			c.FillText(textStyle(fontSize, row.Name.Ours()), vg.Point{X: end + 3, Y: y}, Number(value))
		}
	}
	return nil
}
