// Package eval runs the paper's studies on a set of traces and lays them out
// as a report, one section a file.
package eval

import (
	"context"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/selector"
)

// minTraces is the fewest traces, or sources, that are worth holding out.
const minTraces = 3

// Options are the settings of an evaluation.
type Options struct {
	Capacities []sim.Capacity
	// HoldOut becomes ByTrace where there are too few sources.
	HoldOut train.Unit
	// BaselineRequests is how much of each trace the baselines run; 0 is all.
	BaselineRequests int64
	// StressRequests is the length of a stress test; 0 suits it to the traces.
	StressRequests int64
	// Generated says that the traces are not real.
	Generated bool
}

// Evaluation is a finished report.
type Evaluation struct {
	Report *report.Report
	// Headline is the report's conclusion and its table of regrets, in Markdown.
	Headline string
}

// study is the state that the sections share.
type study struct {
	Options
	lab    train.Lab
	report *report.Report
	cases  []*train.Case
	// traces has the cases of each trace, in the order of Capacities.
	traces []train.Group
	// trained says that models are held out, rather than built in.
	trained bool
	models  map[train.Objective]train.Models
	// p90Choices are SCION-P90's under the paper's protocol.
	p90Choices map[*train.Case]selector.Decision
	leftOut    omissions
}

// aims are the two objectives that every comparison is made under.
var aims = []train.Objective{train.OMR, train.BMR}

// Run simulates, trains and reports.
func Run(ctx context.Context, lab train.Lab, traces []*trace.Trace, o Options) (*Evaluation, error) {
	cases, err := lab.Cases(ctx, traces, o.Capacities)
	if err != nil {
		return nil, err
	}
	s := &study{
		Options: o, lab: lab, cases: cases, traces: byTrace.Split(cases),
		trained: len(traces) >= minTraces, models: map[train.Objective]train.Models{},
	}
	if len(o.HoldOut.Grouping().Split(cases)) < minTraces {
		s.HoldOut = train.ByTrace
	}
	s.report = &report.Report{Title: "Cache policy evaluation", Subtitle: s.scope()}
	if err := s.simulate(ctx); err != nil {
		return nil, err
	}
	advice := s.whatToRun()
	for _, section := range []func(context.Context) error{
		s.missRatios, s.selectors, s.tradeOffs, s.ablations, s.generalisation, s.spliced, s.stress,
	} {
		if err := section(ctx); err != nil {
			return nil, err
		}
	}
	s.leftOut.addTo(s.report)
	s.appendix()
	return &Evaluation{s.report, advice + s.headline()}, nil
}

// simulate runs all that more than one section shows.
func (s *study) simulate(ctx context.Context) error {
	var experts, selectors []train.Entrant
	for _, aim := range aims {
		experts = append(experts, train.Experts(allExperts, aim.Objective)...)
	}
	if err := s.lab.Simulate(ctx, "the experts", s.cases, experts...); err != nil {
		return err
	}
	for _, objective := range alphas {
		models, err := s.modelsFor(ctx, objective)
		if err != nil {
			return err
		}
		s.models[objective] = models
		selectors = append(selectors, s.entrant(linear, objective))
	}
	selectors = append(selectors, s.entrants(p90, adaptive)...)
	selectors = append(selectors, s.entrant(adaptive, train.Balanced))
	return s.lab.Simulate(ctx, "the selectors", s.cases, selectors...)
}

func (s *study) recipe(objective train.Objective) train.Recipe {
	return train.NewRecipe(objective, s.lab.Window)
}

func (s *study) holdOut(ctx context.Context, r train.Recipe) (train.Models, error) {
	return train.HoldOut(ctx, s.cases, s.HoldOut.Grouping(), r.Fit)
}

func (s *study) modelsFor(ctx context.Context, objective train.Objective) (train.Models, error) {
	if s.trained {
		return s.holdOut(ctx, s.recipe(objective))
	}
	model, err := selector.BuiltinModel(objective.Objective)
	if err != nil {
		return nil, err
	}
	model.Window = s.lab.Window
	models := train.Models{}
	for _, c := range s.cases {
		models[c] = model
	}
	return models, nil
}

// wholeModel returns the model that has seen all the cases, or the built-in one.
func (s *study) wholeModel(objective train.Objective) *selector.Model {
	if s.trained {
		return s.recipe(objective).Fit(s.cases)
	}
	return s.models[objective][s.cases[0]]
}

// canTrain reports whether there are traces enough, and otherwise leaves the part out.
func (s *study) canTrain(part string) bool {
	if !s.trained {
		s.leftOut.add(part, fmt.Sprintf("at least %d traces, to train on some and test on others", minTraces))
	}
	return s.trained
}

func (s *study) requests() (total int64) {
	for _, t := range s.traces {
		total += t.Cases[0].Summary.Requests
	}
	return total
}

func (s *study) scope() string {
	traces := plural(len(s.traces), "trace")
	if s.Generated {
		traces = plural(len(s.traces), "generated trace")
	} else if len(s.traces) == 1 {
		traces = s.traces[0].Name
	}
	return fmt.Sprintf("%s: %s requests, at %s. Windows of %s requests. Made by replayer %s.",
		traces, humanize.Comma(s.requests()), s.describeCapacities(), humanize.Comma(int64(s.lab.Window)), cli.Version())
}

func (s *study) describeCapacities() string {
	sizes := series(bySize.Names(s.cases))
	if slices.ContainsFunc(s.Capacities, sim.Capacity.IsShare) {
		return sizes + " (a percentage is of the trace's working set)"
	}
	return sizes
}
