package train

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
	"github.com/scion-cache/scion-proxy/selector"
)

// Train labels the cases by simulation and fits a model to all of them. Experts
// slower than minSpeed requests a second are left out of the recipe it returns.
func (l Lab) Train(ctx context.Context, cases []*Case, r Recipe, minSpeed float64) (*selector.Model, Recipe, error) {
	simulated := slices.Clone(r.Experts)
	if r.Fallback != "" {
		simulated = append(simulated, r.Fallback)
	}
	if err := l.Simulate(ctx, "the experts", cases, Experts(simulated, r.Objective.Objective)...); err != nil {
		return nil, r, err
	}
	var fast, speeds []string
	for _, expert := range r.Experts {
		speed := Speed(cases, ExpertLabel(expert, r.Objective.Objective))
		speeds = append(speeds, fmt.Sprintf("%s %.1f", expert, speed/1e6))
		if speed >= minSpeed {
			fast = append(fast, expert)
		}
	}
	measured := "million requests a second: " + strings.Join(speeds, ", ")
	if len(fast) == 0 {
		return nil, r, fmt.Errorf("no expert is as fast as %v; %s", minSpeed/1e6, measured)
	}
	if minSpeed > 0 {
		fmt.Fprintln(l.Log, measured)
	}
	r.Experts = fast
	return r.Fit(cases), r, nil
}

// Validate holds out each unit in turn, and writes the accuracy and regret of
// the models beside those of the fixed experts.
func (l Lab) Validate(ctx context.Context, w io.Writer, cases []*Case, r Recipe, unit Unit) error {
	yardstick := r.Yardstick()
	notFlat := yardstick.NotFlat(cases)
	if len(notFlat) == 0 && len(r.Experts) > 1 {
		fmt.Fprint(w, "The experts tie on every case, so the model had nothing to learn. Give longer traces, or a smaller --capacity.\n\n")
	}
	by := unit.Grouping()
	groups := len(by.Split(cases))
	if groups < 2 {
		_, err := fmt.Fprintf(w, "Leave-one-%s-out accuracy and regret need two %[1]ss or more.\n", unit)
		return err
	}
	var models Models
	models, err := HoldOut(ctx, cases, by, r.Fit)
	if err != nil {
		return err
	}
	const live = "model, as the proxy runs it"
	if err := l.Simulate(ctx, "the held-out models", cases, models.Live(live, r.Objective)); err != nil {
		return err
	}
	once := yardstick.ChosenOnce(cases, models.First)

	if groups <= MaxFolds {
		fmt.Fprintf(w, "Leave-one-%s-out: %d folds", unit, groups)
	} else {
		fmt.Fprintf(w, "%d %ss held out in %d folds", groups, unit, MaxFolds)
	}
	fmt.Fprintf(w, ", %d cases, %d of them flat\n", len(cases), len(cases)-len(notFlat))
	fmt.Fprintf(w, "Accuracy from the first window: %.3f", once.Accuracy)
	if len(notFlat) > 0 && len(notFlat) < len(cases) {
		fmt.Fprintf(w, " (%.3f without the flat cases)", yardstick.ChosenOnce(notFlat, models.First).Accuracy)
	}
	fallbacks := models.Fallbacks(cases)
	fmt.Fprintf(w, "\nFell back on %.1f%% of first windows", 100*once.FellBack)
	if fallbacks.Windows > 0 {
		fmt.Fprintf(w, ", and on %.1f%% of the proxy's %s (%d low confidence, %d out of range, %d blind spot)", 100*fallbacks.Share(),
			humanize.Comma(int64(fallbacks.Windows)), fallbacks.LowConfidence, fallbacks.OutOfRange, fallbacks.BlindSpot)
	}
	fmt.Fprint(w, "\n\n")

	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%s regret\tmean\tp90\tCVaR90\tworst\n", r.Objective)
	row := func(name string, regrets []float64) {
		risk := stats.RiskOf(regrets)
		fmt.Fprintf(table, "%s\t%.4f\t%.4f\t%.4f\t%.4f\n", name, risk.Mean, risk.P90, risk.CVaR90, risk.Worst)
	}
	row(live, yardstick.Regrets(cases, live))
	row("model, chosen once", once.Regrets)
	for _, expert := range r.Experts {
		row(expert, yardstick.Regrets(cases, ExpertLabel(expert, r.Objective.Objective)))
	}
	return table.Flush()
}
