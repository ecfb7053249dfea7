package report

import (
	"bytes"
	"image/color"
	"regexp"

	xfont "golang.org/x/image/font"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/shardlru/shardlru/bench/internal/contender"
)

// A Chart is [Bars], [Curves] or a [Stack].
type Chart interface {
	layout() (title string, width, height vg.Length)
	draw(draw.Canvas) error
}

const (
	margin      vg.Length = 12
	titleHeight vg.Length = 26
	titleSize   vg.Length = 13
	fontSize    vg.Length = 10
)

// colours gives our caches strong colours and the peers pale ones.
var colours = map[contender.Name]uint32{
	contender.LRU:       0x0b5cd6,
	contender.LRUK:      0x7a1fc2,
	contender.TwoQueue:  0x00875a,
	contender.Adaptive:  0xe03616,
	contender.GolangLRU: 0x9db4d0,
	contender.Phuslu:    0x93c9c9,
	contender.FreeLRU:   0xbcb0d9,
	contender.Otter:     0xd4b06a,
	contender.Theine:    0xa3c48f,
	contender.Ristretto: 0xd9a9bb,
	contender.S3FIFO:    0x8c6d4f,
	contender.ARC:       0xd97fd0,
	contender.Xsync:     0xcfcfcf,
}

// colour returns a cache's colour, or dark grey for anything else.
func colour(name contender.Name) color.Color {
	rgb, ok := colours[name]
	if !ok {
		rgb = 0x555555
	}
	return color.RGBA{R: uint8(rgb >> 16), G: uint8(rgb >> 8), B: uint8(rgb), A: 0xff}
}

func textStyle(size vg.Length, bold bool) text.Style {
	f := font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
	if bold {
		f.Weight = xfont.WeightBold
	}
	return text.Style{Color: color.Black, Font: f, YAlign: text.YCenter, Handler: plot.DefaultTextHandler}
}

var defaultStyles = regexp.MustCompile(`font-family:[^;]*;|font-(variant|weight|style):(normal|none);`)

// render draws on white, so that a chart also reads on a dark page.
func render(chart Chart) ([]byte, error) {
	title, width, height := chart.layout()
	svg := vgsvg.New(width+2*margin, height+titleHeight+2*margin)
	c := draw.New(svg)
	c.SetColor(color.White)
	c.Fill(c.Path())
	c = draw.Crop(c, margin, -margin, margin, -margin)
	c.FillText(textStyle(titleSize, true), vg.Point{X: c.Min.X, Y: c.Max.Y - 7}, printable(title))
	if err := chart.draw(draw.Crop(c, 0, 0, 0, -titleHeight)); err != nil {
		return nil, err
	}
	var out bytes.Buffer
	if _, err := svg.WriteTo(&out); err != nil {
		return nil, err
	}
	// Naming the font once halves the file. The fallbacks have the same metrics.
	small := defaultStyles.ReplaceAll(out.Bytes(), nil)
	return bytes.Replace(small, []byte("<svg "), []byte(`<svg font-family="Liberation Sans,Arial,Helvetica,sans-serif" `), 1), nil
}
