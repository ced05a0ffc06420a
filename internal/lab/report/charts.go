package report

import (
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"

	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
)

// Dots gives each label a row, with a dot at its mean and a bar over its interval.
type Dots struct {
	Title, XLabel, YLabel string
	Rows                  []Dot
}

// Dot is a row of Dots. A mean that is NaN leaves the row empty.
type Dot struct {
	Label string
	stats.Interval
}

// Add appends a row, below the others.
func (d *Dots) Add(label string, i stats.Interval) { d.Rows = append(d.Rows, Dot{label, i}) }

// AddBar appends a row whose bar runs from zero to the value.
func (d *Dots) AddBar(label string, v float64) {
	d.Add(label, stats.Interval{Mean: v, Low: min(v, 0), High: max(v, 0)})
}

func (d *Dots) title() string    { return d.Title }
func (d *Dots) legend() []string { return nil }

func (d *Dots) layout() (*plot.Plot, vg.Length, error) {
	const rowHeight, axisHeight = 14, 52
	p := newPlot(d.XLabel, d.YLabel)
	var ticks plot.ConstantTicks
	for i, row := range d.Rows {
		y := float64(len(d.Rows) - i)
		ticks = append(ticks, plot.Tick{Value: y, Label: row.Label})
		if math.IsNaN(row.Mean) {
			continue
		}
		bar, err := stroke(plotter.XYs{{X: row.Low, Y: y}, {X: row.High, Y: y}}, row.Label)
		if err != nil {
			return nil, 0, err
		}
		dot, err := marker(plotter.XYs{{X: row.Mean, Y: y}}, row.Label, 3.2)
		if err != nil {
			return nil, 0, err
		}
		p.Add(bar, dot)
	}
	pad(&p.X)
	p.Y.Min, p.Y.Max, p.Y.Tick.Marker = 0.5, float64(len(d.Rows))+0.5, ticks
	return p, vg.Length(axisHeight + rowHeight*max(len(d.Rows), 4)), nil
}

// Lines draws series of points. A series of one point is a dot.
type Lines struct {
	Title, XLabel, YLabel string
	// XTicks ascend, and replace the numbers on the horizontal axis.
	XTicks []Tick
	// Diagonal adds the dashed line y = x from 0 to 1.
	Diagonal bool
	// FromZero has the vertical axis include zero, so that a gap looks as large as it is.
	FromZero bool
	// Dashed names the series that may lie on another, which must show through.
	Dashed []string
	Series []Series
}

// Series is a policy's line. Points that are NaN are left out.
type Series struct {
	Label  string
	Points plotter.XYs
}

// Add appends a point to the series of that label, starting it if need be.
func (l *Lines) Add(label string, x, y float64) {
	i := slices.IndexFunc(l.Series, func(s Series) bool { return s.Label == label })
	if i < 0 {
		i, l.Series = len(l.Series), append(l.Series, Series{Label: label})
	}
	if !math.IsNaN(x) && !math.IsNaN(y) {
		l.Series[i].Points = append(l.Series[i].Points, plotter.XY{X: x, Y: y})
	}
}

func (l *Lines) title() string { return l.Title }

func (l *Lines) legend() (labels []string) {
	for _, s := range l.Series {
		labels = append(labels, s.Label)
	}
	return labels
}

func (l *Lines) layout() (*plot.Plot, vg.Length, error) {
	const height, mostMarked = 220, 12
	p := newPlot(l.XLabel, l.YLabel)
	if l.Diagonal {
		p.Add(&plotter.Line{XYs: plotter.XYs{{}, {X: 1, Y: 1}}, LineStyle: dashed})
	}
	for _, s := range l.Series {
		if len(s.Points) == 0 {
			continue
		}
		line, err := stroke(s.Points, s.Label)
		if err != nil {
			return nil, 0, err
		}
		if i := slices.Index(l.Dashed, s.Label); i >= 0 {
			line.Dashes = []vg.Length{vg.Length(2 + 2*i), 4}
		}
		p.Add(line)
		if len(s.Points) <= mostMarked {
			radius := vg.Length(2.2)
			if len(s.Points) == 1 {
				radius = 3.6
			}
			dots, err := marker(s.Points, s.Label, radius)
			if err != nil {
				return nil, 0, err
			}
			p.Add(dots)
		}
	}
	if l.FromZero {
		p.Y.Min = min(p.Y.Min, 0)
	}
	pad(&p.X)
	pad(&p.Y)
	if len(l.XTicks) > 0 {
		p.X.Tick.Marker = spaced(l.XTicks)
	}
	return p, height, nil
}
