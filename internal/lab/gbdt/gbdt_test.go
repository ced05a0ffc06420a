package gbdt

import (
	"math"
	"math/rand/v2"
	"testing"
)

func sample(seed uint64, rows int, label func(row []uint8, random *rand.Rand) float32) *Data {
	random := rand.New(rand.NewPCG(seed, 0))
	var d Data
	for range rows {
		row := []uint8{uint8(random.IntN(40)), uint8(random.IntN(40)), uint8(random.IntN(256) * random.IntN(2)), 7}
		d.Add(row, label(row, random))
	}
	return &d
}

func TestOneStumpWorkedOutOnPaper(t *testing.T) {
	var d Data
	for range 30 {
		d.Add([]uint8{9, 0}, 2)
		d.Add([]uint8{9, 5}, 10)
	}
	// The mean is 6, and half of each residual of 4 is taken.
	m := (&Learner{Rounds: 1, Leaves: 2, Rate: 0.5}).Fit(&d)
	for level, want := range map[uint8]float32{0: 4, 4: 4, 5: 8, 255: 8} {
		if got := m.Predict([]uint8{200, level}); got != want {
			t.Errorf("level %d: predicted %v, want %v", level, got, want)
		}
	}
}

func TestRegressionGeneralises(t *testing.T) {
	truth := func(row []uint8) float64 { return float64(row[0])*float64(row[1])/100 + 3*math.Sin(float64(row[2])/40) }
	noisy := func(row []uint8, random *rand.Rand) float32 { return float32(truth(row) + random.NormFloat64()) }
	m := (&Learner{Rounds: 60, Leaves: 32, Rate: 0.1}).Fit(sample(1, 10_000, noisy))
	unseen, squares := sample(2, 2000, noisy), 0.0
	for i := range unseen.Len() {
		squares += math.Pow(float64(m.Predict(unseen.row(i)))-truth(unseen.row(i)), 2)
	}
	// The truth has a deviation of about 4, and the noise of 1.
	if rms := math.Sqrt(squares / float64(unseen.Len())); rms > 0.5 {
		t.Errorf("error %.3f on unseen rows", rms)
	}
}

func TestClassifierLearnsAnInteractionAndItsOdds(t *testing.T) {
	chance := func(row []uint8) float64 {
		if (row[0] < 15) != (row[1] < 25) {
			return 0.9
		}
		return 0.2
	}
	draw := func(row []uint8, random *rand.Rand) float32 {
		return float32(math.Floor(chance(row) + random.Float64()))
	}
	m := (&Learner{Loss: Logistic, Rounds: 51, Leaves: 8, Rate: 0.1}).Fit(sample(3, 20_000, draw))
	unseen, off := sample(4, 2000, draw), 0.0
	for i := range unseen.Len() {
		off += math.Abs(1/(1+math.Exp(-float64(m.Predict(unseen.row(i))))) - chance(unseen.row(i)))
	}
	if mean := off / float64(unseen.Len()); mean > 0.03 {
		t.Errorf("probabilities are %.3f off on average", mean)
	}
}

// Fitting sends rows down the trees, so it checks the prediction by masks.
func TestPredictionsAgreeWithTheFit(t *testing.T) {
	noise := func(_ []uint8, random *rand.Rand) float32 { return random.Float32() * 10 }
	l := Learner{Rounds: 7, Leaves: MaxLeaves, Rate: 0.5}
	for _, rows := range []int{3000, 1, 45, 500} {
		d := sample(5, rows, noise)
		m := l.Fit(d)
		partial := make([]uint64, 4)
		for i := range rows {
			row := append([]uint8{0}, d.row(i)[1:]...)
			m.Prepare(row, partial)
			whole, staged := m.Predict(d.row(i)), m.Finish(partial, d.row(i)[0])
			if whole != staged || !(math.Abs(float64(whole-l.scores[i])) < 1e-4) {
				t.Fatalf("row %d of %d: predicted %v, in stages %v, fitted %v", i, rows, whole, staged, l.scores[i])
			}
		}
	}
}

func TestLabelsThatAllAgree(t *testing.T) {
	for _, label := range []float32{0, 1} {
		d := sample(6, 200, func([]uint8, *rand.Rand) float32 { return label })
		odds := (&Learner{Loss: Logistic, Rounds: 100, Leaves: 32, Rate: 0.1}).Fit(d).Predict(d.row(0))
		if sure := odds * (2*label - 1); !(sure > 5 && sure < 50) {
			t.Errorf("log-odds %v where every label is %v", odds, label)
		}
	}
}

func TestRefitAllocatesNothing(t *testing.T) {
	d := sample(7, 500, func(row []uint8, _ *rand.Rand) float32 { return float32(row[1]) })
	l := Learner{Rounds: 4, Leaves: 8, Rate: 0.1}
	if allocations := testing.AllocsPerRun(50, func() { l.Fit(d).Predict(d.row(0)) }); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestLevel(t *testing.T) {
	for x, want := range map[float64]uint8{-3: 0, 0.99: 0, 1: 1, 1.25: 2, 1.99: 4, 2: 5, 1024: 41, 1e300: 255} {
		if got := Level(x); got != want {
			t.Errorf("Level(%v) = %d, want %d", x, got, want)
		}
	}
}
