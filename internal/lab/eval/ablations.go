package eval

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/dustin/go-humanize"
	"gonum.org/v1/gonum/floats"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/lab/train/classify"
	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
	"github.com/scion-cache/scion-proxy/selector"
)

// chooser decides once for a case, having been trained without it.
type chooser func(*train.Case) selector.Decision

// variant is one change to the recipe or to its models.
type variant struct {
	name  string
	build func(ctx context.Context, aim train.Objective) (chooser, error)
}

func (s *study) ablations(ctx context.Context) error {
	section := s.report.Section("ablations", "Ablations")
	if s.canTrain("the ablations of linear") {
		section.Text(fmt.Sprintf("Each row changes one thing about linear. Its models are trained without the %s that they are tested on, "+
			"and choose once. Regret is against the best of the paper's six experts, whichever the model may choose among.", s.HoldOut))
		fmt.Fprintln(s.lab.Log, "training the ablations")
		for _, ablation := range []struct {
			heading, name, caption string
			variants               []variant
		}{
			{"Features", "features", "Retrained without one feature.", s.featureVariants()},
			{"The expert set", "experts", "Retrained over other experts.", s.expertVariants()},
			{"The fallback", "fallback", "With a fixed fallback in place of the best on average in the fold, and with no check of the range.", s.fallbackVariants()},
			{"The confidence threshold", "confidence", "With other thresholds than 0.40.", s.thresholdVariants()},
			{"The window", "window", "Retrained on windows of other lengths, and on other numbers of windows from each case.", s.windowVariants()},
			{"Noise in the features", "noise", "With normal relative noise on each measured part of the tested fingerprints, twenty draws a case.", s.noiseVariants()},
			{"The classifier", "classifier", "With other classifiers, trained by the same steps.", s.classifierVariants()},
		} {
			section.Heading(ablation.heading)
			if err := s.compare(ctx, section, "ablation-"+ablation.name, ablation.caption, ablation.variants); err != nil {
				return err
			}
		}
	}
	return s.sizeRules(ctx, section)
}

// draws is how often each case is decided, which matters only under noise.
const draws = 20

func (s *study) compare(ctx context.Context, section *report.Section, name, caption string, variants []variant) error {
	table := section.Table(name, caption, scoreColumns("Setting")...)
	cases := slices.Repeat(s.cases, draws)
	for _, v := range append([]variant{s.altered("unchanged", func(*selector.Model) {})}, variants...) {
		row := []report.Cell{report.Text(v.name)}
		for _, aim := range aims {
			choose, err := v.build(ctx, aim)
			if err != nil {
				return err
			}
			row = append(row, scoreCells(s.recipe(aim).Yardstick().ChosenOnce(cases, choose))...)
		}
		table.Add(row...)
	}
	return nil
}

func scoreColumns(first ...string) []string {
	return append(first, "Object accuracy", "Object regret", "Object worst", "Object fell back", "Byte accuracy", "Byte regret", "Byte worst", "Byte fell back")
}

func scoreCells(score train.Score) []report.Cell {
	risk := stats.RiskOf(score.Regrets)
	return []report.Cell{report.Percent(score.Accuracy), report.Ratio(risk.Mean), report.Ratio(risk.Worst), report.Percent(score.FellBack)}
}

// retrained is a variant that changes the recipe.
func (s *study) retrained(name string, change func(*train.Recipe)) variant {
	return variant{name, func(ctx context.Context, aim train.Objective) (chooser, error) {
		recipe := s.recipe(aim)
		change(&recipe)
		models, err := s.holdOut(ctx, recipe)
		return models.First, err
	}}
}

// altered is a variant that changes a copy of each model, and keeps its weights.
func (s *study) altered(name string, change func(*selector.Model)) variant {
	return variant{name, func(_ context.Context, aim train.Objective) (chooser, error) {
		return func(c *train.Case) selector.Decision {
			model := *s.models[aim][c]
			change(&model)
			return model.Decide(c.Fingerprints[0])
		}, nil
	}}
}

func (s *study) featureVariants() (variants []variant) {
	for _, feature := range selector.FeatureNames() {
		variants = append(variants, s.retrained("without "+feature, func(r *train.Recipe) { r.Without = feature }))
	}
	return variants
}

func (s *study) expertVariants() (variants []variant) {
	for e, expert := range train.PaperExperts() {
		variants = append(variants, s.retrained("without "+expert, func(r *train.Recipe) { r.Experts = slices.Delete(r.Experts, e, e+1) }))
	}
	return append(variants,
		s.retrained("the fast set", func(r *train.Recipe) { r.Experts = train.FastExperts() }),
		s.retrained("with "+series(train.AimingExperts()), func(r *train.Recipe) { r.Experts = append(r.Experts, train.AimingExperts()...) }))
}

