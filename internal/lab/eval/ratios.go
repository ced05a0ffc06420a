package eval

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
)

// featured are the policies in charts that have no room for all.
var featured = []string{lru, gdsf, s3fifo, "sieve", "density", "gdsf-memory", p90, linear, adaptive}

// mostCurves bounds the traces and families that get charts of their own.
const mostCurves = 6

func (s *study) missRatios(ctx context.Context) error {
	section := s.report.Section("miss-ratios", "Miss ratios")
	section.Text("A case is one trace at one capacity. The object miss ratio (OMR) and the byte miss ratio (BMR) count only requests " +
		"that fit the cache, as in the paper, unless marked \"all\". Lower is better. A name in brackets is the objective that the policy aims at. " +
		"p90 is the paper's SCION-P90 and linear its AUTO; selectors run as the proxy runs them. " + s.describeModels())
	means(section, "miss-ratios", s.cases, labels(runnable...))
	s.families(section)
	s.wins(section)
	s.curves(section)
	return s.baselines(ctx, section)
}

func (s *study) describeModels() string {
	if s.trained {
		return fmt.Sprintf("On each case, linear uses a model trained without that case's %s.", s.HoldOut)
	}
	return "With so few traces, linear uses the built-in models."
}

// means adds the figure and the table of the runs' mean miss ratios.
func means(section *report.Section, name string, cases []*train.Case, runs []string) {
	runs = slices.Clone(runs)
	var charts []report.Chart
	for _, aim := range slices.Backward(aims) {
		slices.SortStableFunc(runs, func(a, b string) int { return cmp.Compare(meanLoss(cases, a, aim), meanLoss(cases, b, aim)) })
		chart := &report.Dots{Title: title(aim), XLabel: "Mean " + noun(aim) + " miss ratio", YLabel: "Policy"}
		for _, run := range runs {
			chart.Add(run, stats.Bootstrap(losses(cases, run, aim)))
		}
		charts = slices.Insert(charts, 0, report.Chart(chart))
	}
	section.Figure(fmt.Sprintf("Means over %s, with 95%% bootstrap intervals.", plural(len(cases), "case")), charts...)
	table := section.Table(name, "The same means, and the regret: the difference, case by case, from the best of the paper's six experts and LRU. "+
		"Cases differ far more than policies do, so its intervals are the ones to compare.",
		"Policy", "OMR", "BMR", "Object regret", "Byte regret", "OMR all", "BMR all")
	for _, run := range runs {
		table.Add(report.Policy(run),
			report.Interval(stats.Bootstrap(losses(cases, run, train.OMR))), report.Interval(stats.Bootstrap(losses(cases, run, train.BMR))),
			report.Interval(stats.Bootstrap(againstRivals(train.OMR).Regrets(cases, run))), report.Interval(stats.Bootstrap(againstRivals(train.BMR).Regrets(cases, run))),
			report.Ratio(meanOverAll(cases, run, train.OMR)), report.Ratio(meanOverAll(cases, run, train.BMR)))
	}
}

func differences(cases []*train.Case, run, other string, aim train.Objective) []float64 {
	return each(cases, func(c *train.Case) float64 { return aim.Loss(c.Result(run)) - aim.Loss(c.Result(other)) })
}

func (s *study) families(section *report.Section) {
	families := byFamily.Split(s.cases)
	if len(families) < 2 {
		s.leftOut.add("miss ratios by family", "at least 2 families")
		return
	}
	section.Heading("By family")
	var charts []report.Chart
	for _, family := range families[:min(len(families), mostCurves)] {
		chart := &report.Dots{Title: family.Name, XLabel: "Mean object miss ratio", YLabel: "Policy"}
		for _, name := range featured {
			chart.Add(name, stats.Bootstrap(losses(family.Cases, label(name, train.OMR), train.OMR)))
		}
		charts = append(charts, chart)
	}
	section.Figure("A family is the part of a trace's name before its first hyphen. Policies that can aim at an objective aim at objects.", charts...)
	table := section.Table("families", "Every policy in every family.", "Family", "Cases", "Policy", "OMR", "BMR")
	table.Folded = true
	for _, family := range families {
		for _, run := range labels(runnable...) {
			table.Add(report.Text(family.Name), report.Count(len(family.Cases)), report.Policy(run),
				report.Interval(stats.Bootstrap(losses(family.Cases, run, train.OMR))), report.Interval(stats.Bootstrap(losses(family.Cases, run, train.BMR))))
		}
	}
}

