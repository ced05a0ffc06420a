package eval

import (
	"slices"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
)

func (s *study) appendix() {
	section := s.report.Section("traces", "Traces and runs")
	section.Text("The method is that of Qizhi Wang, \"SCION: Size-aware Policy Orchestration for Nonstationary Object Caches\". " +
		"The figures hold for the traces below; they are not the paper's tables reproduced.")
	table := section.Table("traces", "The traces. Sizes and the unique ratio are of the first window.",
		"Trace", "Source", "Requests", "Objects", "Working set", "p50 size", "p90 size", "Unique ratio")
	for _, t := range s.traces {
		c := t.Cases[0]
		first := c.Fingerprints[0]
		table.Add(report.Text(t.Name), report.Text(c.Source()), report.Count(c.Summary.Requests), report.Count(c.Summary.Objects),
			report.Bytes(c.Summary.WorkingSet), report.Bytes(int64(first.P50)), report.Bytes(int64(first.P90)), report.Number(first.Unique, 3))
	}
	runs := append(labels(runnable...), label(adaptive, train.Balanced))
	for _, objective := range alphas {
		if run := label(linear, objective); !slices.Contains(runs, run) {
			runs = append(runs, run)
		}
	}
	everyRun(section, "runs", s.cases, runs)
}

// everyRun adds the counts that the means are made of, in the columns of replayer sim.
func everyRun(section *report.Section, name string, cases []*train.Case, runs []string) {
	table := section.Table(name, "The counts of every run behind these means are in",
		"Trace", "Capacity", "Capacity bytes", "Policy", "Requests", "Misses", "Bytes", "Missed bytes", "OMR", "BMR", "OMR all", "BMR all", "Switches")
	table.FileOnly = true
	for _, c := range cases {
		for _, run := range runs {
			r := c.Result(run)
			table.Add(report.Text(c.Name()), report.Text(c.Size()), report.Bytes(c.Bytes), report.Policy(run),
				report.Count(r.All.Requests), report.Count(r.All.Misses), report.Bytes(r.All.Bytes), report.Bytes(r.All.MissedBytes),
				report.Ratio(r.Cacheable.OMR()), report.Ratio(r.Cacheable.BMR()), report.Ratio(r.All.OMR()), report.Ratio(r.All.BMR()), report.Count(r.Switches))
		}
	}
}
