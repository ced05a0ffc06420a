package eval

import (
	"context"
	"fmt"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
	"github.com/scion-cache/scion-proxy/selector"
)

func (s *study) selectors(ctx context.Context) error {
	section := s.report.Section("selectors", "Selectors")
	section.Text("Regret is a policy's miss ratio less that of the best fixed policy for the same case, in hindsight, among the paper's six experts and LRU. " +
		"Below zero beats them all. Each policy aims at the objective that it is judged on, if it can. " +
		"\"Chosen once\" is the paper's protocol: decide from the first window, and run that expert from the first request. " +
		"The proxy instead starts on a fallback and decides after every window. " + s.describeModels())
	if err := s.chooseOnceByP90(ctx); err != nil {
		return err
	}
	s.regrets(section)
	s.accuracy(section)
	s.fallbacks(section)
	s.calibration(section)
	s.weights(section)
	return nil
}

// chooseOnceByP90 applies the proxy's own rule, which is exact at the threshold
// where a fingerprint's percentile is not.
func (s *study) chooseOnceByP90(ctx context.Context) error {
	s.p90Choices = map[*train.Case]selector.Decision{}
	for _, c := range s.cases {
		first, err := c.FirstRequests(ctx, s.lab.Window)
		if err != nil {
			return err
		}
		config := selector.Config{Capacity: c.Bytes, Mode: selector.P90, Window: s.lab.Window}
		if s.p90Choices[c], err = selector.ChooseOnce(config, slices.Values(first)); err != nil {
			return err
		}
	}
	return nil
}

// regretRow is a policy's regret on each case.
type regretRow struct {
	label             string
	regrets, switches []float64
}

func (s *study) regretRows(aim train.Objective) (rows []regretRow) {
	yardstick := againstRivals(aim)
	once := map[string]func(*train.Case) selector.Decision{
		p90:    s.p90Choice,
		linear: s.models[aim].First,
	}
	for _, name := range runnable {
		run := label(name, aim)
		rows = append(rows, regretRow{name, yardstick.Regrets(s.cases, run), switches(s.cases, run)})
		if decide := once[name]; decide != nil {
			rows = append(rows, regretRow{name + " (chosen once)", yardstick.ChosenOnce(s.cases, decide).Regrets, []float64{0}})
		}
	}
	return rows
}

// headline is the table that the command prints. Each row is one run, so that
// its two regrets can be had together.
func (s *study) headline() string {
	table := &report.Table{Columns: []string{"Policy", "Mean object regret", "Worst object regret", "Mean byte regret", "Worst byte regret"}}
	add := func(name string, regrets func(train.Yardstick) []float64) {
		objects, bytes := stats.RiskOf(regrets(againstRivals(train.OMR))), stats.RiskOf(regrets(againstRivals(train.BMR)))
		table.Add(report.Policy(name), report.Ratio(objects.Mean), report.Ratio(objects.Worst), report.Ratio(bytes.Mean), report.Ratio(bytes.Worst))
	}
	for _, run := range append(labels(runnable...), label(adaptive, train.Balanced)) {
		add(run, func(y train.Yardstick) []float64 { return y.Regrets(s.cases, run) })
	}
	add("p90 (chosen once)", func(y train.Yardstick) []float64 { return y.ChosenOnce(s.cases, s.p90Choice).Regrets })
	for _, aim := range aims {
		add(fmt.Sprintf("linear (%s, chosen once)", aim), func(y train.Yardstick) []float64 { return y.ChosenOnce(s.cases, s.models[aim].First).Regrets })
	}
	return "Regret is a miss ratio less that of the best of LRU and the paper's six experts, so lower is better.\n" +
		"Each row is one setting; (omr), (bmr) or (balanced) is its --objective.\n\n" + table.Markdown()
}

func (s *study) p90Choice(c *train.Case) selector.Decision { return s.p90Choices[c] }

func (s *study) regrets(section *report.Section) {
	var charts []report.Chart
	for _, aim := range aims {
		chart := &report.Dots{Title: title(aim), XLabel: "Mean " + noun(aim) + " regret", YLabel: "Policy"}
		for _, row := range s.regretRows(aim) {
			chart.Add(row.label, stats.Bootstrap(row.regrets))
		}
		charts = append(charts, chart)
	}
	section.Figure("Mean regret, with 95% bootstrap intervals.", charts...)
	for _, aim := range aims {
		table := section.Table("regret-"+aim.String(), title(aim)+": regret over the cases. CVaR90 is the mean of the worst tenth.",
			"Policy", "Mean", "p90", "CVaR90", "Worst", "Mean switches", "Most switches")
		for _, row := range s.regretRows(aim) {
			risk := stats.RiskOf(row.regrets)
			table.Add(report.Policy(row.label), report.Interval(stats.Bootstrap(row.regrets)), report.Ratio(risk.P90), report.Ratio(risk.CVaR90),
				report.Ratio(risk.Worst), report.Number(stats.Mean(row.switches), 1), report.Count(int(slices.Max(row.switches))))
		}
	}
}

