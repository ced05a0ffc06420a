package eval

import (
	"context"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/sim/roster"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
)

// aimed is a baseline with the objective that it is run for.
type aimed struct {
	label, name string
	objective   train.Objective
}

func plainly(names ...string) (runs []aimed) {
	for _, name := range names {
		runs = append(runs, aimed{name, name, train.OMR})
	}
	return runs
}

func aiming(name string, objective train.Objective) aimed {
	return aimed{train.Label(name, objective), name, objective}
}

func baselineRuns() []aimed {
	return append(
		plainly("fifo", "twoq", "arc", "lirs", "wtinylfu", "adaptive-climb", "adaptsize", "lecar", "cacheus", "lrb", "hr-cache", "belady", "belady-size"),
		aiming("pfoo-l", train.OMR), aiming("pfoo-l", train.BMR))
}

func (s *study) baselines(ctx context.Context, section *report.Section) error {
	section.Heading("Classic, learned and offline baselines")
	cases, shortened, err := s.baselineCases(ctx)
	if err != nil {
		return err
	}
	entrants, runs := s.entrants(runnable...), labels(runnable...)
	for _, run := range baselineRuns() {
		contender, err := roster.Contender(run.name, roster.Options{})
		if err != nil {
			return err
		}
		entrants, runs = append(entrants, train.Enter(run.label, contender, run.objective.Objective)), append(runs, run.label)
	}
	if err := s.lab.Simulate(ctx, "the baselines", cases, entrants...); err != nil {
		return err
	}
	section.Text("Classic: fifo, twoq, arc, lirs, wtinylfu, adaptive-climb, and adaptsize with its best setting for objects on each case. " +
		"Learned: lecar, cacheus, hr-cache, and lrb, which aims at bytes as in the paper. " +
		"Offline, knowing the future: belady and belady-size, which are strong but no bound when sizes vary, " +
		"and pfoo-l, a lower bound on the ratio that it aims at.")
	if shortened > 0 {
		section.Note(fmt.Sprintf("The learned baselines are slow, so here every policy runs on the first %s requests of a trace, which shortens %d of %d. "+
			"These means cannot be compared with those above. --baseline-requests 0 runs whole traces.",
			humanize.Comma(s.BaselineRequests), shortened, len(s.traces)))
	}
	means(section, "baselines", cases, runs)
	everyRun(section, "baseline-runs", cases, runs)
	return nil
}

// baselineCases cuts the long traces short. The others keep their cases, and
// so their results.
func (s *study) baselineCases(ctx context.Context) (cases []*train.Case, shortened int, err error) {
	for _, t := range s.traces {
		whole := t.Cases[0]
		if s.BaselineRequests == 0 || whole.Summary.Requests <= s.BaselineRequests {
			cases = append(cases, t.Cases...)
			continue
		}
		heads, err := s.lab.Cases(ctx, []*trace.Trace{whole.Trace.Head(s.BaselineRequests)}, s.Capacities)
		if err != nil {
			return nil, 0, err
		}
		for _, head := range heads {
			for _, aim := range aims {
				s.models[aim][head] = s.models[aim][whole]
			}
		}
		cases = slices.Concat(cases, heads)
		shortened++
	}
	return cases, shortened, nil
}
