package eval

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/lab/eval/tracking"
	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
	"github.com/scion-cache/scion-proxy/selector"
)

const (
	mostSplices = 4
	// partWindows is the most that a trace gives to a splice.
	partWindows = 10
	// leastWindows is the shortest splice on which a rule has time to react.
	leastWindows = 3
)

// splices holds the cases of both directions.
type splices struct {
	down, up []*train.Case
}

func (p splices) all() []*train.Case { return slices.Concat(p.down, p.up) }

// splice pairs the traces of the largest objects with those of the smallest.
func (s *study) splice(ctx context.Context) (splices, error) {
	ranked := slices.Clone(s.traces)
	slices.SortStableFunc(ranked, func(a, b train.Group) int {
		return cmp.Compare(a.Cases[0].Fingerprints[0].P90, b.Cases[0].Fingerprints[0].P90)
	})
	window := int64(s.lab.Window)
	var down, up []*trace.Trace
	for i := range len(ranked) / 2 {
		small, large := ranked[i].Cases[0], ranked[len(ranked)-1-i].Cases[0]
		if len(down) == mostSplices || (small.Summary.Requests+large.Summary.Requests)/leastWindows < window {
			continue
		}
		a, b := large.Trace.Head(partWindows*window), small.Trace.Head(partWindows*window)
		down, up = append(down, trace.Splice(a.Name+" → "+b.Name, a, b)), append(up, trace.Splice(b.Name+" → "+a.Name, b, a))
	}
	var p splices
	var err error
	if p.down, err = s.lab.Cases(ctx, down, s.Capacities); err == nil {
		p.up, err = s.lab.Cases(ctx, up, s.Capacities)
	}
	return p, err
}

// spliceRow is a policy's outcomes.
type spliceRow struct {
	name    string
	outcome func(*train.Case) outcome
}

func (r spliceRow) mean(cases []*train.Case, part func(outcome) float64) float64 {
	return stats.Mean(each(cases, func(c *train.Case) float64 { return part(r.outcome(c)) }))
}

func (s *study) simulateSplices(ctx context.Context, cases []*train.Case) (rows []spliceRow, err error) {
	cold := selector.Config{Mode: selector.P90, Window: s.lab.Window, ColdSwitch: true}
	entrants := []train.Entrant{s.entrant(p90, train.OMR), train.Enter(coldLabel(p90), sim.Selector(p90, cold), train.OMR.Objective)}
	for _, name := range append(slices.Clone(allExperts), adaptive) {
		entrants = append(entrants, s.entrant(name, train.OMR))
		rows = append(rows, spliceRow{name, func(c *train.Case) outcome {
			result := c.Result(label(name, train.OMR))
			return outcome{result.Cacheable.OMR(), math.NaN(), math.NaN(), float64(result.Switches)}
		}})
	}
	if err := s.lab.Simulate(ctx, "spliced traces", cases, entrants...); err != nil {
		return nil, err
	}
	rows = append(rows, spliceRow{p90, func(c *train.Case) outcome {
		_, modelled := thresholdRule.play(c)
		warm := c.Result(p90)
		return outcome{warm.Cacheable.OMR(), c.Result(coldLabel(p90)).Cacheable.OMR(), modelled, float64(warm.Switches)}
	}})
	for _, r := range trackingRules {
		err := s.lab.Simulate(ctx, r.name+" on spliced traces", r.switching(cases), r.entrant(r.name, false), r.entrant(coldLabel(r.name), true))
		if err != nil {
			return nil, err
		}
		rows = append(rows, spliceRow{r.name, r.outcome})
	}
	return rows, nil
}

func (s *study) spliced(ctx context.Context) error {
	p, err := s.splice(ctx)
	if err != nil {
		return err
	}
	if len(p.down) == 0 {
		s.leftOut.add("spliced traces", fmt.Sprintf("at least 2 traces that together fill %d windows", leastWindows))
		return nil
	}
	section := s.report.Section("spliced", "Spliced traces")
	rows, err := s.simulateSplices(ctx, p.all())
	if err != nil {
		return err
	}
	section.Text(fmt.Sprintf("The traces with the largest objects are joined to those with the smallest, in both directions: %s, "+
		"of up to %s requests from each trace. The objective is the object miss ratio.",
		plural(len(byTrace.Split(p.all())), "splice"), humanize.Comma(partWindows*int64(s.lab.Window))))
	section.Text(fmt.Sprintf("The threshold rule is p90. It, epsilon-greedy (%v), hedge, exp3 and fixed-share (%v) start on gdsf and choose for each window from those before; "+
		"the oracle sees all windows. In the paper's model a window goes as it did in the chosen expert's own run, and a switch adds %v to its miss ratio. "+
		"The same choices are also simulated, with warm switches that keep the objects, as the proxy's do, and with cold ones that drop them.",
		tracking.Exploration, tracking.Share, tracking.SwitchCost))
	showSplices(section, p, rows)
	return nil
}

func showSplices(section *report.Section, p splices, rows []spliceRow) {
	warm := func(o outcome) float64 { return o.warm }
	all := p.all()
	slices.SortStableFunc(rows, func(a, b spliceRow) int { return cmp.Compare(a.mean(all, warm), b.mean(all, warm)) })

	var charts []report.Chart
	for _, direction := range []train.Group{{Name: "Large objects, then small", Cases: p.down}, {Name: "Small objects, then large", Cases: p.up}} {
		chart := &report.Dots{Title: direction.Name, XLabel: "Mean object regret", YLabel: "Policy"}
		for _, row := range rows {
			chart.Add(row.name, stats.Bootstrap(each(direction.Cases, func(c *train.Case) float64 { return row.outcome(c).warm - againstRivals(train.OMR).Best(c) })))
		}
		charts = append(charts, chart)
	}
	section.Figure("Regret with warm switches against the best of the six experts and LRU, with 95% bootstrap intervals.", charts...)

	table := section.Table("spliced", "Mean object miss ratios. The first three columns have warm switches.",
		"Policy", "Large then small", "Small then large", "Both", "Both, cold", "Both, paper model", "Mean switches")
	for _, row := range rows {
		table.Add(report.Policy(row.name), report.Ratio(row.mean(p.down, warm)), report.Ratio(row.mean(p.up, warm)), report.Ratio(row.mean(all, warm)),
			report.Ratio(row.mean(all, func(o outcome) float64 { return o.cold })), report.Ratio(row.mean(all, func(o outcome) float64 { return o.modelled })),
			report.Number(row.mean(all, func(o outcome) float64 { return o.switches }), 1))
	}
	runs := section.Table("spliced-runs", "Every splice, capacity and policy is in", "Splice", "Capacity", "Policy", "Warm", "Cold", "Paper model", "Switches")
	runs.FileOnly = true
	for _, c := range all {
		for _, row := range rows {
			o := row.outcome(c)
			runs.Add(report.Text(c.Name()), report.Text(c.Size()), report.Policy(row.name), report.Ratio(o.warm), report.Ratio(o.cold), report.Ratio(o.modelled), report.Count(int(o.switches)))
		}
	}
}
