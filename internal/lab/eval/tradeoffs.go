package eval

import (
	"cmp"
	"context"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
)

func (s *study) tradeOffs(ctx context.Context) error {
	section := s.report.Section("trade-offs", "Trade-offs")
	s.objectsAgainstBytes(section)
	if err := s.tail(ctx, section); err != nil {
		return err
	}
	if err := s.fast(ctx, section); err != nil {
		return err
	}
	s.speeds(section)
	return nil
}

func (s *study) objectsAgainstBytes(section *report.Section) {
	section.Heading("Objects against bytes")
	chart := &report.Lines{XLabel: "Mean object miss ratio", YLabel: "Mean byte miss ratio"}
	var runs []string
	for _, name := range runnable {
		own := labels(name)
		if name == linear {
			own = nil
			for _, objective := range slices.Backward(alphas) {
				own = append(own, label(linear, objective))
			}
		}
		for _, run := range own {
			chart.Add(name, meanLoss(s.cases, run, train.OMR), meanLoss(s.cases, run, train.BMR))
		}
		runs = append(runs, own...)
	}
	section.Figure("Lower left is better. A line joins the runs of one policy under different objectives.", chart)
	table := section.Table("costs", "Mean cost: α × OMR + (1 − α) × BMR.", "Policy", "BMR", "Cost, α = 0.2", "Cost, α = 0.5", "Cost, α = 0.8", "OMR")
	for _, run := range runs {
		row := []report.Cell{report.Policy(run)}
		for _, objective := range alphas {
			row = append(row, report.Ratio(meanLoss(s.cases, run, objective)))
		}
		table.Add(row...)
	}
}

func (s *study) tail(ctx context.Context, section *report.Section) error {
	section.Heading("The worst windows")
	yardstick := s.recipe(train.Tail).Yardstick()
	runs := []string{lru, gdsf, p90, label(adaptive, train.OMR), label(linear, train.OMR)}
	var models train.Models
	if s.canTrain("a model for the worst windows") {
		var err error
		if models, err = s.holdOut(ctx, s.recipe(train.Tail)); err != nil {
			return err
		}
		runs = append(runs, label(linear, train.Tail))
		if err := s.lab.Simulate(ctx, "the tail objective", s.cases, models.Live(label(linear, train.Tail), train.Tail)); err != nil {
			return err
		}
	}
	table := section.Table("tail", "The tail is the mean OMR of the worst 5% of a run's windows, or of the worst one if it has up to twenty; "+
		"that is often the first, when the cache is cold. Regret is against the best of the six experts.",
		"Policy", "Mean tail", "Mean tail regret", "p90", "Worst")
	best := stats.Mean(each(s.cases, yardstick.Best))
	add := func(name string, regrets []float64) {
		risk := stats.RiskOf(regrets)
		table.Add(report.Policy(name), report.Ratio(best+risk.Mean), report.Ratio(risk.Mean), report.Ratio(risk.P90), report.Ratio(risk.Worst))
	}
	for _, run := range runs {
		add(run, yardstick.Regrets(s.cases, run))
	}
	add("linear (omr, chosen once)", yardstick.ChosenOnce(s.cases, s.models[train.OMR].First).Regrets)
	if s.trained {
		add("linear (tail, chosen once)", yardstick.ChosenOnce(s.cases, models.First).Regrets)
	}
	return nil
}

func (s *study) fast(ctx context.Context, section *report.Section) error {
	if !s.canTrain("AUTO-fast") {
		return nil
	}
	section.Heading("AUTO-fast")
	recipe := s.recipe(train.Weighted(0.5))
	recipe.Experts = train.FastExperts()
	models, err := s.holdOut(ctx, recipe)
	if err != nil {
		return err
	}
	const fastRun = "linear (fast)"
	if err := s.lab.Simulate(ctx, "AUTO-fast", s.cases, models.Live(fastRun, recipe.Objective)); err != nil {
		return err
	}
	table := section.Table("fast", "AUTO-fast is linear for α = 0.5 over the paper's fast set: "+series(recipe.Experts)+
		". The oracle takes the best of them for each case.", "Policy", "OMR", "BMR", "Cost, α = 0.5")
	add := func(name string, runOn func(*train.Case) string) {
		row := []report.Cell{report.Policy(name)}
		for _, objective := range []train.Objective{train.OMR, train.BMR, recipe.Objective} {
			row = append(row, report.Ratio(stats.Mean(each(s.cases, func(c *train.Case) float64 { return objective.Loss(c.Result(runOn(c))) }))))
		}
		table.Add(row...)
	}
	for _, run := range append(train.FastExperts(), label(linear, recipe.Objective), fastRun) {
		add(run, func(*train.Case) string { return run })
	}
	add("linear (fast, chosen once)", func(c *train.Case) string { return models.First(c).Expert })
	add("oracle (fast)", func(c *train.Case) string {
		return slices.MinFunc(recipe.Experts, func(a, b string) int {
			return cmp.Compare(c.Loss(a, recipe.Objective), c.Loss(b, recipe.Objective))
		})
	})
	return nil
}

func (s *study) speeds(section *report.Section) {
	section.Heading("Speed")
	speed := func(name string) float64 { return train.Speed(s.cases, label(name, train.OMR)) }
	names := slices.Clone(runnable)
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(speed(b), speed(a)) })
	chart := &report.Dots{XLabel: "Million requests a second of CPU time", YLabel: "Policy"}
	section.Figure("Median speed in the simulator, on one core of the machine that made this report. These are its only figures that vary from run to run.", chart)
	table := section.Table("speed", "The same speeds. replayer train --min-speed chooses experts by them.", "Policy", "Million requests a second", "Relative to sieve")
	table.Folded = true
	for _, name := range names {
		chart.AddBar(name, speed(name)/1e6)
		table.Add(report.Policy(name), report.Number(speed(name)/1e6, 2), report.Number(speed(name)/speed("sieve"), 2))
	}
}
