package train

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/selector"
)

const madeUpRequests = 10_000_000

var twoExperts = Recipe{Experts: []string{"gdsf", "s3fifo"}, Window: 100, Threshold: DefaultThreshold, Samples: DefaultSamples}

// madeUp returns a case of objects of one size, with the given object miss
// ratios for gdsf and s3fifo. Their byte miss ratios are the other way round.
func madeUp(name string, size float64, windows int, gdsf, s3fifo float64) *Case {
	result := func(omr, bmr float64) *sim.Result {
		return &sim.Result{Tally: sim.Tally{Cacheable: sim.Counts{
			Requests: madeUpRequests, Misses: int64(math.Round(omr * madeUpRequests)),
			Bytes: madeUpRequests, MissedBytes: int64(math.Round(bmr * madeUpRequests)),
		}}}
	}
	fingerprint := selector.Fingerprint{Requests: 100, P50: size, P90: size, Mean: size, Cacheable: 1, Unique: 0.5, Capacity: 1 << 30}
	return &Case{
		Trace:        trace.FromSlice(name, nil),
		Fingerprints: slices.Repeat([]selector.Fingerprint{fingerprint}, windows),
		results:      map[string]*sim.Result{"gdsf": result(gdsf, s3fifo), "s3fifo": result(s3fifo, gdsf)},
	}
}

// twoRegimes has gdsf win on large objects, by more than it loses on small ones.
func twoRegimes() (cases []*Case) {
	for i := range 3 {
		cases = append(cases,
			madeUp(fmt.Sprint("cdn-large-", i), float64(int(1e6)<<i), 4, 0.3, 0.5),
			madeUp(fmt.Sprint("kv-small", i), float64(int(100)<<i), 4, 0.4, 0.3))
	}
	return cases
}

func TestAModelLearnsTheBestExpertForItsObjective(t *testing.T) {
	for objective, want := range map[Objective][3]string{OMR: {"gdsf", "s3fifo", "gdsf"}, BMR: {"s3fifo", "gdsf", "s3fifo"}} {
		cases, recipe := twoRegimes(), twoExperts
		recipe.Objective = objective
		model := recipe.Fit(cases)
		if err := model.Validate(); err != nil {
			t.Fatal(err)
		}
		got := [3]string{model.Decide(cases[0].Fingerprints[0]).Expert, model.Decide(cases[1].Fingerprints[0]).Expert, model.Fallback}
		if got != want {
			t.Errorf("%s: large, small and fallback are %v, want %v", objective, got, want)
		}
	}
}

func TestAHeldOutGroupCannotInfluenceItsFold(t *testing.T) {
	for _, unit := range []Unit{ByTrace, BySource} {
		before, after := twoRegimes(), twoRegimes()
		// Enough to move the scaling, the range, the labels and the fallback.
		after[0] = madeUp(before[0].Name(), 1e12, 50, 1, 0)
		if unit == BySource {
			after[2] = madeUp(before[2].Name(), 1, 1, 1, 0)
		}
		a, errA := HoldOut(t.Context(), before, unit.Grouping(), twoExperts.Fit)
		b, errB := HoldOut(t.Context(), after, unit.Grouping(), twoExperts.Fit)
		if errA != nil || errB != nil {
			t.Fatal(errA, errB)
		}
		if diff := cmp.Diff(a[before[0]], b[after[0]]); diff != "" {
			t.Errorf("the %s changed its own fold: %s", unit, diff)
		}
		x, y := a[before[1]], b[after[1]]
		if x.Fallback == y.Fallback || slices.Equal(x.Mean, y.Mean) || slices.Equal(x.Max, y.Max) || slices.Equal(x.Bias, y.Bias) {
			t.Errorf("the %s should have changed all of another fold: %+v, then %+v", unit, x, y)
		}
	}
}

func TestManyTracesShareFoldsAndAreStillHeldOut(t *testing.T) {
	var cases []*Case
	for i := range 3 * MaxFolds {
		cases = append(cases, madeUp(fmt.Sprint(i), 100, 1, 0.1, 0.2))
	}
	training, err := HoldOut(t.Context(), cases, ByTrace.Grouping(), func(training []*Case) []*Case { return training })
	check(t, err)
	for _, c := range cases {
		if slices.Contains(training[c], c) || len(training[c]) != len(cases)-3 {
			t.Errorf("trace %s is tested on a model of %d of %d cases", c.Name(), len(training[c]), len(cases))
		}
	}
}

