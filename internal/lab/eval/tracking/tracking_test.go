package tracking

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func seeded() *rand.Rand { return rand.New(rand.NewPCG(5, 5)) }

var rules = map[string]func(Losses) Schedule{
	"epsilon-greedy": func(l Losses) Schedule { return EpsilonGreedy(l, seeded()) },
	"hedge":          Hedge,
	"exp3":           func(l Losses) Schedule { return EXP3(l, seeded()) },
	"fixed-share":    FixedShare,
}

func randomLosses(random *rand.Rand, windows int) Losses {
	l := make(Losses, windows)
	for w := range l {
		l[w] = []float64{random.Float64() / 10, random.Float64() / 10, random.Float64() / 10}
	}
	return l
}

func TestOracleEqualsExhaustiveSearch(t *testing.T) {
	random := seeded()
	for windows := 1; windows <= 7; windows++ {
		for range 10 {
			l := randomLosses(random, windows)
			want := math.Inf(1)
			for code := range int(math.Pow(3, float64(windows))) {
				s := make(Schedule, windows)
				for w := range s {
					s[w], code = code%3, code/3
				}
				want = min(want, l.Cost(s))
			}
			if got := l.Cost(Oracle(l)); math.Abs(got-want) > 1e-12 {
				t.Fatalf("%v: cost %g, want %g", l, got, want)
			}
		}
	}
}

func TestCostChargesEachSwitch(t *testing.T) {
	l := Losses{{0.1, 0.9}, {0.9, 0.2}, {0.3, 0.9}}
	if got, want := l.Cost(Schedule{0, 1, 0}), (0.6+0.04)/3; math.Abs(got-want) > 1e-12 {
		t.Errorf("cost %g, want %g", got, want)
	}
}

func TestRulesFindASteadyWinner(t *testing.T) {
	l := slices.Repeat(Losses{{0.8, 0.2, 0.8}}, 1000)
	for name, rule := range rules {
		if cost := l.Cost(rule(l)); cost > 0.33 {
			t.Errorf("%s costs %.3f; the winner costs 0.2 and guessing 0.6", name, cost)
		}
	}
}

func TestRulesCannotSeeTheWindowTheyChooseFor(t *testing.T) {
	l := randomLosses(seeded(), 40)
	changed := append(slices.Clone(l[:20]), slices.Repeat(Losses{{1, 1, 0}}, 20)...)
	for name, rule := range rules {
		if before, after := rule(l)[:21], rule(changed)[:21]; !slices.Equal(before, after) {
			t.Errorf("%s: %v became %v", name, before, after)
		}
	}
}

func TestBanditsSeeOnlyWhatTheyPlayed(t *testing.T) {
	for _, name := range []string{"epsilon-greedy", "exp3"} {
		l := randomLosses(seeded(), 200)
		before := rules[name](l)
		for w, played := range before {
			l[w][(played+1)%3] = 1
		}
		if !slices.Equal(before, rules[name](l)) {
			t.Errorf("%s reacted to a loss that it could not see", name)
		}
	}
}

func TestFixedShareFollowsAChangeSoonerThanHedge(t *testing.T) {
	l := append(slices.Repeat(Losses{{0.4, 0.5}}, 50), slices.Repeat(Losses{{0.5, 0.4}}, 60)...)
	share, hedge := FixedShare(l), Hedge(l)
	if at := slices.Index(share, 1); at < 51 || at > 55 || share.Switches() != 1 {
		t.Errorf("fixed-share switches at window %d, %d times", at, share.Switches())
	}
	if at := slices.Index(hedge, 1); at < 100 {
		t.Errorf("hedge switches at window %d", at)
	}
}
