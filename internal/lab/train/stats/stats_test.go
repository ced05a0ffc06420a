package stats

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

var near = cmp.Options{cmpopts.EquateApprox(0, 1e-12), cmpopts.EquateNaNs()}

func TestRisk(t *testing.T) {
	var descending []float64
	for i := 30; i > 0; i-- {
		descending = append(descending, float64(i))
	}
	nan := math.NaN()
	for _, c := range []struct {
		values []float64
		want   Risk
	}{
		{descending, Risk{Mean: 15.5, P90: 27, CVaR90: 29, Worst: 30}},
		{[]float64{-2}, Risk{-2, -2, -2, -2}},
		{nil, Risk{nan, nan, nan, nan}},
	} {
		if diff := cmp.Diff(c.want, RiskOf(c.values), near); diff != "" {
			t.Errorf("%v: %s", c.values, diff)
		}
	}
	if descending[0] != 30 {
		t.Error("the input was reordered")
	}
}

func TestBootstrapAgreesWithTheNormalInterval(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	values := make([]float64, 400)
	for i := range values {
		values[i] = random.NormFloat64()
	}
	got := Bootstrap(values)
	if width, want := got.High-got.Low, 2*1.96/20; math.Abs(width-want) > 0.15*want || got.Low > got.Mean || got.High < got.Mean {
		t.Errorf("%+v, want a width near %g", got, want)
	}
	if again := Bootstrap(values); again != got {
		t.Errorf("%+v, then %+v", got, again)
	}
}

func TestCalibration(t *testing.T) {
	got := Calibrate([]Forecast{{0.5, true}, {0.5, false}, {1, true}, {1, false}})
	want := Calibration{Bins: []Bin{{0.5, 0.6, 2, 0.5, 0.5}, {0.9, 1, 2, 1, 0.5}}, ECE: 0.25, Brier: 0.375}
	if diff := cmp.Diff(want, got, near); diff != "" {
		t.Error(diff)
	}
}
