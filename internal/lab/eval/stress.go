package eval

import (
	"cmp"
	"context"
	"fmt"
	"strconv"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/sim/roster"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/lab/workload"
)

const (
	// stressCapacity goes with workload.DefaultRequests, as in the paper.
	stressCapacity = 256 << 20
	// leastStress keeps the report on a small log quick.
	leastStress = 100_000
	// leastStressCapacity holds a few of the tests' largest objects.
	leastStressCapacity = 16 << 20
)

func (s *study) stressCases(ctx context.Context) ([]*train.Case, error) {
	requests := cmp.Or(s.StressRequests, min(max(s.requests(), leastStress), workload.DefaultRequests))
	capacity, err := sim.ParseCapacity(strconv.FormatInt(max(stressCapacity*requests/workload.DefaultRequests, leastStressCapacity), 10))
	if err != nil {
		return nil, err
	}
	var traces []*trace.Trace
	for _, name := range workload.Names() {
		t, err := workload.Stress(name, workload.Options{Requests: requests, Seed: 1})
		if err != nil {
			return nil, err
		}
		traces = append(traces, t)
	}
	// Their fingerprints are not used, and a tiny window would be refused.
	lab := s.lab
	lab.Window = max(lab.Window, int(requests))
	return lab.Cases(ctx, traces, []sim.Capacity{capacity})
}

func (s *study) stress(ctx context.Context) error {
	section := s.report.Section("stress", "Stress tests")
	cases, err := s.stressCases(ctx)
	if err != nil {
		return err
	}
	arc, err := roster.Contender("arc", roster.Options{})
	if err != nil {
		return err
	}
	model := s.wholeModel(train.OMR)
	for _, c := range cases {
		s.models[train.OMR][c] = model
	}
	entrants := []train.Entrant{train.Enter(arc.Name, arc, train.OMR.Objective)}
	for _, name := range featured {
		entrants = append(entrants, s.entrant(name, train.OMR))
	}
	if err := s.lab.Simulate(ctx, "the stress tests", cases, entrants...); err != nil {
		return err
	}

	section.Text(fmt.Sprintf("Generated traces of %s requests, in a cache of %s: Zipf 1.1 hotspots of large and of small objects, "+
		"churn with 95%% unique requests, and a hotspot that alternates with uniform traffic. The model of linear is the one whose weights are shown above.",
		humanize.Comma(cases[0].Summary.Requests), humanize.IBytes(uint64(cases[0].Bytes))))
	var charts []report.Chart
	columns := []string{"Policy"}
	for _, c := range cases {
		chart := &report.Dots{Title: c.Name(), XLabel: "Object miss ratio", YLabel: "Policy"}
		for _, e := range entrants {
			chart.AddBar(e.Label, c.Result(e.Label).Cacheable.OMR())
		}
		charts, columns = append(charts, chart), append(columns, c.Name()+" OMR", c.Name()+" BMR")
	}
	section.Figure("Object miss ratios.", charts...)
	table := section.Table("stress", "Both ratios.", columns...)
	for _, e := range entrants {
		row := []report.Cell{report.Policy(e.Label)}
		for _, c := range cases {
			counts := c.Result(e.Label).Cacheable
			row = append(row, report.Number(counts.OMR(), 3), report.Number(counts.BMR(), 3))
		}
		table.Add(row...)
	}
	return nil
}
