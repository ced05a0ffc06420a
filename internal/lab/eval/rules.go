package eval

import (
	"math/rand/v2"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/scion-cache/scion-proxy/internal/lab/eval/tracking"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/selector"
)

// rule chooses among the paper's experts for each window of a case.
type rule struct {
	name     string
	schedule func(*train.Case, tracking.Losses) tracking.Schedule
}

func caseRandom(c *train.Case) *rand.Rand {
	return rand.New(rand.NewPCG(xxhash.Sum64String(c.Name()), uint64(c.Bytes)))
}

var (
	thresholdRule = rule{p90, func(c *train.Case, l tracking.Losses) tracking.Schedule {
		schedule := make(tracking.Schedule, len(l))
		for w := range schedule {
			expert := gdsf
			if w > 0 && c.Fingerprints[w-1].P90 < selector.DefaultThreshold {
				expert = s3fifo
			}
			schedule[w] = slices.Index(train.PaperExperts(), expert)
		}
		return schedule
	}}
	trackingRules = []rule{
		{"epsilon-greedy", func(c *train.Case, l tracking.Losses) tracking.Schedule {
			return tracking.EpsilonGreedy(l, caseRandom(c))
		}},
		{"hedge", func(_ *train.Case, l tracking.Losses) tracking.Schedule { return tracking.Hedge(l) }},
		{"exp3", func(c *train.Case, l tracking.Losses) tracking.Schedule { return tracking.EXP3(l, caseRandom(c)) }},
		{"fixed-share", func(_ *train.Case, l tracking.Losses) tracking.Schedule { return tracking.FixedShare(l) }},
		{"oracle", func(_ *train.Case, l tracking.Losses) tracking.Schedule { return tracking.Oracle(l) }},
	}
)

// play returns a rule's schedule and its miss ratio in the paper's model,
// where each window goes as it did in that expert's own run.
func (r rule) play(c *train.Case) (tracking.Schedule, float64) {
	// Misses over the length of a whole window, so that a short one weighs less.
	whole := c.Result(gdsf)
	losses := make(tracking.Losses, len(whole.Windows))
	for _, expert := range train.PaperExperts() {
		for w, window := range c.Result(expert).Windows {
			losses[w] = append(losses[w], float64(window.Cacheable.Misses)/float64(whole.Window))
		}
	}
	schedule := r.schedule(c, losses)
	if whole.Cacheable.Requests == 0 {
		return schedule, whole.Cacheable.OMR()
	}
	return schedule, losses.Cost(schedule) * float64(len(losses)) * float64(whole.Window) / float64(whole.Cacheable.Requests)
}

func coldLabel(name string) string { return name + " (cold)" }

func (r rule) entrant(label string, cold bool) train.Entrant {
	return train.Entrant{Label: label, Contender: func(c *train.Case) sim.Contender {
		schedule, _ := r.play(c)
		experts := make([]string, len(schedule))
		for w, e := range schedule {
			experts[w] = train.PaperExperts()[e]
		}
		return scheduled(experts, cold)
	}}
}

// switching returns the cases on which the rule switches. On the others its
// run is that of one expert.
func (r rule) switching(cases []*train.Case) []*train.Case {
	return slices.DeleteFunc(slices.Clone(cases), func(c *train.Case) bool {
		schedule, _ := r.play(c)
		return schedule.Switches() == 0
	})
}

// outcome is how a policy did on one spliced case. NaN is what does not apply.
type outcome struct {
	warm, cold, modelled, switches float64
}

func (r rule) outcome(c *train.Case) outcome {
	schedule, modelled := r.play(c)
	warm, cold := r.name, coldLabel(r.name)
	if schedule.Switches() == 0 {
		warm = train.PaperExperts()[schedule[0]]
		cold = warm
	}
	return outcome{c.Result(warm).Cacheable.OMR(), c.Result(cold).Cacheable.OMR(), modelled, float64(schedule.Switches())}
}
