package plan

import (
	"math"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// The series of each chart. The report's palette has their colours.
const (
	oursLabel    = "scion-proxy"
	lruLabel     = "nginx (LRU)"
	ceilingLabel = "ceiling (a cache of any size)"
)

// Page returns the plan as HTML that needs no other file, with the whole curves.
func (p *Plan) Page() ([]byte, error) {
	words := p.words()
	page := &report.Report{Title: "Cache plan", Subtitle: words.traffic}

	section := page.Section("what-to-run", "What to run")
	for _, warning := range words.warnings {
		section.Note(warning)
	}
	section.Lead(words.enough)
	section.Command(words.command)
	section.Text("Put your own origin's URL in the command. " + words.outcome)

	section = page.Section("sizes", "What each size saves")
	section.Text(words.ceiling)
	var charts []report.Chart
	for _, m := range p.shown() {
		charts = append(charts, p.chart(m))
	}
	section.Figure("The share of the cacheable traffic that the origin is spared, from a cold start. Higher is better.", charts...)
	p.addTable(section)

	section = page.Section("assumptions", "Assumptions")
	for _, assumption := range words.assumptions {
		section.Text(assumption)
	}
	section.Text("Made by replayer " + cli.Version() + ".")
	return page.Page()
}

func (p *Plan) chart(m measure) report.Chart {
	title := strings.ToUpper(m.String()[:1]) + m.String()[1:]
	chart := &report.Lines{Title: title, XLabel: "Size of the cache (logarithmic)", YLabel: title + " saved, %", FromZero: true, Dashed: []string{ceilingLabel}}
	ceiling := savedBy(p.ceiling.All)
	for _, at := range p.points {
		x := math.Log2(float64(at.size))
		chart.XTicks = append(chart.XTicks, report.Tick{At: x, Label: cli.Size(at.size).String()})
		chart.Add(ceilingLabel, x, 100*ceiling[m])
		chart.Add(lruLabel, x, 100*at.lru[m])
		chart.Add(oursLabel, x, 100*at.ours[m])
	}
	return chart
}

func (p *Plan) addTable(section *report.Section) {
	columns := []string{"Size", "In"}
	for _, m := range p.shown() {
		columns = append(columns, oursLabel+": "+m.String(), "nginx: "+m.String())
	}
	table := section.Table("", "The same figures.", append(columns, "Advice")...)
	for _, at := range p.points {
		row := []report.Cell{report.Text(cli.Size(at.size).String()), report.Text(p.tier(at))}
		for _, m := range p.shown() {
			row = append(row, share(at.ours[m], at.oursEstimated), share(at.lru[m], at.lruEstimated))
		}
		var remarks []string
		if p.isAdvised(at) {
			remarks = append(remarks, "run this")
		}
		if at.size == p.advice.enough && !p.log.tooShort() {
			remarks = append(remarks, "more stops helping")
		}
		table.Add(append(row, report.Text(strings.Join(remarks, "; ")))...)
	}
}

func share(value float64, estimated bool) report.Cell {
	cell := report.Percent(value)
	cell.Text = estimateMark(estimated) + cell.Text
	return cell
}
