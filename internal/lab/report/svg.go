package report

import (
	"bytes"
	"fmt"
	"html/template"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// chartWidth lets two charts share a row of the page.
const chartWidth = 390

// measuringCanvas notes the width that the layout gave to each text.
type measuringCanvas struct {
	*vgsvg.Canvas
	widths []vg.Length
}

func (c *measuringCanvas) FillString(face font.Face, at vg.Point, text string) {
	c.widths = append(c.widths, face.Width(text))
	c.Canvas.FillString(face, at, text)
}

// inlineSVG draws a plot as an element of the page. Each text is held to its
// width, or a reader's wider font would run the labels into the axes.
func inlineSVG(p *plot.Plot, height vg.Length) (template.HTML, error) {
	canvas := &measuringCanvas{Canvas: vgsvg.New(chartWidth, height)}
	p.Draw(draw.Crop(draw.New(canvas), 4, -10, 4, -6))
	var file bytes.Buffer
	if _, err := canvas.WriteTo(&file); err != nil {
		return "", err
	}
	// vgsvg escapes all text, so these are its own tags and the result is safe.
	_, element, _ := strings.Cut(file.String(), "<svg")
	parts := strings.Split(element, "<text ")
	for i, width := range canvas.widths {
		parts[i+1] = fmt.Sprintf(`textLength="%.1f" lengthAdjust="spacingAndGlyphs" %s`, width.Points(), parts[i+1])
	}
	return template.HTML("<svg" + strings.Join(parts, "<text ")), nil
}