func (s *study) accuracy(section *report.Section) {
	section.Heading("Accuracy of linear")
	table := section.Table("accuracy", "Chosen once. A choice is right if it ties with the best of the six experts, which regret is measured against here. "+
		"On a flat case all six tie.", "Objective", "Cases", "Count", "Accuracy", "Mean regret", "p90", "CVaR90", "Worst", "Fell back")
	for _, objective := range slices.Backward(alphas) {
		yardstick := s.recipe(objective).Yardstick()
		subsets := []train.Group{{Name: "all", Cases: s.cases}}
		if notFlat := yardstick.NotFlat(s.cases); len(notFlat) < len(s.cases) {
			subsets = append(subsets, train.Group{Name: "not flat", Cases: notFlat})
		}
		for _, subset := range subsets {
			score := yardstick.ChosenOnce(subset.Cases, s.models[objective].First)
			risk := stats.RiskOf(score.Regrets)
			table.Add(report.Text(objective.String()), report.Text(subset.Name), report.Count(len(subset.Cases)), report.Percent(score.Accuracy),
				report.Ratio(risk.Mean), report.Ratio(risk.P90), report.Ratio(risk.CVaR90), report.Ratio(risk.Worst), report.Percent(score.FellBack))
		}
	}
}

func (s *study) fallbacks(section *report.Section) {
	section.Heading("Fallbacks")
	section.Text("A model falls back when its confidence is under the threshold, or the fingerprint is far outside its training range. " +
		"One that weighs bytes also passes over s3fifo in its blind spot: when most bytes are in objects too large for it to store.")
	table := section.Table("fallbacks", "Windows after which linear, run as the proxy runs it, set its favourite aside. A trace shorter than a window has none.",
		"Objective", "Family", "Windows", "Low confidence", "Out of range", "Blind spot", "Fell back")
	add := func(objective train.Objective, group train.Group) {
		f := s.models[objective].Fallbacks(group.Cases)
		table.Add(report.Text(objective.String()), report.Text(group.Name), report.Count(f.Windows),
			report.Count(f.LowConfidence), report.Count(f.OutOfRange), report.Count(f.BlindSpot), report.Percent(f.Share()))
	}
	for _, objective := range slices.Backward(alphas) {
		add(objective, train.Group{Name: "(all)", Cases: s.cases})
	}
	if families := byFamily.Split(s.cases); len(families) > 1 {
		for _, aim := range aims {
			for _, family := range families {
				add(aim, family)
			}
		}
	}
}

// forecasts pairs the confidence in each first window's favourite, fallback or
// not, with whether that expert was the best.
func (s *study) forecasts(aim train.Objective) (forecasts []stats.Forecast) {
	yardstick := s.recipe(aim).Yardstick()
	for _, c := range yardstick.NotFlat(s.cases) {
		decision := s.models[aim].First(c)
		experts := s.models[aim][c].Experts
		favourite := experts[slices.IndexFunc(experts, func(e string) bool { return decision.Probabilities[e] == decision.Confidence })]
		forecasts = append(forecasts, stats.Forecast{Confidence: decision.Confidence, Right: c.Loss(favourite, aim)-yardstick.Best(c) <= train.Tie})
	}
	return forecasts
}

func (s *study) calibration(section *report.Section) {
	if !s.canTrain("calibration") {
		return
	}
	section.Heading("Calibration")
	var charts []report.Chart
	var calibrations []stats.Calibration
	for _, aim := range aims {
		calibration := stats.Calibrate(s.forecasts(aim))
		chart := &report.Lines{Title: title(aim), XLabel: "Confidence in the favourite", YLabel: "Share of cases it won", Diagonal: true}
		for _, bin := range calibration.Bins {
			chart.Add(linear, bin.Confidence, bin.Accuracy)
		}
		charts, calibrations = append(charts, chart), append(calibrations, calibration)
	}
	section.Figure("First windows of the cases that are not flat, in tenths of confidence. Below the diagonal the model is too sure.", charts...)
	errors := section.Table("calibration", "Expected calibration error and Brier score of the favourite's probability. Lower is better.", "Objective", "ECE", "Brier")
	bins := section.Table("calibration-bins", "The points of the figure.", "Objective", "From", "To", "Cases", "Mean confidence", "Accuracy")
	bins.Folded = true
	for i, c := range calibrations {
		objective := report.Text(aims[i].String())
		errors.Add(objective, report.Number(c.ECE, 3), report.Number(c.Brier, 3))
		for _, bin := range c.Bins {
			bins.Add(objective, report.Number(bin.Low, 1), report.Number(bin.High, 1), report.Count(bin.Count), report.Number(bin.Confidence, 3), report.Number(bin.Accuracy, 3))
		}
	}
}

func (s *study) weights(section *report.Section) {
	section.Heading("Weights")
	origin := "the built-in model"
	if s.trained {
		origin = "a model trained on all the traces"
	}
	for _, aim := range aims {
		model := s.wholeModel(aim)
		caption := fmt.Sprintf("%s: the weights on standardised features of %s. Its fallback is %s.", title(aim), origin, model.Fallback)
		table := section.Table("weights-"+aim.String(), caption, slices.Concat([]string{"Expert"}, model.Features, []string{"Bias"})...)
		for e, expert := range model.Experts {
			row := []report.Cell{report.Policy(expert)}
			for _, weight := range model.Weights[e] {
				row = append(row, report.Number(weight, 2))
			}
			table.Add(append(row, report.Number(model.Bias[e], 2))...)
		}
	}
}
