package train

import (
	"context"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
	"github.com/scion-cache/scion-proxy/selector"
)

// Unit is what is held out of training at a time.
type Unit string

// The units.
const (
	ByTrace  Unit = "trace"
	BySource Unit = "source"
)

// Grouping returns the grouping of cases into such units.
func (u Unit) Grouping() Grouping {
	if u == BySource {
		return (*Case).Source
	}
	return (*Case).Name
}

// MaxFolds keeps the time of validation in proportion to the number of traces.
// Beyond it, groups are dealt into folds in turn and held out several at a time.
const MaxFolds = 32

// HoldOut gives each case what fit makes of the cases outside its fold. There
// must be two groups or more. Since fit is given nothing else, all scaling and
// tuning happen inside the fold.
func HoldOut[M any](ctx context.Context, cases []*Case, by Grouping, fit func(training []*Case) M) (map[*Case]M, error) {
	groups := by.Split(cases)
	foldOf := make(map[*Case]int, len(cases))
	for i, group := range groups {
		for _, c := range group.Cases {
			foldOf[c] = i % MaxFolds
		}
	}
	fitted := make([]M, min(len(groups), MaxFolds))
	err := inParallel(ctx, len(fitted), func(fold int) {
		fitted[fold] = fit(slices.DeleteFunc(slices.Clone(cases), func(c *Case) bool { return foldOf[c] == fold }))
	})
	heldOut := make(map[*Case]M, len(cases))
	for c, fold := range foldOf {
		heldOut[c] = fitted[fold]
	}
	return heldOut, err
}

// Models gives each case the model that is judged on it.
type Models map[*Case]*selector.Model

// Live returns an entrant that runs each case's model as the proxy does.
func (m Models) Live(label string, objective Objective) Entrant {
	return Entrant{label, objective.Objective, func(c *Case) sim.Contender {
		return sim.Selector(label, selector.Config{Model: m[c]})
	}}
}

// First returns the decision of the paper's protocol, from the first window.
func (m Models) First(c *Case) selector.Decision { return m[c].Decide(c.Fingerprints[0]) }

// Fallbacks counts the windows that end in the proxy, and those that fall back.
type Fallbacks struct {
	Windows, LowConfidence, OutOfRange, BlindSpot int
}

// Share returns the share of the windows that fall back for any reason.
func (f Fallbacks) Share() float64 {
	return stats.Share(f.LowConfidence+f.OutOfRange+f.BlindSpot, f.Windows)
}

// Fallbacks counts over the cases.
func (m Models) Fallbacks(cases []*Case) (f Fallbacks) {
	for _, c := range cases {
		for _, fingerprint := range c.Fingerprints {
			if fingerprint.Requests < m[c].Window {
				continue
			}
			f.Windows++
			switch m[c].Decide(fingerprint).Fallback {
			case selector.LowConfidence:
				f.LowConfidence++
			case selector.OutOfRange:
				f.OutOfRange++
			case selector.BlindSpot:
				f.BlindSpot++
			}
		}
	}
	return f
}

// Yardstick measures regret: a loss less the lowest of Experts on the same case.
type Yardstick struct {
	Objective Objective
	Experts   []string
}

// Yardstick returns the recipe's own experts and objective.
func (r Recipe) Yardstick() Yardstick { return Yardstick{r.Objective, r.Experts} }

// Best returns the lowest loss among the experts.
func (y Yardstick) Best(c *Case) float64 { return slices.Min(c.Losses(y.Experts, y.Objective)) }

// Regrets returns the regret of an entrant on each case.
func (y Yardstick) Regrets(cases []*Case, label string) []float64 {
	regrets := make([]float64, len(cases))
	for i, c := range cases {
		regrets[i] = y.Objective.Loss(c.Result(label)) - y.Best(c)
	}
	return regrets
}

// NotFlat returns the cases on which the choice of expert matters.
func (y Yardstick) NotFlat(cases []*Case) []*Case {
	return slices.DeleteFunc(slices.Clone(cases), func(c *Case) bool { return c.Flat(y.Experts, y.Objective) })
}

// Score is how a selector does under the paper's protocol.
type Score struct {
	Regrets []float64
	// Accuracy is the share of cases given an expert that ties with the best.
	Accuracy float64
	// FellBack is the share of cases decided by the fallback.
	FellBack float64
}

// ChosenOnce scores the paper's protocol: one decision for each case, whose
// expert runs from the first request. That run is the expert's own, so nothing
// is simulated.
func (y Yardstick) ChosenOnce(cases []*Case, decide func(*Case) selector.Decision) Score {
	var score Score
	var right, fellBack int
	for _, c := range cases {
		decision := decide(c)
		regret := c.Loss(decision.Expert, y.Objective) - y.Best(c)
		score.Regrets = append(score.Regrets, regret)
		if regret <= Tie {
			right++
		}
		if decision.Fallback != "" {
			fellBack++
		}
	}
	score.Accuracy, score.FellBack = stats.Share(right, len(cases)), stats.Share(fellBack, len(cases))
	return score
}