func TestTiesAreFlatAndGoToTheBestOnAverage(t *testing.T) {
	tied, apart := madeUp("a", 100, 1, 0.5, 0.5+9e-7), madeUp("b", 100, 1, 0.5, 0.5+2e-6)
	if !tied.Flat(twoExperts.Experts, OMR) || apart.Flat(twoExperts.Experts, OMR) {
		t.Error("9e-7 apart must be flat, and 2e-6 not")
	}
	samples, _ := twoExperts.TrainingSet([]*Case{tied, apart, madeUp("c", 100, 1, 0.9, 0.1)})
	if samples[0].Label != 1 || samples[1].Label != 0 {
		t.Errorf("labels %d and %d, want 1 and 0", samples[0].Label, samples[1].Label)
	}
}

func TestALongTraceWeighsNoMoreThanAShortOne(t *testing.T) {
	cases := []*Case{madeUp("long", 100, 500, 0.1, 0.2), madeUp("short", 100, 1, 0.2, 0.1)}
	model := twoExperts.Fit(cases)
	if p := model.Decide(cases[0].Fingerprints[0]).Probabilities["gdsf"]; math.Abs(p-0.5) > 1e-6 || model.Provenance.Samples != DefaultSamples+1 {
		t.Errorf("probability %g from %d samples", p, model.Provenance.Samples)
	}
}

func TestOneSampleIsTheFirstWindowButTheRangeCoversAll(t *testing.T) {
	c, recipe := madeUp("a", 100, 20, 0.1, 0.2), twoExperts
	for w := 1; w < 20; w++ {
		c.Fingerprints[w].Unique = 0.9
	}
	recipe.Samples = 1
	model, unique := recipe.Fit([]*Case{c}), slices.Index(selector.FeatureNames(), "unique_ratio")
	if model.Mean[unique] != 0.5 || model.Min[unique] != 0.5 || model.Max[unique] != 0.9 {
		t.Errorf("mean %v, range %v to %v", model.Mean[unique], model.Min[unique], model.Max[unique])
	}
}

func TestAblationsChangeWhatTheyName(t *testing.T) {
	recipe := twoExperts
	recipe.Without, recipe.Unscaled = "log_p90", true
	model := recipe.Fit(twoRegimes())
	if model.Weights[0][1] != 0 || model.Weights[0][0] == 0 || model.Mean[0] != 0 || model.Scale[0] != 1 {
		t.Errorf("weights %v, mean %v, scale %v", model.Weights[0], model.Mean, model.Scale)
	}
}

func TestChosenOnceScoresAgainstTheBestExpert(t *testing.T) {
	cases := []*Case{madeUp("right", 1, 1, 0.25, 0.5), madeUp("wrong", 1, 1, 0.75, 0.5), madeUp("flat", 1, 1, 0.5, 0.5), madeUp("unsure", 1, 1, 1, 0.5)}
	got := twoExperts.Yardstick().ChosenOnce(cases, func(c *Case) selector.Decision {
		if c.Name() == "unsure" {
			return selector.Decision{Expert: "gdsf", Fallback: selector.LowConfidence}
		}
		return selector.Decision{Expert: "gdsf"}
	})
	if diff := cmp.Diff(Score{Regrets: []float64{0, 0.25, 0, 0.5}, Accuracy: 0.5, FellBack: 0.25}, got); diff != "" {
		t.Error(diff)
	}
}

func TestSourcesAndFamiliesComeFromNames(t *testing.T) {
	for name, want := range map[string][2]string{
		"block-tencent-1326": {"block-tencent", "block"},
		"web-calgary":        {"web-calgary", "web"},
		"access":             {"access", "access"},
	} {
		if c := madeUp(name, 1, 1, 0, 0); [2]string{c.Source(), c.Family()} != want {
			t.Errorf("%s: source %q, family %q", name, c.Source(), c.Family())
		}
	}
}

func TestParseExperts(t *testing.T) {
	got, err := ParseExperts([]string{"GDSF-Memory", "fast", " S3-FIFO", "gdsf"})
	if want := []string{"gdsf", "s3fifo", "sieve", "lhd", "dynamic-adaptive-climb", "gdsf-memory"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
	for _, bad := range [][]string{{}, {"lrb"}, {"gdsf", ""}} {
		if _, err := ParseExperts(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}
