package report

import (
	"html/template"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Figure is one or more charts under a caption. Titles and the legend are set
// in HTML, outside the drawing, so that they can never cover the data.
type Figure struct {
	Caption string
	Charts  []Chart
}

// Chart is a Dots or a Lines.
type Chart interface {
	// layout returns the plot and its height.
	layout() (*plot.Plot, vg.Length, error)
	title() string
	legend() []string
}

// Panel is a drawn chart.
type Panel struct {
	Title string
	SVG   template.HTML
}

// Panels draws the charts.
func (f *Figure) Panels() ([]Panel, error) {
	var panels []Panel
	for _, chart := range f.Charts {
		p, height, err := chart.layout()
		if err != nil {
			return nil, err
		}
		svg, err := inlineSVG(p, height)
		if err != nil {
			return nil, err
		}
		panels = append(panels, Panel{chart.title(), svg})
	}
	return panels, nil
}

// Legend lists each series of the charts once.
func (f *Figure) Legend() []Cell {
	var legend []Cell
	for _, chart := range f.Charts {
		for _, name := range chart.legend() {
			if !slices.ContainsFunc(legend, func(c Cell) bool { return c.Text == name }) {
				legend = append(legend, Policy(name))
			}
		}
	}
	return legend
}

var (
	sans      = font.Font{Typeface: "Liberation", Variant: "Sans", Size: 9.5}
	gridShade = color.Gray{Y: 0xd4}
	axisShade = color.Gray{Y: 0x80}
	dashed    = draw.LineStyle{Color: axisShade, Width: 0.8, Dashes: []vg.Length{3, 3}}
)

func newPlot(xLabel, yLabel string) *plot.Plot {
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = xLabel, yLabel
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = sans, sans
		axis.Label.Padding = 5
		axis.Color, axis.Tick.Color = axisShade, axisShade
		axis.Tick.Length = 4
		axis.Tick.Marker = plot.TickerFunc(roundTicks)
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = gridShade, gridShade
	p.Add(grid)
	return p
}

// roundTicks marks up to seven multiples of 1, 2 or 5 times a power of ten.
// The library's own choice often labels only two values of a narrow range.
func roundTicks(low, high float64) []plot.Tick {
	power := math.Pow(10, math.Floor(math.Log10((high-low)/6)))
	step := power
	for _, factor := range []float64{2, 5, 10} {
		if (high-low)/step > 6.5 {
			step = factor * power
		}
	}
	decimals := max(0, int(-math.Floor(math.Log10(step)+1e-9)))
	var ticks []plot.Tick
	for n := math.Ceil(low / step); n*step <= high; n++ {
		ticks = append(ticks, plot.Tick{Value: n * step, Label: rounded(n*step, decimals)})
	}
	return ticks
}

// pad leaves a margin round the data, and gives a range to data that has none.
func pad(axis *plot.Axis) {
	if axis.Min > axis.Max {
		axis.Min, axis.Max = 0, 1
	}
	margin := max((axis.Max-axis.Min)*0.04, 0.0005)
	axis.Min, axis.Max = axis.Min-margin, axis.Max+margin
}

func marker(points plotter.XYs, label string, radius vg.Length) (*plotter.Scatter, error) {
	scatter, err := plotter.NewScatter(points)
	if err == nil {
		scatter.GlyphStyle = draw.GlyphStyle{Color: colourOf(label), Radius: radius, Shape: draw.CircleGlyph{}}
	}
	return scatter, err
}

func stroke(points plotter.XYs, label string) (*plotter.Line, error) {
	line, err := plotter.NewLine(points)
	if err == nil {
		line.Color, line.Width = colourOf(label), 1.4
	}
	return line, err
}

// Tick is a labelled place on an axis.
type Tick struct {
	At    float64
	Label string
}

// spaced drops the labels that would touch the one before. Ticks ascend.
func spaced(ticks []Tick) plot.ConstantTicks {
	span := ticks[len(ticks)-1].At - ticks[0].At
	var kept []plot.Tick
	for _, t := range ticks {
		if len(kept) == 0 || t.At-kept[len(kept)-1].Value > span/7 {
			kept = append(kept, plot.Tick{Value: t.At, Label: t.Label})
		}
	}
	return kept
}
