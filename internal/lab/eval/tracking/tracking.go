// Package tracking holds the paper's online rules that choose an expert for
// each window from the losses of earlier windows, and the offline oracle that
// bounds them.
package tracking

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// The first two are the paper's; it does not give the others.
const (
	// SwitchCost is added to the miss ratio of a window that begins with a switch.
	SwitchCost = 0.02
	// Share is the weight that fixed-share spreads evenly after each window.
	Share = 0.05
	// Exploration is how often ε-greedy and EXP3 try an expert at random.
	Exploration = 0.1
	// LearningRate is high because experts' miss ratios differ by hundredths
	// and a trace has tens of windows.
	LearningRate = 10
)

// Losses holds each window's loss under each expert, as [window][expert]. There
// is at least one of each, and every rule starts on expert 0.
type Losses [][]float64

// Schedule names the expert for each window.
type Schedule []int

// Switches counts the changes of expert.
func (s Schedule) Switches() (n int) {
	for w := 1; w < len(s); w++ {
		if s[w] != s[w-1] {
			n++
		}
	}
	return n
}

// Cost returns the schedule's mean loss, with SwitchCost for each switch.
func (l Losses) Cost(s Schedule) float64 {
	sum := SwitchCost * float64(s.Switches())
	for w, expert := range s {
		sum += l[w][expert]
	}
	return sum / float64(len(s))
}

// play asks next for each window's expert but the first. It passes only the
// window before, so no rule can see the future.
func (l Losses) play(next func(losses []float64, played int) int) Schedule {
	s := make(Schedule, len(l))
	for w := 1; w < len(l); w++ {
		s[w] = next(l[w-1], s[w-1])
	}
	return s
}

// EpsilonGreedy sees only the loss of the expert it played. It tries each once,
// then plays the lowest mean loss but for a share Exploration of the windows.
func EpsilonGreedy(l Losses, random *rand.Rand) Schedule {
	means, plays := make([]float64, len(l[0])), make([]int, len(l[0]))
	return l.play(func(losses []float64, played int) int {
		plays[played]++
		means[played] += (losses[played] - means[played]) / float64(plays[played])
		if untried := slices.Index(plays, 0); untried >= 0 {
			return untried
		}
		if random.Float64() < Exploration {
			return random.IntN(len(means))
		}
		return floats.MinIdx(means)
	})
}

// Hedge sees every expert's loss and plays the heaviest exponential weight,
// which is the lowest total loss.
func Hedge(l Losses) Schedule {
	totals := make([]float64, len(l[0]))
	return l.play(func(losses []float64, _ int) int {
		floats.Add(totals, losses)
		return floats.MinIdx(totals)
	})
}

// EXP3 sees only the loss of the expert it played, and draws from exponential
// weights of the importance-weighted rewards.
func EXP3(l Losses, random *rand.Rand) Schedule {
	k := float64(len(l[0]))
	logWeights := make([]float64, len(l[0]))
	chance := 1.0 // of the expert last played; the first is not drawn
	return l.play(func(losses []float64, played int) int {
		logWeights[played] += Exploration / k * (1 - losses[played]) / chance
		logTotal, draw := floats.LogSumExp(logWeights), random.Float64()
		for expert, logWeight := range logWeights {
			chance = (1-Exploration)*math.Exp(logWeight-logTotal) + Exploration/k
			if draw -= chance; draw < 0 {
				return expert
			}
		}
		return len(logWeights) - 1
	})
}

// FixedShare is Hedge that forgets: after each window it spreads Share of the
// weight evenly. It switches only for a lead that is worth SwitchCost.
func FixedShare(l Losses) Schedule {
	k := float64(len(l[0]))
	weights := slices.Repeat([]float64{1 / k}, len(l[0]))
	return l.play(func(losses []float64, played int) int {
		for expert, loss := range losses {
			weights[expert] *= math.Exp(-LearningRate * loss)
		}
		floats.Scale((1-Share)/floats.Sum(weights), weights)
		floats.AddConst(Share/k, weights)
		if best := floats.MaxIdx(weights); weights[best] > weights[played]*math.Exp(LearningRate*SwitchCost) {
			return best
		}
		return played
	})
}

// Oracle returns the schedule of the lowest Cost. It sees all the windows, and
// may start on any expert.
func Oracle(l Losses) Schedule {
	best := slices.Clone(l[0]) // the cheapest way to end on each expert
	from := make([][]int, len(l))
	for w := 1; w < len(l); w++ {
		leader := floats.MinIdx(best)
		switched := best[leader] + SwitchCost
		from[w] = make([]int, len(best))
		for expert := range best {
			from[w][expert] = expert
			if switched < best[expert] {
				best[expert], from[w][expert] = switched, leader
			}
			best[expert] += l[w][expert]
		}
	}
	s := make(Schedule, len(l))
	s[len(l)-1] = floats.MinIdx(best)
	for w := len(l) - 1; w > 0; w-- {
		s[w-1] = from[w][s[w]]
	}
	return s
}
