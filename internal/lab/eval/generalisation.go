package eval

import (
	"context"
	"fmt"
	"math"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
	"github.com/scion-cache/scion-proxy/selector"
)

func (s *study) generalisation(ctx context.Context) error {
	trained, stable := s.canTrain("generalisation across traces"), s.canJudgeStability()
	if !trained && !stable {
		return nil
	}
	section := s.report.Section("generalisation", "Generalisation")
	section.Text("Here linear chooses once, and regret is against the best of the paper's six experts.")
	if trained {
		section.Heading("Across traces")
		fmt.Fprintln(s.lab.Log, "training across families and capacities")
		if err := s.acrossUnits(ctx, section); err != nil {
			return err
		}
		if err := s.across(ctx, section, byFamily, "families", "A family is the part of a trace's name before its first hyphen."); err != nil {
			return err
		}
		if err := s.across(ctx, section, bySize, "capacities", "The traces are the same on both sides."); err != nil {
			return err
		}
	}
	if stable {
		s.stability(section)
	}
	return nil
}

func (s *study) acrossUnits(ctx context.Context, section *report.Section) error {
	table := section.Table("held-out-units", "Holding out more at a time. A source is a trace's name up to its second hyphen.", scoreColumns("Held out", "Folds")...)
	for _, unit := range []struct {
		name string
		by   train.Grouping
	}{{"trace", byTrace}, {"source", train.BySource.Grouping()}, {"family", byFamily}} {
		folds := min(len(unit.by.Split(s.cases)), train.MaxFolds)
		if folds < 2 {
			continue
		}
		row := []report.Cell{report.Text(unit.name), report.Count(folds)}
		for _, aim := range aims {
			models, err := train.HoldOut(ctx, s.cases, unit.by, s.recipe(aim).Fit)
			if err != nil {
				return err
			}
			row = append(row, scoreCells(s.recipe(aim).Yardstick().ChosenOnce(s.cases, train.Models(models).First))...)
		}
		table.Add(row...)
	}
	return nil
}

// across trains on the rest and tests on each group, and the other way round.
func (s *study) across(ctx context.Context, section *report.Section, by train.Grouping, groupsName, remark string) error {
	groups := by.Split(s.cases)
	if len(groups) < 2 {
		s.leftOut.add("generalisation across "+groupsName, "at least 2 "+groupsName)
		return nil
	}
	section.Heading("Across " + groupsName)
	if len(groups) > train.MaxFolds {
		groups, remark = groups[:train.MaxFolds], fmt.Sprintf("%s These are the first %d.", remark, train.MaxFolds)
	}
	table := section.Table("across-"+groupsName, fmt.Sprintf("Training on some %s and testing on others. %s", groupsName, remark),
		scoreColumns("Trained on", "Tested on", "Cases")...)
	add := func(training, test train.Group) {
		row := []report.Cell{report.Text(training.Name), report.Text(test.Name), report.Count(len(test.Cases))}
		for _, aim := range aims {
			model := s.recipe(aim).Fit(training.Cases)
			row = append(row, scoreCells(s.recipe(aim).Yardstick().ChosenOnce(test.Cases, func(c *train.Case) selector.Decision {
				return model.Decide(c.Fingerprints[0])
			}))...)
		}
		table.Add(row...)
	}
	for _, group := range groups {
		if err := ctx.Err(); err != nil {
			return err
		}
		rest := train.Group{Name: "(the rest)", Cases: by.Others(s.cases, group.Name)}
		add(rest, group)
		add(group, rest)
	}
	return nil
}

// laterWindows follows each first choice through the whole windows after the first.
type laterWindows struct {
	// regrets are against the best expert of each window.
	regrets []float64
	// sameChoice counts those in which the model would choose as it first did.
	sameChoice int
}

func (s *study) laterWindows(aim train.Objective) (later laterWindows) {
	for _, c := range s.cases {
		first := s.models[aim].First(c).Expert
		for w := 1; w < len(c.Fingerprints); w++ {
			cost := func(expert string) float64 {
				return c.Result(label(expert, aim)).Windows[w].Cacheable.Cost(aim.Objective)
			}
			best := math.Inf(1)
			for _, expert := range train.PaperExperts() {
				best = min(best, cost(expert))
			}
			later.regrets = append(later.regrets, cost(first)-best)
			if s.models[aim][c].Decide(c.Fingerprints[w]).Expert == first {
				later.sameChoice++
			}
		}
	}
	return later
}

func (s *study) canJudgeStability() bool {
	can := len(s.laterWindows(train.OMR).regrets) > 0
	if !can {
		s.leftOut.add("the stability of the first choice", "a trace of at least 2 whole windows")
	}
	return can
}

func (s *study) stability(section *report.Section) {
	section.Heading("Stability of the first window's choice")
	table := section.Table("stability", "The expert chosen from the first window, in each later window, against the best expert of that window.",
		"Objective", "Later windows", "Median regret", "p90 regret", "Is the best", "≤ 0.01", "≤ 0.02", "≤ 0.05", "Chosen again")
	for _, aim := range aims {
		later := s.laterWindows(aim)
		n := len(later.regrets)
		row := []report.Cell{report.Text(aim.String()), report.Count(n), report.Ratio(stats.Quantile(later.regrets, 0.5)), report.Ratio(stats.Quantile(later.regrets, 0.9))}
		for _, limit := range []float64{train.Tie, 0.01, 0.02, 0.05} {
			row = append(row, report.Percent(stats.Share(countAtMost(later.regrets, limit), n)))
		}
		table.Add(append(row, report.Percent(stats.Share(later.sameChoice, n)))...)
	}
}
