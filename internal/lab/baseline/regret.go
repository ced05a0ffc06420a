package baseline

import (
	"math"
	"math/rand/v2"
)

// adviser is one of the two orders that LeCaR and Cacheus choose between.
type adviser int

const (
	byRecency adviser = iota
	byFrequency
)

// trust holds the two advisers' weights, which sum to 1. It keeps their
// logarithmic ratio, so that neither can be rounded to nothing for good.
type trust struct {
	logRatio float64
	recency  float64
	random   *rand.Rand
}

func newTrust(seed uint64) trust {
	return trust{recency: 0.5, random: rand.New(rand.NewPCG(seed, 0))}
}

func (t *trust) draw() adviser {
	if t.random.Float64() < t.recency {
		return byRecency
	}
	return byFrequency
}

// blame multiplies an adviser's weight by exp(−penalty) and renormalises.
func (t *trust) blame(a adviser, penalty float64) {
	if a == byRecency {
		penalty = -penalty
	}
	t.logRatio += penalty
	t.recency = 1 / (1 + math.Exp(-t.logRatio))
}