// record counts the cases on which a run is better than another, ties and is worse.
func record(cases []*train.Case, run, other string, aim train.Objective) (better, tied, worse int) {
	for _, d := range differences(cases, run, other, aim) {
		switch {
		case d < -train.Tie:
			better++
		case d > train.Tie:
			worse++
		default:
			tied++
		}
	}
	return better, tied, worse
}

func (s *study) wins(section *report.Section) {
	section.Heading("Wins")
	section.Text("A policy wins a case if it ties with or beats the best of the paper's six experts and LRU. " +
		"Flat cases, on which those seven tie, are left out. Each policy aims at the objective that it is judged on, if it can.")
	wins := section.Table("wins", "Cases won.", "Policy", "Object wins", "Object cases", "Byte wins", "Byte cases")
	for _, name := range runnable {
		row := []report.Cell{report.Policy(name)}
		for _, aim := range aims {
			yardstick := againstRivals(aim)
			regrets := yardstick.Regrets(yardstick.NotFlat(s.cases), label(name, aim))
			row = append(row, report.Count(countAtMost(regrets, train.Tie)), report.Count(len(regrets)))
		}
		wins.Add(row...)
	}
	duels := section.Table("head-to-head", "Each selector against each other policy, case by case. A difference below zero favours the selector.",
		"Objective", "Selector", "Against", "Better", "Tied", "Worse", "Mean difference")
	duels.Folded = true
	for _, aim := range aims {
		for _, name := range selectorNames {
			for _, other := range runnable {
				if other == name {
					continue
				}
				run, rival := label(name, aim), label(other, aim)
				better, tied, worse := record(s.cases, run, rival, aim)
				duels.Add(report.Text(aim.String()), report.Policy(name), report.Policy(other), report.Count(better), report.Count(tied), report.Count(worse),
					report.Interval(stats.Bootstrap(differences(s.cases, run, rival, aim))))
			}
		}
	}
}

func countAtMost(values []float64, limit float64) (n int) {
	for _, v := range values {
		if v <= limit {
			n++
		}
	}
	return n
}

func (s *study) curves(section *report.Section) {
	if len(s.Capacities) < 2 {
		s.leftOut.add("curves over capacity", "at least 2 capacities")
		return
	}
	section.Heading("Over capacity")
	charts := capacityCharts("Mean of "+plural(len(s.traces), "trace"), s.cases)
	if len(s.traces) == 1 {
		charts = capacityCharts(s.traces[0].Name, s.cases)
	} else {
		families := byFamily.Split(s.cases)
		for _, family := range families[:min(len(families), mostCurves)] {
			longest := slices.MaxFunc(byTrace.Split(family.Cases), func(a, b train.Group) int {
				return cmp.Compare(a.Cases[0].Summary.Requests, b.Cases[0].Summary.Requests)
			})
			charts = append(charts, capacityCharts(longest.Name, longest.Cases)...)
		}
	}
	section.Figure("Miss ratios against capacity, overall and on the longest trace of each family. "+
		"Each policy aims at the ratio shown, if it can. Selectors are dashed, since they often lie on an expert's line.", charts...)
	table := section.Table("capacities", "Means at each capacity.", "Capacity", "Policy", "OMR", "BMR")
	table.Folded = true
	for _, size := range bySize.Split(s.cases) {
		for _, run := range labels(runnable...) {
			table.Add(report.Text(size.Name), report.Policy(run),
				report.Ratio(meanLoss(size.Cases, run, train.OMR)), report.Ratio(meanLoss(size.Cases, run, train.BMR)))
		}
	}
}

func capacityCharts(heading string, cases []*train.Case) (charts []report.Chart) {
	// The mean logarithm orders shares and sizes alike.
	place := func(size train.Group) float64 {
		return stats.Mean(each(size.Cases, func(c *train.Case) float64 { return math.Log(float64(c.Bytes)) }))
	}
	sizes := bySize.Split(cases)
	slices.SortStableFunc(sizes, func(a, b train.Group) int { return cmp.Compare(place(a), place(b)) })
	for _, aim := range aims {
		chart := &report.Lines{Title: heading, XLabel: "Capacity (logarithmic)", YLabel: "Mean " + noun(aim) + " miss ratio", Dashed: selectorNames}
		for _, size := range sizes {
			chart.XTicks = append(chart.XTicks, report.Tick{At: place(size), Label: size.Name})
			for _, name := range featured {
				chart.Add(name, place(size), meanLoss(size.Cases, label(name, aim), aim))
			}
		}
		charts = append(charts, chart)
	}
	return charts
}
