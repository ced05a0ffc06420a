package eval

import (
	"slices"

	"github.com/dustin/go-humanize/english"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
	"github.com/scion-cache/scion-proxy/selector"
)

const (
	lru      = "lru"
	gdsf     = "gdsf"
	s3fifo   = "s3fifo"
	p90      = string(selector.P90)
	linear   = string(selector.Linear)
	adaptive = string(selector.Adaptive)
)

var (
	// rivals are the fixed policies whose best, on each case, regret is measured against.
	rivals        = append([]string{lru}, train.PaperExperts()...)
	allExperts    = slices.Concat(rivals, train.AimingExperts())
	selectorNames = []string{p90, linear, adaptive}
	// runnable is all that the report compares and the proxy can run.
	runnable = slices.Concat(allExperts, selectorNames)

	// alphas are the objectives of the built-in models.
	alphas = []train.Objective{train.BMR, train.Weighted(0.2), train.Weighted(0.5), train.Weighted(0.8), train.OMR}

	byTrace  train.Grouping = (*train.Case).Name
	byFamily train.Grouping = (*train.Case).Family
	bySize   train.Grouping = (*train.Case).Size
)

// label names the run of a policy or selector that aims at the objective, if it can aim.
func label(name string, objective train.Objective) string {
	if name == linear || name == adaptive {
		return train.Label(name, objective)
	}
	return train.ExpertLabel(name, objective.Objective)
}

// labels names the runs of each policy: one for each aim, if it can aim.
func labels(names ...string) (all []string) {
	for _, name := range names {
		for _, aim := range aims {
			all = append(all, label(name, aim))
		}
	}
	return slices.Compact(all)
}

func (s *study) entrant(name string, objective train.Objective) train.Entrant {
	switch name {
	case linear:
		return s.models[objective].Live(label(name, objective), objective)
	case p90, adaptive:
		config := selector.Config{Mode: selector.Mode(name), Window: s.lab.Window}
		return train.Enter(label(name, objective), sim.Selector(name, config), objective.Objective)
	}
	return train.Experts([]string{name}, objective.Objective)[0]
}

// entrants returns the runs that labels names.
func (s *study) entrants(names ...string) (all []train.Entrant) {
	for _, name := range names {
		for _, aim := range aims {
			all = append(all, s.entrant(name, aim))
		}
	}
	return all
}

func againstRivals(objective train.Objective) train.Yardstick {
	return train.Yardstick{Objective: objective, Experts: rivals}
}

// each returns a value for each case.
func each(cases []*train.Case, value func(*train.Case) float64) []float64 {
	values := make([]float64, len(cases))
	for i, c := range cases {
		values[i] = value(c)
	}
	return values
}

// losses returns a run's cacheable-only loss on each case.
func losses(cases []*train.Case, label string, objective train.Objective) []float64 {
	return each(cases, func(c *train.Case) float64 { return objective.Loss(c.Result(label)) })
}

func meanLoss(cases []*train.Case, label string, objective train.Objective) float64 {
	return stats.Mean(losses(cases, label, objective))
}

// meanOverAll is meanLoss with the requests too large for the cache counted in.
func meanOverAll(cases []*train.Case, label string, objective train.Objective) float64 {
	return stats.Mean(each(cases, func(c *train.Case) float64 { return c.Result(label).All.Cost(objective.Objective) }))
}

func switches(cases []*train.Case, label string) []float64 {
	return each(cases, func(c *train.Case) float64 { return float64(c.Result(label).Switches) })
}

// noun is "object" or "byte".
func noun(aim train.Objective) string {
	if aim == train.BMR {
		return "byte"
	}
	return "object"
}

// title is "Objects" or "Bytes".
func title(aim train.Objective) string {
	if aim == train.BMR {
		return "Bytes"
	}
	return "Objects"
}

func plural(n int, word string) string { return english.Plural(n, word, "") }

func series(words []string) string { return english.WordSeries(words, "and") }