func (s *study) fallbackVariants() (variants []variant) {
	for _, expert := range train.PaperExperts() {
		variants = append(variants, s.altered("always "+expert, func(m *selector.Model) { m.Fallback = expert }))
	}
	return append(variants, s.altered("never out of range", func(m *selector.Model) {
		m.Min = slices.Repeat([]float64{math.Inf(-1)}, selector.NumFeatures)
		m.Max = slices.Repeat([]float64{math.Inf(1)}, selector.NumFeatures)
	}))
}

func (s *study) thresholdVariants() (variants []variant) {
	for _, threshold := range []float64{0, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 1} {
		variants = append(variants, s.altered(fmt.Sprintf("%.2f", threshold), func(m *selector.Model) { m.Threshold = threshold }))
	}
	return variants
}

func (s *study) windowVariants() (variants []variant) {
	for _, window := range []int{s.lab.Window / 10, s.lab.Window / 2, s.lab.Window * 5} {
		if window > 0 {
			variants = append(variants, s.windowVariant(window))
		}
	}
	return append(variants,
		s.retrained("the first window only, as in the paper", func(r *train.Recipe) { r.Samples = 1 }),
		s.retrained("up to 32 windows", func(r *train.Recipe) { r.Samples = 32 }))
}

func (s *study) windowVariant(window int) variant {
	name := "windows of " + humanize.Comma(int64(window)) + " requests"
	return variant{name, func(ctx context.Context, aim train.Objective) (chooser, error) {
		var cases []*train.Case
		twin := map[*train.Case]*train.Case{}
		for _, c := range s.cases {
			other, err := c.WithWindow(ctx, window)
			if err != nil {
				return nil, err
			}
			cases, twin[c] = append(cases, other), other
		}
		models, err := train.HoldOut(ctx, cases, s.HoldOut.Grouping(), train.NewRecipe(aim, window).Fit)
		return func(c *train.Case) selector.Decision { return train.Models(models).First(twin[c]) }, err
	}}
}

func (s *study) noiseVariants() (variants []variant) {
	for _, percent := range []float64{2, 5, 10, 30} {
		variants = append(variants, variant{fmt.Sprintf("%v%% noise", percent), func(_ context.Context, aim train.Objective) (chooser, error) {
			random := rand.New(rand.NewPCG(1, 1))
			return func(c *train.Case) selector.Decision {
				return s.models[aim][c].Decide(withNoise(c.Fingerprints[0], percent/100, random))
			}, nil
		}})
	}
	return variants
}

func withNoise(f selector.Fingerprint, deviation float64, random *rand.Rand) selector.Fingerprint {
	for _, value := range []*float64{&f.P50, &f.P90, &f.Mean, &f.Cacheable, &f.Unique} {
		*value *= max(1+deviation*random.NormFloat64(), 0)
	}
	f.Cacheable, f.Unique = min(f.Cacheable, 1), min(f.Unique, 1)
	return f
}

func (s *study) classifierVariants() []variant {
	return []variant{
		s.retrained("no standardisation", func(r *train.Recipe) { r.Unscaled = true }),
		{fmt.Sprintf("a network with %d hidden units", classify.HiddenUnits), s.networkChooser},
	}
}

// networkChooser keeps the linear model's fallback and its rules for falling back.
func (s *study) networkChooser(ctx context.Context, aim train.Objective) (chooser, error) {
	recipe := s.recipe(aim)
	networks, err := train.HoldOut(ctx, s.cases, s.HoldOut.Grouping(), func(training []*train.Case) func([]float64) []float64 {
		samples, scaling := recipe.TrainingSet(training)
		network := classify.FitNetwork(samples, len(recipe.Experts))
		return func(x []float64) []float64 { return network.Probabilities(scaling.Apply(x)) }
	})
	return func(c *train.Case) selector.Decision {
		if decision := s.models[aim].First(c); decision.Fallback == selector.OutOfRange || decision.Fallback == selector.BlindSpot {
			return decision
		}
		x := c.Fingerprints[0].Features()
		p := networks[c](x[:])
		if slices.Max(p) < recipe.Threshold {
			return selector.Decision{Expert: s.models[aim][c].Fallback, Fallback: selector.LowConfidence}
		}
		return selector.Decision{Expert: recipe.Experts[floats.MaxIdx(p)]}
	}, err
}
