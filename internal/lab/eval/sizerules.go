package eval

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
	"github.com/scion-cache/scion-proxy/selector"
)

// thresholds is the grid for τ. At 0 the rule is GDSF alone.
var thresholds = []int64{0, 1 << 10, 4 << 10, 16 << 10, 64 << 10, 256 << 10, 1 << 20, 4 << 20, 16 << 20}

// sizeStatistics take sorted sizes.
var sizeStatistics = []struct {
	name string
	of   func(sizes []float64) float64
}{
	{"p90", func(sizes []float64) float64 { return stats.Quantile(sizes, 0.9) }},
	{"median", func(sizes []float64) float64 { return stats.Quantile(sizes, 0.5) }},
	{"mean", stats.Mean},
	{"trimmed mean", func(sizes []float64) float64 { return stats.Mean(sizes[len(sizes)/10 : len(sizes)-len(sizes)/10]) }},
	{"geometric mean", func(sizes []float64) float64 {
		var sum float64
		for _, size := range sizes {
			sum += math.Log(max(size, 1))
		}
		return math.Exp(sum / float64(len(sizes)))
	}},
}

// sizeRule is SCION-P90 over any statistic of the first requests' sizes,
// which it holds for each trace.
type sizeRule map[string]float64

func (s *study) sizeRule(ctx context.Context, statistic func([]float64) float64, requests int) (sizeRule, error) {
	rule := sizeRule{}
	for _, t := range s.traces {
		first, err := t.Cases[0].FirstRequests(ctx, requests)
		if err != nil {
			return nil, err
		}
		sizes := make([]float64, len(first))
		for i, r := range first {
			sizes[i] = float64(r.Size)
		}
		slices.Sort(sizes)
		rule[t.Name] = statistic(sizes)
	}
	return rule, nil
}

func (r sizeRule) at(threshold int64) chooser {
	return func(c *train.Case) selector.Decision {
		if r[c.Name()] >= float64(threshold) {
			return selector.Decision{Expert: gdsf}
		}
		return selector.Decision{Expert: s3fifo}
	}
}

// tune returns the threshold with the lowest regret on the cases.
func (r sizeRule) tune(cases []*train.Case, yardstick train.Yardstick) int64 {
	regret := func(threshold int64) float64 { return stats.Mean(yardstick.ChosenOnce(cases, r.at(threshold)).Regrets) }
	return slices.MinFunc(thresholds, func(a, b int64) int { return cmp.Compare(regret(a), regret(b)) })
}

func (s *study) sizeRules(ctx context.Context, section *report.Section) error {
	section.Heading("The threshold τ of SCION-P90")
	section.Text("SCION-P90 chooses gdsf if the p90 size is at least τ, by default " + humanize.IBytes(selector.DefaultThreshold) +
		", and otherwise s3fifo. Here it chooses once, and regret is against the best of the six experts.")
	rule, err := s.sizeRule(ctx, sizeStatistics[0].of, s.lab.Window)
	if err != nil {
		return err
	}
	s.sweepThreshold(section, rule)
	if !s.canTrain("other size statistics") {
		return nil
	}
	table := section.Table("ablation-statistic", "Other size statistics, with τ tuned inside each fold. The trimmed mean drops a tenth at each end. At τ = 0 the rule always chooses gdsf.",
		"Statistic", "First requests", "Median τ for objects", "Object regret", "Object worst", "Median τ for bytes", "Byte regret", "Byte worst")
	for _, statistic := range sizeStatistics {
		for _, requests := range slices.Compact([]int{max(s.lab.Window/10, 1), s.lab.Window}) {
			if rule, err = s.sizeRule(ctx, statistic.of, requests); err != nil {
				return err
			}
			row := []report.Cell{report.Text(statistic.name), report.Count(requests)}
			for _, aim := range aims {
				cells, err := s.tunedInFolds(ctx, rule, s.recipe(aim).Yardstick())
				if err != nil {
					return err
				}
				row = append(row, cells...)
			}
			table.Add(row...)
		}
	}
	return nil
}

func (s *study) tunedInFolds(ctx context.Context, rule sizeRule, yardstick train.Yardstick) ([]report.Cell, error) {
	tuned, err := train.HoldOut(ctx, s.cases, s.HoldOut.Grouping(), func(training []*train.Case) int64 { return rule.tune(training, yardstick) })
	risk := stats.RiskOf(yardstick.ChosenOnce(s.cases, func(c *train.Case) selector.Decision { return rule.at(tuned[c])(c) }).Regrets)
	median := stats.Quantile(each(s.cases, func(c *train.Case) float64 { return float64(tuned[c]) }), 0.5)
	return []report.Cell{report.Bytes(int64(median)), report.Ratio(risk.Mean), report.Ratio(risk.Worst)}, err
}

func (s *study) sweepThreshold(section *report.Section, rule sizeRule) {
	var charts []report.Chart
	rows := make([][]report.Cell, len(thresholds))
	for i, threshold := range thresholds {
		rows[i] = []report.Cell{report.Bytes(threshold)}
	}
	for _, aim := range aims {
		chart := &report.Lines{Title: title(aim), XLabel: "Threshold τ", YLabel: "Mean " + noun(aim) + " regret"}
		for i, threshold := range thresholds {
			risk := stats.RiskOf(s.recipe(aim).Yardstick().ChosenOnce(s.cases, rule.at(threshold)).Regrets)
			chart.XTicks = append(chart.XTicks, report.Tick{At: float64(i), Label: rows[i][0].Text})
			chart.Add(p90, float64(i), risk.Mean)
			rows[i] = append(rows[i], report.Ratio(risk.Mean), report.Ratio(risk.Worst))
		}
		charts = append(charts, chart)
	}
	section.Figure("Regret at each fixed τ.", charts...)
	table := section.Table("ablation-tau", "The points of the figure.", "τ", "Object regret", "Object worst", "Byte regret", "Byte worst")
	table.Rows, table.Folded = rows, true
}
